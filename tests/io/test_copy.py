# SPDX-License-Identifier: GPL-2.0
"""The Copy command."""
import pytest

from harness.backing import same
from harness.block import pattern, read_direct, write_direct
from harness.manager import manage, power_cycle
from harness.nvme import FUA, Io, Status, lbas, refused
from harness.rig import MIB

pytestmark = pytest.mark.usefixtures("hooks_held")


def test_the_sources_are_joined_and_may_overlap_the_destination(rig, drive):
    host = manage(rig, drive)
    host.write(0, data := pattern(16 * 512))
    before = host.smart()
    host.copy(3, (10, 2), (0, 5), (10, 1))
    assert host.read(0, 16) == (data[:1536] + data[5120:6144] + data[:2560] +
                                data[5120:5632] + data[5632:])
    after = host.smart()
    assert (after.host_read_commands - before.host_read_commands,
            after.host_write_commands - before.host_write_commands) == (2, 1)


def test_what_is_advertised_works_and_no_more(rig, drive):
    host = manage(rig, drive)
    ns = host.id_ns()
    assert host.id_ctrl().oncs & 1 << 8 and host.id_ctrl().raw[534] == 1
    assert (ns.mssrl, ns.mcl, ns.msrc) == (2048, 2048, 127)
    host.fill(data := pattern(MIB))
    host.copy(4096, *((16 * i, 16) for i in range(128)))
    assert same(read_direct(drive.device, 2 * MIB, MIB), data)

    for status, slba, ranges, control in (
            (Status.SIZE_LIMIT, 0, [(4096, 2048), (0, 1)], 0),
            (Status.SIZE_LIMIT, 0, [(9, 1)] * 129, 0),
            (Status.LBA_RANGE, 0, [(9, 1), (ns.nsze, 1)], 0),
            (Status.LBA_RANGE, 0, [(2**64 - 1, 2)], 0),
            (Status.LBA_RANGE, ns.nsze - 1, [(9, 2)], 0),
            (Status.INVALID_FIELD, 0, [(9, 1)], 1 << 8)):
        with refused(status):
            host.copy(slba, *ranges, control=control)
    assert host.io(Io.COPY, 1, bytes(32), **lbas(0, 2)).status == \
        Status.SGL_LENGTH
    assert same(read_direct(drive.device, 0, MIB), data)


def test_it_treats_erased_and_marked_blocks_as_reads_and_writes_do(rig):
    drive = rig.drive(rig.loop(64 * MIB))
    write_direct(drive.device, 63 * MIB, b"\xEE" * MIB)
    host, top = manage(rig, drive), 63 * 2048
    host.format()
    host.write(top, data := pattern(4096))
    host.uncorrectable(50), host.uncorrectable(top + 21)
    with refused(Status.READ_ERROR):
        host.copy(top, (48, 4))
    assert host.errors()[0].lba == 50
    host.copy(top + 17, (top + 6, 5), control=FUA)

    host = power_cycle(rig, drive, "crash")
    assert host.read(top + 16, 8) == bytes(512) + data[3072:] + bytes(2560)
    assert drive["faults/media"] == "unreadable 1 50 1"


@pytest.mark.kernels("lts")
def test_nvme_cli_copies(rig, drive):
    host = rig.connect(drive)
    write_direct(host.ns(), 0, data := pattern(8192))
    host.nvme("copy", "-n", 1, "--sdlba=2048", "--slbs=8,0", "--blocks=7,7")
    assert read_direct(host.ns(), MIB, 8192) == data[4096:] + data[:4096]

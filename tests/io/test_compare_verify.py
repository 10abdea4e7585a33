# SPDX-License-Identifier: GPL-2.0
"""Compare and Verify."""
import pytest

from harness.backing import broken, same
from harness.block import device_stats, pattern, write_direct
from harness.manager import manage
from harness.nvme import Io, Status, lbas, refused
from harness.rig import MIB, sh

pytestmark = pytest.mark.usefixtures("hooks_held")


def test_compare_notices_one_bit_anywhere_and_writes_nothing(rig, drive):
    host = manage(rig, drive)
    assert host.id_ctrl().oncs & 1
    data = pattern(MIB)
    host.write(3, data)
    host.compare(3, data)
    host.compare(4, data[512:1024])
    for at in 0, 4096, MIB // 2 + 1, MIB - 1:
        other = bytearray(data)
        other[at] ^= 0x10
        reply = host.io(Io.COMPARE, 1, other, **lbas(3, 2048))
        assert (reply.status, reply.dnr) == (Status.COMPARE_FAILED, True)
    assert same(host.read(3, 2048), data)
    smart = host.smart()
    assert (smart.media_errors, smart.host_write_commands) == (0, 1)


def test_verify_reads_the_media_even_beyond_mdts_and_moves_no_data(rig, drive):
    host = manage(rig, drive)
    assert host.id_ctrl().oncs & 1 << 7
    before = device_stats(drive.device).read_sectors
    assert host.io(Io.VERIFY, 1, **lbas(5, 8000)).check().data == b""
    assert device_stats(drive.device).read_sectors - before == 8000


def test_both_count_as_nvme_says(rig, drive):
    """Data units read take in both; read commands only Compare."""
    host = manage(rig, drive)
    host.compare(0, bytes(512 * 1000))
    host.verify(0, 2000)
    smart = host.smart()
    assert (smart.data_units_read, smart.host_read_commands) == (3, 1)


def test_both_report_bad_ranges_and_bad_blocks(rig):
    drive = rig.drive(rig.null_blk(MIB))
    host = manage(rig, drive)
    host.uncorrectable(20)
    for check in (host.verify,
                  lambda lba, count: host.compare(lba, bytes(512 * count))):
        check(2047, 1)
        with refused(Status.LBA_RANGE):
            check(2047, 2)
        with refused(Status.READ_ERROR):
            check(16, 8)
        assert host.errors()[0].lba == 20
        with broken(drive.device, 100, 100), refused(Status.READ_ERROR):
            check(96, 8)
    assert host.smart().media_errors == 4
    assert host.io(Io.COMPARE, 1, bytes(512), **lbas(0, 2)).status == \
        Status.SGL_LENGTH


@pytest.mark.kernels("lts")
def test_nvme_cli_compares_and_verifies(rig, drive):
    device = rig.connect(drive).ns()
    file = rig.folder / "expected"
    file.write_bytes(pattern(4096))
    write_direct(device, 0, pattern(4096))
    compare = f"nvme compare {device} -c 7 -z 4096 -d {file} -s"
    sh(f"{compare} 0")
    assert "Compare Failure" in sh(f"{compare} 1", check=False).stderr
    drive["faults/media"] = "unreadable 1 9000 1"
    sh(f"nvme verify {device} -s 0 -c 7")
    assert "Unrecovered Read Error" in sh(
        f"nvme verify {device} -s 9000 -c 0", check=False).stderr

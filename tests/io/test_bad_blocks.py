# SPDX-License-Identifier: GPL-2.0
"""Finding bad blocks, and marking very many."""
import errno
import struct

import pytest

from harness.backing import broken
from harness.kmsg import refusal
from harness.manager import cut_power, manage, power_cycle
from harness.nvme import Admin, Io, Status, lbas, number, refused
from harness.rig import MIB, NULLB, put, sh
from harness.state_file import COPIES

pytestmark = pytest.mark.usefixtures("hooks_held")

SCAN, TRACKED = 0x10, 0x11
CUT_SHORT, COMPLETE = 1, 2


def lba_status(host, action, slba=0, length=0, room=100, nsid=1):
    """How the list ends, and its (SLBA, COUNT) pairs."""
    size = 8 + 16 * room
    page = host.admin(Admin.GET_LBA_STATUS, nsid, length=size,
                      cdw10=slba, cdw12=size // 4 - 1,
                      cdw13=length | action << 24).check().data
    count, end = struct.unpack_from("<IB", page)
    return end, [(first, more + 1) for first, more in
                 struct.iter_unpack("<QI4x", page[8:8 + 16 * count])]


def test_get_lba_status_lists_the_marked_blocks(rig, drive):
    host = manage(rig, drive)
    assert host.id_ctrl().oacs & 1 << 9
    assert lba_status(host, TRACKED) == (COMPLETE, [])
    assert struct.unpack_from("<III", host.get_log(0x0E, 64)) == (16, 0, 0)
    host.uncorrectable(100, 8), host.uncorrectable(131071)
    drive["faults/media"] = "slow 1 200 8 1"
    assert lba_status(host, TRACKED) == (COMPLETE, [(100, 8), (131071, 1)])
    assert lba_status(host, TRACKED, 102, 3) == (COMPLETE, [(102, 3)])
    assert lba_status(host, TRACKED, room=1) == (CUT_SHORT, [(100, 8)])
    assert lba_status(host, TRACKED, room=0) == (CUT_SHORT, [])
    assert struct.unpack_from("<III4xIIB", host.get_log(0x0E, 64)) == (
        32, 1, 9, 1, 0xFFFFFFFF, TRACKED)
    for status, options in ((Status.INVALID_FIELD, dict(action=0)),
                            (Status.INVALID_FIELD, dict(action=SCAN, nsid=2)),
                            (Status.LBA_RANGE,
                             dict(action=SCAN, slba=131072))):
        with refused(status):
            lba_status(host, **options)


def test_a_scan_and_the_error_log_name_the_devices_own_bad_blocks(rig):
    drive = rig.drive(rig.null_blk(4 * MIB))
    host = manage(rig, drive)
    host.uncorrectable(5103)
    with broken(drive.device, 5100, 5102), broken(drive.device, 8191, 8191):
        assert lba_status(host, TRACKED) == (COMPLETE, [(5103, 1)])
        assert lba_status(host, SCAN) == (COMPLETE, [(5100, 4), (8191, 1)])
        assert host.smart().media_errors == 0
        for attempt, lba in ((lambda: host.read(5000, 102), 5100),
                             (lambda: host.read(5101, 2), 5101),
                             (lambda: host.verify(5104, 3088), 8191),
                             (lambda: host.copy(0, (8, 8), (5090, 11)), 5100)):
            with refused(Status.READ_ERROR):
                attempt()
            assert host.errors()[0].lba == lba
        with refused(Status.WRITE_FAULT):
            host.copy(5096, (8, 7))
        assert host.errors()[0].lba == 5096
    assert host.smart().media_errors == 5


@pytest.mark.kernels("latest")
@pytest.mark.smoke
def test_an_error_that_does_not_repeat_blames_no_healthy_block(rig):
    drive = rig.drive(rig.null_blk(MIB, badblocks_once=1))
    host, file = manage(rig, drive), NULLB / drive.device[5:] / "badblocks"
    put(file, "+1003-1003")
    with refused(Status.READ_ERROR):
        host.read(1000, 64)
    assert host.errors()[0].lba == 1000
    put(file, "+1003-1003")
    assert lba_status(host, SCAN) == (COMPLETE, [])


def saves(drive):
    with open(drive.state, "rb") as file:
        return number(file.read(24), 16, 8)


def mark_scattered(host, numbers):
    for at in range(0, len(numbers), 64):
        for command in [host.queues[1].submit(Io.WRITE_UNCORRECTABLE, 1,
                                              **lbas(3 * n, 1))
                        for n in numbers[at:at + 64]]:
            command.wait().check()


@pytest.mark.parametrize("count", [
    1024, pytest.param(65536, marks=[pytest.mark.soak,
                                     pytest.mark.kernels("lts")])])
def test_many_scattered_marks_share_their_saves_and_last(rig, count):
    drive = rig.drive(rig.loop(128 * MIB))
    host = manage(rig, drive)
    numbers = [n * 40503 % count for n in range(count)]
    mark_scattered(host, numbers[:256])
    before = saves(drive)
    mark_scattered(host, numbers[256:])
    host.flush()
    assert saves(drive) - before < count // 50

    host = power_cycle(rig, drive, "crash")
    assert drive["faults/marked"] == str(count)
    listed = []
    for slba in range(0, 3 * count, 3 * 16384):
        listed += lba_status(host, TRACKED, slba, 3 * 16384, 16384)[1]
    assert listed == [(3 * n, 1) for n in range(count)]
    if count == 65536:
        refusal(drive, "faults/media", "slow 1 200000 1 1", errno.ENOSPC)
        with refused(Status.CAPACITY_EXCEEDED):
            host.uncorrectable(200000)
    host.uncorrectable(1)
    host.write(600, bytes(512 * 600))
    assert int(drive["faults/marked"]) == count - 200
    host.format()
    cut_power(drive, "crash")
    assert drive["faults/marked"] == "0"


def test_a_damaged_page_of_marks_spoils_only_its_copy(rig, drive):
    drive["faults/media"] = "unreadable 1 77 1"
    drive["enable"] = 0
    whole = drive.state.read_bytes()
    pages = len(whole) - 16 - 4096, len(whole) - 16

    def damage(*copies):
        file = bytearray(whole)
        for copy in copies:
            file[pages[copy]] ^= 1
        drive.state.write_bytes(file)

    for copy in range(len(COPIES)):
        damage(copy)
        drive["enable"] = 1
        assert drive["faults/media"] == "unreadable 1 77 1"
        drive["enable"] = 0
    damage(0, 1)
    refusal(drive, "enable", 1, errno.EUCLEAN)


@pytest.mark.kernels("lts")
def test_fio_verifies_and_marks_and_nvme_cli_lists_the_marks(rig, drive):
    host = rig.connect(drive)
    sh(["fio", "--ioengine=io_uring_cmd", "--cmd_type=nvme", "--thread",
        f"--filename={host.ns().replace('nvme', 'ng')}", "--rw=write:4k",
        "--bs=4k", "--number_ios=3", "--name=verify", "--write_mode=verify",
        "--name=uncor", "--stonewall", "--write_mode=uncor"])
    assert drive["faults/media"].splitlines() == [
        f"unreadable 1 {lba} 8" for lba in (0, 16, 32)]
    listed = host.nvme("get-lba-status", "-n", 1, "-a", TRACKED, "-m", 255)
    assert "(NLSD): 3" in listed.stdout

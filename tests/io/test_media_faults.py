# SPDX-License-Identifier: GPL-2.0
"""Unreadable and slow ranges, and Write Uncorrectable."""
import errno
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from harness.block import device_stats, pattern, read_direct, write_direct
from harness.kmsg import refusal
from harness.manager import manage, power_cycle
from harness.nvme import Io, Status, lbas, refused
from harness.rig import MIB, put, wait_for

pytestmark = pytest.mark.usefixtures("hooks_held")


def unreadable(host, blocks, nsid=1):
    replies = {lba: host.io(Io.READ, nsid, length=512, **lbas(lba, 1)).status
               for lba in blocks}
    assert set(replies.values()) <= {Status.SUCCESS, Status.READ_ERROR}
    return [lba for lba, status in replies.items() if status]


def test_an_unreadable_range_shows_in_the_error_log_and_both_smart_logs(
        rig, drive):
    """STD-LOG-1, SMART-6"""
    host = manage(rig, drive)
    drive["faults/media"] = "unreadable 1 100 3"
    reply = host.io(Io.READ, 1, length=8192, **lbas(96, 16))
    assert (reply.status, reply.dnr) == (Status.READ_ERROR, True)
    entry, = host.errors()
    assert (entry.status_field >> 1 & 0x7FF, entry.sqid, entry.nsid,
            entry.lba) == (Status.READ_ERROR, 1, 1, 100)
    assert unreadable(host, range(98, 105)) == [100, 101, 102]

    host = power_cycle(rig, drive, "sudden")
    smart = host.smart()
    assert (smart.media_errors, smart.error_log_entries) == (4, 4)
    assert host.cloud_smart().uncorrectable_reads == 4
    assert unreadable(host, range(98, 105)) == [100, 101, 102]


def test_a_rewrite_heals_the_blocks_that_it_covers_for_good(rig, drive):
    host = manage(rig, drive)
    drive["faults/media"] = "unreadable 1 10 10"
    host.write(12, b"\x5a" * 1024)
    host.write_zeroes(16, 1)
    drive["faults/media"] = "heal 1 19 5"
    host = power_cycle(rig, drive, "crash")
    assert unreadable(host, range(9, 21)) == [10, 11, 14, 15, 17, 18]
    assert host.read(12, 2) == b"\x5a" * 1024
    assert sorted(drive["faults/media"].splitlines()) == [
        f"unreadable 1 {lba} 2" for lba in (10, 14, 17)]
    drive["faults/media"] = "none"
    assert host.read(10, 2) == bytes(1024)


def test_a_healing_write_that_was_flushed_outlasts_a_crash(rig, drive):
    host = manage(rig, drive)
    host.uncorrectable(5)
    host.write(5, b"\x5a" * 512)
    host.flush()
    assert power_cycle(rig, drive, "crash").read(5) == b"\x5a" * 512


def test_write_uncorrectable_marks_one_namespace_until_it_is_rewritten(
        rig, drive):
    host = manage(rig, drive)
    assert host.id_ctrl().oncs & 2
    host.partition(64, 64)
    host.uncorrectable(7, 2, nsid=2)
    with refused(Status.LBA_RANGE):
        host.uncorrectable(63, 2, nsid=2)
    assert host.smart().media_errors == 0

    host = power_cycle(rig, drive, "crash")
    assert unreadable(host, [6, 7, 8, 9, 63], nsid=2) == [7, 8]
    assert unreadable(host, [7, 8]) == []
    host.write(7, bytes(512), nsid=2)
    assert unreadable(host, [7, 8], nsid=2) == [8]
    host.format(2)
    assert unreadable(host, [7, 8], nsid=2) == []


def test_a_slow_range_delays_its_own_reads_until_it_is_rewritten(rig, drive):
    host = manage(rig, drive)
    host.write(8, b"\x33" * 512)
    drive["faults/media"] = "slow 1 8 1 1000"
    start = time.monotonic()
    slow = host.queues[1].submit(Io.READ, 1, length=512, **lbas(8, 1))
    host.read(9)
    assert slow.reply is None
    assert slow.wait().check().data == b"\x33" * 512
    assert time.monotonic() - start >= 0.99
    assert host.smart().media_errors == 0

    host.write(8, bytes(512))
    assert drive["faults/media"] == ""
    healed = host.queues[1].submit(Io.READ, 1, length=512, **lbas(8, 1))
    assert healed.poll(0.9)


def test_a_bad_range_is_refused(drive):
    for line in ("unreadable 1 0 0", "unreadable 1 131071 2", "unreadable 1 0",
                 f"unreadable 1 {2**64 - 1} 2", "slow 1 0 1", "slow 1 0 1 0",
                 "slow 1 0 1 5001", "unreadable 1 0 1 1", "melted 1 0 1",
                 "unreadable 1 0 1\nslow 1 9 1"):
        refusal(drive, "faults/media", line, errno.EINVAL)
    refusal(drive, "faults/media", "unreadable 2 0 1", errno.ENOENT)
    assert drive["faults/media"] == ""


def test_the_kernel_and_nvme_cli_see_a_bad_block(rig, drive):
    host = rig.connect(drive)
    host.nvme("write-uncor", "-n", 1, "-s", 80000, "-c", 0)
    with pytest.raises(OSError) as error:
        read_direct(host.ns(), 80000 * 512, 512)
    assert error.value.errno == errno.ENODATA
    entry = host.json("error-log", "-e", 1)["errors"][0]
    assert (entry["lba"], entry["nsid"]) == (80000, 1)
    assert int(host.json("smart-log")["media_errors"]) == 1
    write_direct(host.ns(), 80000 * 512, b"\x77" * 512)
    assert read_direct(host.ns(), 80000 * 512, 512) == b"\x77" * 512


@pytest.mark.smoke
def test_a_delayed_read_outlasts_a_reset_of_the_loop_host(rig):
    """Some kernels' loop host cancels the read, and others wait for it."""
    drive = rig.drive(transport="loop")
    host = rig.connect(drive)
    write_direct(device := host.ns(), MIB, data := pattern(4096))
    drive["faults/media"] = "slow 1 2048 8 2000"
    before = device_stats(drive.device)
    with ThreadPoolExecutor() as pool:
        read = pool.submit(read_direct, device, MIB, 4096)
        wait_for(lambda: device_stats(drive.device, before).reads, "the read")
        drive["faults/media"] = "none"
        put(host.sysfs / "reset_controller", 1)
        assert read.result(60) == data

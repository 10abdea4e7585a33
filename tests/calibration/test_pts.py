# SPDX-License-Identifier: GPL-2.0
"""The calibrator's pts mode, and what both modes report."""
import errno
from itertools import dropwhile, groupby
from operator import itemgetter

import pytest

from harness.backing import broken, only, whole
from harness.block import (device_stats, pattern, read_direct,
                           traced_requests, write_direct)
from harness.kmsg import refusal
from harness.manager import cut_power, manage, power_cycle
from harness.rig import MIB, wait_for

pytestmark = pytest.mark.usefixtures("hooks_held")


def timed_device(rig, ms, size=MIB):
    return rig.null_blk(size, irqmode=2, completion_nsec=ms * 10**6)


def report(drive):
    pairs = (line.split() for line in drive["perf/report"].splitlines())
    return {key: int(value) if value.isdigit() else value
            for key, value in pairs}


def start_pts(drive):
    drive["perf/destroy_data"] = drive.nqn
    drive["perf/calibrate"] = "pts"


def finish(drive):
    wait_for(lambda: drive["perf/calibrate"] != "running", "the run", 120)
    return drive["perf/calibrate"]


def assert_consistent(drive, mode, ms):
    shown = report(drive)
    assert (shown["mode"], shown["phase"]) == (mode, "end")
    assert shown["mean_ns"] == int(drive["perf/latency_ns"]) >= ms * 10**6
    ranks = [shown[f"{name}_ns"] for name in ("p50", "p90", "p99", "p999",
                                              "max")]
    assert ranks == sorted(ranks) and ranks[0] >= 0.9 * ms * 10**6
    rounds = [line.split() for line in drive["perf/rounds"].splitlines()]
    assert [int(row[0]) for row in rounds] == list(
        range(1, shown["rounds"] + 1))
    assert shown["rounds"] >= 5
    assert shown["samples"] == sum(
        int(line.split()[2]) for line in drive["perf/histogram"].splitlines())


def test_pts_needs_a_confirmation_each_time_and_no_host(rig):
    drive = rig.drive(timed_device(rig, 2))
    host = manage(rig, drive)
    host.write(0, pattern(4096))
    drive["perf/destroy_data"] = drive.nqn
    refusal(drive, "perf/calibrate", "pts", errno.EBUSY)
    host = power_cycle(rig, drive)
    host.close()
    wait_for(lambda: not drive["controllers"], "the host to go")
    refusal(drive, "perf/destroy_data", "yes", errno.EINVAL, errno.EPERM)
    assert read_direct(drive.device, 0, 4096) == pattern(4096)

    start_pts(drive)
    drive["perf/calibrate"] = "stop"
    assert (finish(drive), drive["perf/latency_ns"]) == ("idle", "0")
    refusal(drive, "perf/calibrate", "pts", errno.EPERM)


def test_a_confirmation_ends_with_the_power_or_the_device(drive):
    before = device_stats(drive.device)
    refusal(drive, "perf/calibrate", "pts", errno.EPERM)
    for new_path in False, True:
        if new_path:
            drive["enable"] = 0
        drive["perf/destroy_data"] = drive.nqn
        if new_path:
            drive["device_path"] = drive.device
        drive["enable"] = 0
        drive["enable"] = 1
        refusal(drive, "perf/calibrate", "pts", errno.EPERM)
    assert device_stats(drive.device, before).written_sectors == 0


def test_pts_purges_preconditions_measures_and_leaves_an_empty_drive(rig):
    device = timed_device(rig, 10, 2 * MIB)
    write_direct(device, 0, b"old data" * (MIB // 4))
    drive = rig.drive(device, perf__round_ms=30)
    before = device_stats(device)
    start_pts(drive)
    wait_for(lambda: report(drive).get("phase") == "measure", "the rounds")
    # The purge, then twice the capacity
    assert device_stats(device).written_sectors - before.written_sectors \
        >= 3 * 4096
    active, rest = (read_direct(device, 0, 3 * MIB // 2),
                    read_direct(device, 3 * MIB // 2, MIB // 2))
    assert b"old data" not in active and bytes(512) not in active
    assert only(rest)

    assert finish(drive) == "done"
    assert_consistent(drive, "pts", 10)
    host = power_cycle(rig, drive, "crash")
    assert host.get_feature(0x1C, length=4096).data[4] == 0x09
    assert only(host.contents()) and host.id_ns().nuse == 0


@pytest.mark.alone
@pytest.mark.kernels("lts")
def test_a_pts_round_has_three_block_sizes_for_each_of_three_mixes(rig):
    drive = rig.drive(timed_device(rig, 1), perf__round_ms=300)
    with traced_requests(drive.device) as requests:
        start_pts(drive)
        wait_for(lambda: report(drive).get("rounds"), "a round")
    measured = dropwhile(lambda request: request[0] == "W", requests)
    workloads = [(size, {kind for kind, _ in group})
                 for size, group in groupby(measured, itemgetter(1))]
    assert workloads[:9] == [(size, set(mix)) for mix in ("R", "RW", "W")
                             for size in (8192, 4096, 512)]


@pytest.mark.parametrize("end", ["host", "crash"])
def test_a_host_never_sees_the_data_of_an_unfinished_pts(rig, end):
    drive = rig.drive(timed_device(rig, 2))
    start_pts(drive)
    wait_for(lambda: report(drive).get("phase") == "measure", "the rounds")
    if end == "crash":
        cut_power(drive, end)
    host = manage(rig, drive)
    assert finish(drive) != "done"
    wait_for(lambda: drive["namespaces"].endswith("ready"), "the zeroing")
    host.write(0, pattern(4096))
    assert host.read(0, 8) == pattern(4096)
    assert only(host.contents()[4096:]) and only(whole(drive.device)[4096:])


@pytest.mark.kernels("lts")
def test_quick_reads_written_blocks_and_reports_its_rounds(rig):
    """Here the device fails each read of a block that was never written."""
    drive = rig.drive(timed_device(rig, 2, 8 * MIB), blank=1)
    manage(rig, drive).write(4096, pattern(65536))
    with broken(drive.device, 0, 4095), broken(drive.device, 4224, 16383):
        drive["perf/calibrate"] = "quick"
        assert finish(drive) == "done"
    assert_consistent(drive, "quick", 2)

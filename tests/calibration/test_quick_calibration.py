# SPDX-License-Identifier: GPL-2.0
"""The calibrator's quick mode."""
import json
import os
import time

import pytest

from harness.block import block_sysfs, device_stats, pattern
from harness.rig import MIB, NULLB, put, sh, wait_for
from harness.tcp import connect

pytestmark = pytest.mark.usefixtures("hooks_held")

MS = 1_000_000


def timed_device(rig, milliseconds):
    return rig.null_blk(memory_backed=0, irqmode=2,
                        completion_nsec=milliseconds * MS)


def ended(drive):
    wait_for(lambda: drive["perf/calibrate"] != "running", "the calibrator")
    return drive["perf/calibrate"]


def code(client):
    return client.get_feature(0x1C, length=4096).data[4]


@pytest.mark.alone
@pytest.mark.kernels("lts")
def test_the_mean_is_fios_and_the_buckets_are_right(rig):
    slow, fast = (rig.drive(timed_device(rig, ms)) for ms in (20, 2))
    began = time.monotonic()
    slow["perf/calibrate"] = fast["perf/calibrate"] = "quick"
    assert (ended(slow), ended(fast)) == ("done", "done")
    assert time.monotonic() - began < 31
    job = json.loads(sh(
        f"fio --name=latency --filename={slow.device} --readonly --direct=1 "
        "--rw=randread --bs=4k --size=75% --number_ios=100 --thread "
        "--output-format=json").stdout)["jobs"][0]
    assert int(slow["perf/latency_ns"]) == pytest.approx(
        job["read"]["clat_ns"]["mean"], rel=0.1)
    assert (slow["perf/bucket"], fast["perf/bucket"]) == ("0x09", "0x0b")
    assert (code(connect(rig, slow)), code(connect(rig, fast))) == (0x09, 0x0B)

    report = dict(line.split() for line in slow["perf/report"].splitlines())
    assert (report["mode"], report["steady"]) == ("quick", "1")
    assert int(report["rounds"]) == len(slow["perf/rounds"].splitlines()) >= 5


def test_a_first_power_on_measures_by_reading_and_the_result_lasts(rig):
    device = timed_device(rig, 20)
    # A read in the last quarter would fail the run.
    put(NULLB / os.path.basename(device) / "badblocks",
        f"+{48 * MIB // 512}-{64 * MIB // 512 - 1}")
    drive = rig.drive(device, on=False, perf__auto_calibrate=1)
    drive["enable"] = 1
    assert (drive["perf/calibrate"], drive["perf/bucket"],
            drive["perf/latency_ns"]) == ("running", "0x00", "0")
    assert code(connect(rig, drive)) == 0
    for _ in range(20):
        assert int((block_sysfs(device) / "inflight").read_text().split()[0]) \
            <= 1
        time.sleep(0.01)
    assert ended(drive) == "done"

    stats, latency = device_stats(device), drive["perf/latency_ns"]
    assert (stats.writes, stats.discards) == (0, 0)
    assert stats.read_sectors == 8 * stats.reads > 0
    assert int(latency) >= 20 * MS
    assert drive["health/host_read_commands"] == "0"

    drive["power_cycle"] = "sudden"
    assert drive["perf/calibrate"] != "running"
    assert drive["perf/latency_ns"] == latency
    assert code(connect(rig, drive)) == 0x09

    drive["perf/calibrate"] = "quick"
    drive["perf/calibrate"] = "stop"
    assert (drive["perf/calibrate"], drive["perf/latency_ns"]) == (
        "idle", latency)
    drive["perf/bucket"] = 3
    assert (drive["perf/bucket"], drive["perf/latency_ns"]) == (
        "0x03", latency)
    drive["perf/bucket"] = "auto"
    assert drive["perf/bucket"] == "0x09"


def test_hosts_are_served_during_a_run_and_stop_ends_it(rig):
    device = rig.null_blk(irqmode=2, completion_nsec=20 * MS)
    before, drive = device_stats(device), rig.drive(device)
    assert drive["perf/calibrate"] == "idle"
    # The power-on reads the samples of the device's fingerprint, and no more.
    assert device_stats(device, before).reads <= 16
    client = connect(rig, drive)
    drive["perf/calibrate"] = "quick"
    client.write(0, pattern(4096))
    assert client.read(0, 8) == pattern(4096)
    assert drive["perf/calibrate"] == "running"

    drive["perf/calibrate"] = "stop"
    stopped = device_stats(device)
    time.sleep(0.1)
    assert device_stats(device, stopped).reads == 0
    assert (drive["perf/calibrate"], code(client)) == ("idle", 0)


def test_the_automatic_run_returns_until_it_is_stopped_by_hand(rig):
    drive = rig.drive(timed_device(rig, 100), transport=None,
                      perf__auto_calibrate=1)
    drive["power_cycle"] = "graceful"
    assert drive["perf/calibrate"] == "running"
    drive["perf/calibrate"] = "stop"
    drive["power_cycle"] = "graceful"
    assert drive["perf/calibrate"] == "idle"


def test_a_read_error_fails_the_run_and_reports_nothing(rig):
    drive = rig.drive(rig.null_blk())
    put(NULLB / os.path.basename(drive.device) / "badblocks", "+0-131071")
    drive["perf/calibrate"] = "quick"
    assert ended(drive) == "failed"
    assert code(connect(rig, drive)) == 0


@pytest.mark.soak
def test_a_very_slow_device_is_measured_within_30_seconds(rig):
    drive = rig.drive(timed_device(rig, 2000), transport=None)
    began = time.monotonic()
    drive["perf/calibrate"] = "quick"
    assert ended(drive) == "done"
    assert time.monotonic() - began <= 30.5
    assert drive["perf/bucket"] == "0x05"

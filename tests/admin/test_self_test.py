# SPDX-License-Identifier: GPL-2.0
"""Device Self-test, and log 06h."""
import json
import struct

import pytest

from harness.backing import broken, slow_device
from harness.block import device_stats, pattern
from harness.manager import (ABORT, EXTENDED, OVERWRITE, SHORT, manage,
                             power_cycle)
from harness.nvme import ALL, Passthru, Status, refused
from harness.rig import MIB, sh, wait_for

pytestmark = pytest.mark.usefixtures("hooks_held")

PASSED, ABORTED, RESET, NS_REMOVED, FORMAT = range(5)
SEGMENT_FAILED, SANITIZE = 7, 9


def test_a_test_reads_the_media_and_changes_nothing(rig):
    drive = rig.drive(rig.null_blk(8 * MIB), health__power_on_hours=77)
    host = manage(rig, drive)
    ctrl = host.id_ctrl()
    assert ctrl.oacs & 1 << 4 and ctrl.edstt
    assert host.self_test_results() == []
    for code, least, most in (SHORT, 256, 8191), (EXTENDED, 16384, 16384):
        before = device_stats(drive.device)
        result = host.self_test(code, 1)
        after = device_stats(drive.device)
        assert (result.status, result.valid, result.hours) == (code << 4, 0,
                                                               77)
        assert least <= after.read_sectors - before.read_sectors <= most
        assert after.writes == 0
    assert host.smart().host_read_commands == 0

    for _ in range(19):
        host.self_test(SHORT, 0)
    results = power_cycle(rig, drive, "crash").self_test_results()
    assert [result.status >> 4 for result in results] == \
        [SHORT] * 19 + [EXTENDED]


@pytest.mark.parametrize("code", [SHORT, EXTENDED])
def test_a_test_finds_a_marked_block(rig, code):
    drive = rig.drive(rig.loop(8 * MIB))
    host = manage(rig, drive)
    host.partition(64, 16000)
    drive["faults/media"] = "unreadable 2 12345 2"
    result = host.self_test(code, ALL)
    assert (result.status, result.segment, result.valid, result.nsid,
            result.lba) == (code << 4 | SEGMENT_FAILED, 2, 15, 2, 12345)
    assert result.sct << 8 | result.sc == Status.READ_ERROR
    assert host.self_test(code, 1).status == code << 4 | PASSED
    host.write(12345, pattern(1024), nsid=2)
    assert host.self_test(code, ALL).status == code << 4 | PASSED


def test_a_test_finds_what_the_device_cannot_read_and_bad_health(rig):
    drive = rig.drive(rig.null_blk(2 * MIB))
    host = manage(rig, drive)
    with broken(drive.device, 3000, 3000):
        result = host.self_test(EXTENDED)
    assert (result.status & 15, result.nsid) == (SEGMENT_FAILED, 1)
    assert 3000 - 8 < result.lba <= 3000
    drive["health/plp_health"] = 0
    result = host.self_test(SHORT)
    assert (result.status & 15, result.segment) == (SEGMENT_FAILED, 1)


def test_a_running_test_shows_progress_and_ends_as_nvme_says(rig):
    drive = rig.drive(slow_device(rig, 64 * MIB))
    host = manage(rig, drive)
    for status, args in ((Status.INVALID_FIELD, (3,)),
                         (Status.INVALID_NS, (SHORT, 65)),
                         (Status.INVALID_FIELD, (SHORT, 2)),
                         (Status.SUCCESS, (ABORT,)),
                         (Status.SUCCESS, (EXTENDED,)),
                         (Status.SELF_TEST_RUNNING, (SHORT,))):
        with refused(status):
            host.start_self_test(*args)
    wait_for(lambda: host.self_test_progress()[1], "some progress")
    assert host.read(0) == bytes(512)
    host.reset()
    host = power_cycle(rig, drive, "sudden")
    code, percent = host.self_test_progress()
    assert code == EXTENDED and percent < 100
    host.start_self_test(ABORT)
    assert [r.status for r in host.self_test_results()] == [0x20 | ABORTED]

    for end, result in ((host.reset, RESET), (host.format, FORMAT),
                        (lambda: host.partition(131072), NS_REMOVED)):
        host.start_self_test(SHORT, 1)
        end()
        assert host.self_test_results()[0].status == 0x10 | result


def test_a_sanitize_ends_a_running_test(rig):
    host = manage(rig, rig.drive(slow_device(rig, MIB)))
    host.start_self_test(SHORT)
    host.sanitize()
    assert host.self_test_results()[0].status == 0x10 | SANITIZE


@pytest.mark.kernels("lts")
def test_smartctl_starts_a_test_and_shows_the_bad_block(rig):
    drive = rig.drive(rig.loop(2 * MIB))
    host = rig.connect(drive)

    def finish():
        wait_for(lambda: not Passthru(host).get_log(0x06, 4)[0], "the test")

    host.nvme("device-self-test", "-n", 1, "-s", SHORT)
    finish()
    drive["faults/media"] = "unreadable 1 4000 1"
    sh(["smartctl", "-t", "long", host.dev])
    finish()
    shown = sh(["smartctl", "-j", "-l", "selftest", host.dev], check=False)
    new, old = json.loads(shown.stdout)["nvme_self_test_log"]["table"]
    assert (new["self_test_result"]["value"], new["nsid"], new["lba"]) == (
        SEGMENT_FAILED, 1, 4000)
    assert old["self_test_result"]["value"] == PASSED
    log = host.json("self-test-log")
    assert log["List of Valid Reports"][0]["Failing LBA"] == 4000


@pytest.mark.kernels("lts")
def test_nvme_cli_waits_for_a_test_that_is_over_at_once(rig):
    host = rig.connect(rig.drive(rig.loop(2 * MIB)))
    done = sh(["nvme", "device-self-test", host.dev, "-s", "1", "-w"],
              timeout=30)
    assert done.stdout.endswith("100%\n")


def test_time_estimates_follow_the_devices_pace(rig):
    """The device takes 25 ms for 64 KiB, so 1.6 s for the whole of it."""
    host = manage(rig, rig.drive(slow_device(rig)))

    def estimates():
        return struct.unpack_from("<6I", host.get_log(0x81, 512), 8)

    assert estimates() == (1, 1, ALL) * 2
    host.sanitize(OVERWRITE | 1 << 4, 7)
    assert 25 < estimates()[0] == estimates()[3] < 600
    assert estimates()[1:3] == (1, ALL)

    host = manage(rig, rig.drive(slow_device(rig, 1024 * MIB)))
    assert host.id_ctrl().edstt == 1
    host.start_self_test(EXTENDED)
    wait_for(lambda: host.id_ctrl().edstt >= 7, "a measured estimate")

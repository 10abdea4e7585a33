# SPDX-License-Identifier: GPL-2.0
"""Wear, spares and the capacitor (OCP sections 4.11.4, 6.2.2 and 7.4)."""
import errno
import json

import pytest

from harness.backing import only, whole
from harness.block import device_stats, read_direct, write_direct
from harness.kmsg import refusal
from harness.manager import (BACKUP, READ_ONLY, RELIABILITY, SPARE, WARNINGS,
                             Event, manage, power_cycle)
from harness.nvme import ALL, Status, refused
from harness.rig import MIB, sh

pytestmark = pytest.mark.usefixtures("hooks_held")

DATA = b"precious" * 64
ROM, WTM = 1 << 30, 2 << 30


@pytest.fixture
def drive(rig):
    return rig.drive(rig.loop(2 * MIB))


@pytest.fixture
def host(rig, drive):
    host = manage(rig, drive)
    host.write(0, DATA)
    host.listen(WARNINGS)
    return host


def assert_read_only(host):
    with refused(Status.READ_ONLY):
        host.write(0, bytes(512))
    with refused(Status.READ_ONLY):
        host.write_zeroes(0, 8)
    with refused(Status.READ_ONLY):
        host.dsm([(0, 8)])
    with refused(Status.READ_ONLY):
        host.uncorrectable(0)
    host.flush()
    assert host.read(0) == DATA


def test_spare_below_its_threshold_warns_and_writes_go_on(drive, host):
    """EOL-4, EOL-5"""
    drive["health/available_spare"] = 10
    assert host.quiet() and host.warnings() == 0
    drive["health/available_spare"] = 9
    assert host.event() == Event.SPARE
    smart = host.smart()
    assert (smart.critical_warning, smart.available_spare,
            smart.available_spare_threshold) == (SPARE, 9, 10)
    host.write(0, DATA)
    drive["health/available_spare_threshold"] = 5
    assert host.warnings() == 0


def test_no_spares_make_the_drive_read_only_in_either_mode(rig, drive, host):
    """EOL-5, SLOG-11"""
    host.set_feature(0xC2, WTM, save=True)
    host.listen(RELIABILITY)
    drive["health/available_spare"] = 0
    assert host.event() == Event.RELIABILITY
    assert_read_only(host)
    host = power_cycle(rig, drive, "crash")
    assert host.warnings() == SPARE | RELIABILITY | READ_ONLY
    assert drive["status"] == "read_only"
    assert_read_only(host)


def test_a_read_only_drive_can_still_be_erased(drive, host):
    """INCS-5, DATAE-1"""
    drive["health/available_spare"] = 0
    host.format(ALL, ses=1)
    assert only(whole(drive.device))
    assert host.sanitize().sstat & 7 == 1
    with refused(Status.READ_ONLY):
        host.write(0, DATA)


@pytest.mark.kernels("lts")
def test_real_writes_wear_the_drive_out_and_it_still_takes_more(
        rig, drive, host):
    """EOL-3, EOL-4, ENDUD-3, STD-LOG-4, SLOG-11"""
    host.format()
    drive["health/write_amplification"] = 200
    drive["health/endurance_estimate"] = 2 * MIB
    host.fill(bytes(MIB // 2))
    assert host.smart().percentage_used == 50
    assert host.quiet()
    host.fill(bytes(MIB // 2))
    assert host.event() == Event.RELIABILITY
    host = power_cycle(rig, drive, "crash")
    smart = host.smart()
    assert (smart.percentage_used, smart.critical_warning) == (100,
                                                               RELIABILITY)
    host.write(0, DATA)


def test_percentage_used_never_falls(rig, drive, host):
    """STD-LOG-3"""
    drive["health/percentage_used"] = 40
    refusal(drive, "health/percentage_used", 39, errno.EINVAL)
    drive["health/endurance_estimate"] = 10**18
    drive["recover"] = 1
    host.format(ALL, ses=2)
    host.sanitize()
    host.partition(8)
    assert power_cycle(rig, drive, "crash").smart().percentage_used == 40


def test_hours_age_the_clock_and_bytes_age_the_media(rig):
    """STD-LOG-4, ENDUD-3, SMART-1, SMART-11, SLOG-2"""
    drive = rig.drive(rig.loop(2 * MIB), health__write_amplification=150)
    host = manage(rig, drive)
    drive["health/age_hours"] = 43800
    smart = host.smart()
    assert (smart.power_on_hours, smart.percentage_used) == (43800, 0)

    # A quarter of 3000 cycles, once amplified
    drive["health/age_bytes"] = 1000 * MIB
    host = power_cycle(rig, drive, "crash")
    smart, cloud = host.smart(), host.cloud_smart()
    assert (smart.power_on_hours, smart.percentage_used,
            smart.data_units_written) == (43800, 25, 2048)
    assert (cloud.media_bytes_written, cloud.max_erase_count,
            cloud.min_erase_count) == (1500 * MIB, 750, 750)
    drive["health/age_bytes"] = 2**64 - 1
    assert host.smart().percentage_used == 255


def test_a_failed_capacitor_leads_to_read_only_by_default(rig, drive, host):
    """INCS-1, ROWTM-1, SMART-19, SLOG-11"""
    drive["health/plp_health"] = 1
    assert host.quiet() and drive["status"] == "ready"
    drive["health/plp_health"] = 0
    assert host.event() == Event.RELIABILITY
    assert_read_only(host)
    host = power_cycle(rig, drive, "crash")
    assert host.warnings() == BACKUP | READ_ONLY
    assert host.cloud_smart().plp_health == 0
    assert_read_only(host)
    drive["health/plp_health"] = 100
    host.write(0, DATA)


def test_a_failed_capacitor_leads_to_write_through_when_asked(drive, host):
    """INCS-1, SROWTM-13. A loop device serves FUA with a flush."""
    def flushes_for_writes():
        before = device_stats(drive.device).flushes
        for lba in range(4):
            host.write(lba, DATA)
        return device_stats(drive.device).flushes - before

    host.set_feature(0xC2, WTM, save=True)
    assert flushes_for_writes() == 0
    drive["health/plp_health"] = 0
    assert host.event() == Event.RELIABILITY
    assert (host.warnings(), drive["status"]) == (BACKUP, "write_through")
    assert flushes_for_writes() >= 4
    host.set_feature(0xC2, ROM)
    assert_read_only(host)


def test_a_warning_is_reported_only_once_its_bit_is_enabled(rig, drive):
    host, deaf = manage(rig, drive), manage(rig, drive)
    host.listen(WARNINGS & ~SPARE)
    drive["health/available_spare"] = 5
    assert host.quiet()
    host.listen(SPARE)
    assert host.event() == Event.SPARE
    assert deaf.quiet()


def test_an_event_masks_its_type_until_the_log_is_read(drive, host):
    drive["health/available_spare"] = 5
    assert host.event() == Event.SPARE
    host.smart(rae=True)
    host.cloud_smart()
    drive["health/percentage_used"] = 100
    assert host.quiet()
    assert host.smart().critical_warning == SPARE | RELIABILITY

    # Whether the masked one is told now is the drive's choice.
    if not host.quiet():
        assert host.event() == Event.RELIABILITY
        host.smart()
    assert host.quiet()
    drive["health/plp_health"] = 0
    assert host.event() == Event.RELIABILITY


def test_a_warning_set_by_hand_changes_only_the_log(drive, host):
    drive["health/critical_warning"] = READ_ONLY
    assert host.event() == Event.RELIABILITY
    assert host.warnings() == READ_ONLY
    host.write(0, DATA)
    drive["health/critical_warning"] = 0
    assert host.warnings() == 0


@pytest.mark.kernels("lts")
def test_nvme_cli_picks_the_mode_and_smartctl_fails_the_drive(rig, drive):
    host = rig.connect(drive)
    host.nvme("ocp eol-plp-failure-mode", "--mode", 2, "--save")
    drive["health/plp_health"] = 0
    write_direct(host.ns(), 0, DATA)
    drive["health/available_spare"] = 0
    with pytest.raises(OSError):
        write_direct(host.ns(), 0, bytes(512))
    assert read_direct(host.ns(), 0, 512) == DATA
    done = sh(["smartctl", "-j", "-H", host.dev], check=False)
    assert done.returncode & 8
    status = json.loads(done.stdout)["smart_status"]
    assert (status["passed"], status["nvme"]["value"]) == (
        False, SPARE | RELIABILITY | READ_ONLY | BACKUP)

# SPDX-License-Identifier: GPL-2.0
"""Temperature, thresholds, throttling and shutdown (OCP section 8)."""
import time

import pytest

from harness.manager import TEMPERATURE, Event, manage, power_cycle
from harness.nvme import Status, refused
from harness.rig import wait_for

pytestmark = pytest.mark.usefixtures("hooks_held")

THRESHOLD, SENSOR1, UNDER = 0x04, 1 << 16, 1 << 20


def fastest_read(host):
    """A busy machine only adds to it, so the least of many is steady."""
    def seconds():
        start = time.monotonic()
        host.read(0)
        return time.monotonic() - start

    return min(seconds() for _ in range(15))


def test_the_logs_follow_the_temperature_at_once(rig, drive):
    """SLOG-8, TRPT-1, TTROTTL-5, THRMS-1"""
    host = manage(rig, drive)
    ctrl = host.id_ctrl()
    assert (ctrl.wctemp, ctrl.cctemp) == (350, 358)
    for celsius in 35, -40, 0, 76:
        drive["health/temperature"] = celsius
        smart = host.smart()
        assert smart.temperature == smart.sensor1 == celsius + 273
        assert smart.critical_warning == 0


def test_each_threshold_raises_the_warning_and_its_event(rig, drive):
    host = manage(rig, drive)
    host.listen(TEMPERATURE)
    for select, celsius, near in ((0, 50, 49), (SENSOR1, 45, 44),
                                  (UNDER, 10, 11), (SENSOR1 | UNDER, 20, 21)):
        drive["health/temperature"] = near
        host.set_feature(THRESHOLD, select | celsius + 273)
        assert host.quiet() and host.warnings() == 0
        drive["health/temperature"] = celsius
        assert host.event() == Event.TEMPERATURE
        assert host.smart().critical_warning == TEMPERATURE

    drive["health/temperature"] = 35
    assert host.warnings() == 0
    host.set_feature(THRESHOLD, 30 + 273)
    assert host.event() == Event.TEMPERATURE
    with refused(Status.INVALID_FIELD):
        host.set_feature(THRESHOLD, 2 << 16 | 300)


def test_throttling_from_77_degrees_slows_io_and_is_counted(rig, drive):
    """TTROTTL-1, TTROTTL-2, TTROTTL-5, SMART-12"""
    host = manage(rig, drive)
    host.set_feature(THRESHOLD, 0xFFFF)
    host.listen(TEMPERATURE)
    cool = fastest_read(host)

    drive["health/temperature"] = 77
    assert host.event() == Event.TEMPERATURE
    assert host.cloud_smart().throttle_status == 1
    assert fastest_read(host) >= 0.005

    drive["health/temperature"] = 83
    wait_for(lambda: host.cloud_smart().throttle_status == 3, "level 3")
    assert fastest_read(host) >= max(0.020, cool + 0.010)
    drive["health/temperature"] = 80
    assert host.cloud_smart().throttle_status == 2

    drive["health/temperature"] = 76
    assert (host.cloud_smart().throttle_status, host.warnings()) == (0, 0)
    assert fastest_read(host) < cool + 0.010
    host = power_cycle(rig, drive)
    smart = host.smart()
    assert smart.throttle_events == host.cloud_smart().throttle_events == 1
    assert 2 <= smart.throttle_time <= 60


def test_only_lasting_heat_throttles_or_shuts_down(rig):
    """TTROTTL-3, TTROTTL-4, TTROTTL-6, THRMS-1. Four drives share the wait."""
    glitch, below, hot = (rig.drive(health__thermal_shutdown=1)
                          for _ in range(3))
    unguarded = rig.drive()
    host = manage(rig, hot)
    host.write(0, b"\x42" * 512)

    glitch["health/temperature"] = 120
    assert glitch["health/throttle_status"] == "0"
    glitch["health/temperature"] = 76
    below["health/temperature"] = 84
    unguarded["health/temperature"] = 120
    hot["health/temperature"] = 85
    assert host.dropped()
    wait_for(lambda: hot["enable"] == "0", "the shutdown")

    for drive, level in (glitch, 0), (below, 3), (unguarded, 3):
        cloud = manage(rig, drive).cloud_smart()
        assert (cloud.throttle_status, cloud.throttle_events) == (level,
                                                                  level > 0)
    hot["health/temperature"] = 35
    hot["enable"] = 1
    host = manage(rig, hot)
    assert host.read(0) == b"\x42" * 512
    assert host.telemetry().reason == "0x00020003 thermal_shutdown"

# SPDX-License-Identifier: GPL-2.0
"""Injected panics: what they forbid, how hosts hear of them, what ends them
(OCP sections 4.8.5, 4.11.1.2 and 6.4)."""
import pytest

from harness.block import read_direct, write_direct
from harness.manager import (NAMESPACE_NOTICES, READ_ONLY, RELIABILITY, Event,
                             injection, manage, power_cycle)
from harness.nvme import ALL, Status, refused
from harness.rig import MIB, wait_for
from harness.tcp import CSTS

pytestmark = pytest.mark.usefixtures("hooks_held")

DATA = b"precious" * 64
CFS = 2
NONE, FORMAT, REPLACE, SANITIZE = 0, 1, 4, 5
# Documentation/nvme.md: name, reads served, reset action, recovery action
PANICS = {
    1: ("cpu_hang", False, 3, NONE),
    2: ("nand_hang", False, 2, NONE),
    3: ("plp_defect", True, 0, REPLACE),
    4: ("firmware_error", True, 3, NONE),
    5: ("dram_critical", False, 0, FORMAT),
    6: ("dram_noncritical", True, 3, NONE),
    7: ("nand_corruption", False, 0, FORMAT),
    8: ("sram_corruption", False, 0, FORMAT),
    9: ("hardware_malfunction", False, 0, SANITIZE),
    10: ("no_spares", True, 0, REPLACE),
}
# These end in the same way as a lower type does.
LOOKALIKES = {4, 6, 7, 8, 10}


@pytest.fixture
def drive(rig):
    return rig.drive(rig.loop(2 * MIB))


def assert_healthy(host):
    log = host.recovery()
    assert (log.panic_id, log.reset_action, log.recovery_action) == (0, 0, 0)
    assert host.warnings() == 0
    host.write(8, DATA)
    assert host.read(8) == DATA


def test_each_panic_refuses_writes_and_recover_gives_the_data_back(rig, drive):
    """CRASH-1, CRASH-2, ERRIE-3, ERRI-6, EREC-2 to EREC-5, ERRIEDP-3"""
    host = manage(rig, drive)
    host.write(0, DATA)
    for kind, (name, readable, reset, recovery) in PANICS.items():
        host.inject(injection(kind))
        assert host.event() == Event.PANIC
        log = host.recovery()
        assert (log.panic_id, log.reset_action, log.recovery_action,
                log.capabilities) == (0x10000 + kind, reset, recovery, 3)
        assert (drive["status"], drive["faults/panic"]) == ("panic", name)
        assert not host.get_property(CSTS) & CFS

        for change in (lambda: host.write(0, bytes(512)),
                       lambda: host.write_zeroes(0, 8),
                       lambda: host.dsm([(0, 8)]),
                       lambda: host.uncorrectable(0)):
            with refused(Status.INTERNAL):
                change()
        for look in (lambda: host.read(0), lambda: host.verify(0),
                     lambda: host.compare(0, DATA)):
            with refused(Status.SUCCESS if readable else Status.INTERNAL):
                look()

        smart = host.smart()
        assert ~smart.critical_warning & (RELIABILITY | READ_ONLY) == 0
        assert smart.available_spare == (0 if kind == 10 else 100)
        assert host.cloud_smart().plp_health == (0 if kind == 3 else 100)
        assert host.id_ns().nsze == 4096

        drive["recover"] = 1
        assert_healthy(host)
        assert host.read(0) == DATA


@pytest.mark.parametrize("kind", [
    pytest.param(kind, id=name, marks=[pytest.mark.kernels("lts")] * (
        kind in LOOKALIKES)) for kind, (name, *_) in PANICS.items()])
def test_the_action_in_the_log_ends_a_panic_and_nothing_less(rig, drive, kind):
    """CRASH-3, CRASH-4, NVMeR-1, NVMeR-2. The remedies grow stronger."""
    host = manage(rig, drive)
    host.write(0, DATA)
    drive["faults/inject"] = PANICS[kind][0]
    log = host.recovery()

    def ended():
        return host.recovery().panic_id == 0

    host.close()
    host = manage(rig, drive)
    assert not ended()
    host = power_cycle(rig, drive, "sudden")
    assert host.recovery().raw == log.raw
    with refused(Status.INTERNAL):
        host.write(0, bytes(512))

    host.reset()
    assert ended() == bool(log.reset_action & 1)
    if not ended():
        host.subsystem_reset()
        assert host.dropped()
        host = manage(rig, drive)
        assert ended() == bool(log.reset_action & 2)
    if ended():
        assert host.read(0) == DATA
    elif log.recovery_action == REPLACE:
        drive["recover"] = 1
        assert host.read(0) == DATA
    else:
        host.format()
        assert ended() == (log.recovery_action == FORMAT)
        if not ended():
            host.sanitize()
        assert host.read(0) == bytes(512)
    assert_healthy(host)
    assert_healthy(power_cycle(rig, drive))


def test_a_format_must_reach_every_namespace_of_the_panic(rig, drive):
    host = manage(rig, drive)
    host.partition(64, 64)
    drive["faults/inject"] = "nand_corruption"
    host.format(1)
    host = power_cycle(rig, drive)
    assert host.recovery().panic_id == 0x10007
    host.format(2)
    assert_healthy(host)

    for remedy in (lambda: host.format(ALL), host.sanitize):
        drive["faults/inject"] = "sram_corruption"
        remedy()
        assert_healthy(host)


def test_a_format_ends_a_panic_when_no_namespace_is_left(rig, drive):
    host = power_cycle(rig, drive, "plp_failure")
    drive["faults/inject"] = "nand_corruption"
    host.delete_ns(1)
    host.format(ALL, ses=1)
    host.partition(64)
    assert_healthy(host)


@pytest.mark.parametrize("who", ["host", "operator"])
def test_a_panic_of_a_worn_out_drive_outlasts_a_crash(rig, drive, who):
    """The critical warnings are the same before and after."""
    drive["health/available_spare"] = 0
    if who == "host":
        manage(rig, drive).inject(injection(1))
    else:
        drive["faults/inject"] = "cpu_hang"
    assert power_cycle(rig, drive, "crash").recovery().panic_id == 0x10001


def test_no_format_or_sanitize_mends_a_drive_to_be_replaced(rig, drive):
    host = manage(rig, drive)
    drive["faults/inject"] = "plp_defect"
    host.format(ALL, ses=1)
    host.sanitize()
    assert host.recovery().panic_id == 0x10003


def test_every_host_hears_of_a_panic_also_one_that_comes_later(rig, drive):
    """ERRI-6, EREC-5"""
    first = manage(rig, drive)
    second = manage(rig, drive, hostnqn="nqn.2026-01.org.example:second")
    second.listen(NAMESPACE_NOTICES)
    assert first.quiet() and second.quiet()
    drive["faults/inject"] = "firmware_error"
    assert first.event() == second.event() == Event.PANIC
    assert manage(rig, drive).event() == Event.PANIC

    first.recovery(rae=True)
    second.recovery()
    drive["recover"] = 1
    drive["faults/inject"] = "cpu_hang"
    assert second.event() == Event.PANIC
    assert first.quiet()


def test_cfs_takes_the_place_of_the_event(rig, drive):
    """NVMe-CFG-3, TTR-9, EREC-5: one mechanism for one panic."""
    drive["faults/notify"] = "cfs"
    hosts = manage(rig, drive), manage(rig, drive)
    hosts[0].inject(injection(1))
    for host in hosts:
        wait_for(lambda: host.get_property(CSTS) & CFS, "CSTS.CFS")
        assert host.quiet()
        assert host.recovery().panic_id == 0x10001
    hosts[0].reset()
    assert hosts[0].get_property(CSTS) & 3 == 1
    assert_healthy(hosts[0])


@pytest.mark.smoke
@pytest.mark.parametrize("transport", ["tcp", "loop"])
def test_nvme_cli_injects_a_panic_and_a_reset_ends_it(rig, transport):
    host = rig.connect(rig.drive(transport=transport))
    write_direct(host.ns(), 0, DATA)
    host.nvme("ocp set-error-injection", "--type", 4)
    log = host.json("ocp error-recovery-log")
    assert (log["Panic ID"], log["Panic Reset Action"]) == (0x10004, 3)
    with pytest.raises(OSError):
        write_direct(host.ns(), 0, bytes(512))
    host.nvme("reset")
    host.wait_live()
    write_direct(host.ns(), 512, DATA)
    assert read_direct(host.ns(), 0, 1024) == 2 * DATA

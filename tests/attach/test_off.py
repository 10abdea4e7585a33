# SPDX-License-Identifier: GPL-2.0
"""What hosts find while a drive is off."""
import errno
import time

import pytest

from harness.backing import same, slow_device
from harness.block import device_stats, pattern, read_direct, write_direct
from harness.kmsg import module_log, refusal
from harness.manager import manage
from harness.nvme import NvmeError, Passthru, number, refused
from harness.rig import MIB, sh, wait_for
from harness.stalls import Background
from harness.tcp import connect

pytestmark = pytest.mark.usefixtures("hooks_held")
lts = pytest.mark.kernels("lts")

DATA = pattern(4096)
CONTROLLER_BUSY = 0x181
ANA_LOG, OPTIMIZED = 0x0C, 1


@pytest.fixture
def drive(rig):
    return rig.drive(rig.loop(2 * MIB))


def test_by_default_hosts_find_no_namespace_and_no_health(rig, drive):
    drive["enable"] = 0
    host = connect(rig, drive)
    assert host.ns_list() == []
    with pytest.raises(NvmeError):
        host.smart()
    assert drive["when_off"] == "empty"
    refusal(drive, "when_off", "never", errno.EINVAL)


@pytest.mark.smoke
def test_a_drive_that_waits_is_busy_while_off(rig, drive):
    drive["when_off"] = "wait"
    drive["enable"] = 0
    with refused(CONTROLLER_BUSY):
        connect(rig, drive)
    drive["enable"] = 1
    assert connect(rig, drive).ns_list() == [1]
    drive["enable"] = 0
    drive["when_off"] = "empty"
    assert connect(rig, drive).ns_list() == []
    drive["when_off"] = "wait"
    drive.path.rmdir()
    assert connect(rig, drive).smart().power_cycles == 0


def test_a_drive_that_waits_is_busy_before_its_port_offers_it(rig):
    drive = rig.drive(transport=None, on=False, when_off="wait")
    stock = rig.stock()
    drive.ports = stock.ports
    with refused(CONTROLLER_BUSY):
        connect(rig, drive)
    drive.subsystem.rmdir()
    with refused(CONTROLLER_BUSY):
        connect(rig, drive)
    assert connect(rig, stock).id_ctrl().subnqn == stock.nqn


@lts
def test_a_drive_that_shut_down_from_heat_does_not_pass_smartctl(rig, drive):
    host = rig.connect(drive)
    write_direct(host.ns(), 0, DATA)
    assert "PASSED" in sh(["smartctl", "-H", host.dev]).stdout
    drive["health/thermal_shutdown"] = 1
    drive["health/temperature"] = 90
    wait_for(lambda: drive["status"] == "off", "the shutdown")
    wait_for(lambda: not any(host.sysfs.glob("nvme*n*")),
             "the empty subsystem")
    host.wait_live()
    report = sh(["smartctl", "-H", host.dev], check=False)
    assert "PASSED" not in report.stdout and report.returncode
    drive["health/temperature"] = 35
    drive["enable"] = 1
    assert same(read_direct(host.ns(), 0, 4096), DATA)


def test_a_host_that_met_the_empty_subsystem_keeps_its_controller(rig):
    drive = rig.drive(rig.loop(2 * MIB), on=False)
    host = rig.connect(drive)
    drive["enable"] = 1
    wait_for(lambda: host.namespaces() or not host.exists(), "a disk")
    assert host.exists(), "the host removed its controller"
    write_direct(host.ns(), 0, DATA)
    host.reset()
    assert same(read_direct(host.ns(), 0, 4096), DATA)


def test_the_ana_log_has_one_optimized_group(rig, drive):
    host = manage(rig, drive)
    log = host.get_log(ANA_LOG, 4096)
    assert number(log, 8, 2) == 1
    assert (number(log, 16, 4), log[32]) == (1, OPTIMIZED)


@pytest.mark.alone
@pytest.mark.parametrize("transport", ["tcp", pytest.param("rdma", marks=lts)])
def test_io_waits_for_the_power_to_return(rig, transport):
    drive = rig.drive(rig.loop(2 * MIB), transport, when_off="wait")
    host = rig.connect(drive)
    ns = host.ns()
    with module_log("nvme nvme") as lines:
        drive["enable"] = 0
        wait_for(lambda: host["state"] != "live", "the host to notice")
        write = Background(write_direct, ns, 0, DATA)
        # The host tries again each second.
        with pytest.raises(TimeoutError):
            write.result(2.5)
    assert any("Failed reconnect attempt" in line for line in lines), lines
    drive["enable"] = 1
    write.result(30)
    assert host.ns() == ns and same(Passthru(host).read(0, 8), DATA)


def test_a_drive_that_has_lost_its_subsystem_erases_nothing(rig):
    """A stock namespace may have its device by then."""
    drive = rig.drive(slow_device(rig, 8 * MIB))
    write_direct(drive.device, 8 * MIB - 4096, DATA)
    with manage(rig, drive) as host:
        host.start_sanitize()
    (drive.port("tcp") / "subsystems" / drive.nqn).unlink()
    drive.subsystem.rmdir()
    assert (drive["subsystem"], drive["erase_status"]) == ("lost", "held")
    time.sleep(0.7)
    before = device_stats(drive.device)
    time.sleep(0.7)
    assert device_stats(drive.device, before).writes == 0
    assert same(read_direct(drive.device, 8 * MIB - 4096, 4096), DATA)

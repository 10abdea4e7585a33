# SPDX-License-Identifier: GPL-2.0
"""Controller reset, shutdown notification and NVM subsystem reset."""
import time

import pytest

from harness.block import device_stats, read_direct, write_direct
from harness.manager import manage, power_cycle
from harness.nvme import Passthru, Status, firmware_image, refused
from harness.rig import wait_for
from harness.tcp import CAP, CC, CC_ENABLED, CSTS, NSSR

pytestmark = pytest.mark.usefixtures("hooks_held")

DATA = b"precious" * 512
NSSRO = 1 << 4
POWER = 0x02


def test_a_controller_reset_spares_the_other_controllers(rig, drive):
    """NVMeR-2. Shared features revert only when it is the only one."""
    host = manage(rig, drive)
    host.set_feature(POWER, 2, save=True)
    host.set_feature(POWER, 3)
    host.listen(0x1F)
    host.reset()
    assert host.get_feature(POWER).result == 2
    assert host.get_feature(0x0B).result == 0

    other = manage(rig, drive)
    other.set_feature(POWER, 3)
    other.listen(0x1F)
    host.fw_download(firmware_image("2.0"))
    host.reset()
    with refused(Status.FW_IMAGE):
        host.fw_commit(2, 0)
    assert other.get_feature(POWER).result == 3
    assert other.get_feature(0x0B).result == 0x1F
    assert other.read(0) == bytes(512)
    assert other.smart().power_cycles == 1


@pytest.mark.parametrize("shn", [1, 2], ids=["normal", "abrupt"])
def test_a_shutdown_notice_flushes_the_device_and_saves_the_counters(rig, shn):
    """TTR-5, TTR-6, TTR-8, TTR-15"""
    drive = rig.drive(blank=1)
    host = manage(rig, drive)
    host.write(0, DATA)
    flushes, start = device_stats(drive.device).flushes, time.monotonic()
    host.set_property(CC, CC_ENABLED | shn << 14)
    wait_for(lambda: host.get_property(CSTS) >> 2 & 3 == 2, "CSTS.SHST")
    assert time.monotonic() - start < 10
    assert device_stats(drive.device).flushes > flushes

    host = power_cycle(rig, drive, "crash")
    assert (host.smart().host_write_commands, host.id_ns().nuse) == (1, 8)


def test_a_host_that_shuts_down_or_vanishes_resets_nothing(rig, drive):
    host = manage(rig, drive)
    host.fw_update(firmware_image("2.0"), 2, 1)
    drive["faults/inject"] = "firmware_error"
    host.shutdown()
    host.disable()
    host.close()
    manage(rig, drive).close()
    wait_for(lambda: not drive["controllers"], "the controllers to go")
    host = manage(rig, drive)
    assert (host.id_ctrl().fr, host.recovery().panic_id) == ("1.0", 0x10004)


def test_a_subsystem_reset_resets_every_controller(rig, drive):
    """NVMeR-1"""
    host, other = manage(rig, drive), manage(rig, drive)
    assert host.get_property(CAP) >> 36 & 1
    assert not host.get_property(CSTS) & NSSRO
    host.write(0, DATA)
    host.set_feature(POWER, 3)
    host.fw_update(firmware_image("2.0"), 2, 1)
    host.set_property(NSSR, 0x12345678)
    assert other.id_ctrl().fr == "1.0"

    host.subsystem_reset()
    assert host.dropped() and other.dropped()
    host = manage(rig, drive)
    assert host.get_property(CSTS) & NSSRO
    assert (host.id_ctrl().fr, host.get_feature(POWER).result) == ("2.0", 0)
    smart = host.smart()
    assert (smart.power_cycles, smart.unsafe_shutdowns) == (1, 0)
    assert host.read(0, 8) == DATA
    assert not power_cycle(rig, drive).get_property(CSTS) & NSSRO


@pytest.mark.parametrize("transport, command", [
    ("tcp", ["subsystem-reset"]),
    ("loop", ["set-property", "-O", "0x20", "-V", "0x4e564d65"]),
], ids=["tcp", "loop"])
def test_nvme_cli_resets_the_subsystem_out_of_a_panic(rig, transport, command):
    """NVMeR-1, CRASH-3"""
    drive = rig.drive(transport=transport)
    host = rig.connect(drive)
    write_direct(host.ns(), 0, DATA)
    drive["faults/inject"] = "nand_hang"
    host.nvme(*command)
    wait_for(lambda: drive["status"] == "ready", "the end of the panic")
    assert read_direct(host.ns(), 0, 4096) == DATA
    host.wait_live()
    assert Passthru(host).recovery().panic_id == 0

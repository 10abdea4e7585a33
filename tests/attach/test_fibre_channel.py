# SPDX-License-Identifier: GPL-2.0
"""A drive over Fibre Channel, whose host resets a controller by ending its
association and never clears CC.EN. It may be back before the target has
ended the old one."""
import pytest

from harness.backing import same
from harness.block import block_sysfs, pattern, read_direct, write_direct
from harness.nvme import Passthru, firmware_image
from harness.rig import MIB, wait_for

pytestmark = pytest.mark.usefixtures("hooks_held")

DATA = pattern(65536)
REPLACE_AT_RESET = 1


@pytest.fixture
def drive(rig):
    return rig.drive(rig.loop(2 * MIB), "fc")


@pytest.fixture
def host(rig, drive):
    host = rig.connect(drive)
    write_direct(host.ns(), 0, DATA)
    return host


@pytest.mark.smoke
def test_a_reset_activates_firmware_and_io_goes_on(drive, host):
    assert same(read_direct(drive.device, 0, len(DATA)), DATA)
    Passthru(host).fw_update(firmware_image("2.0"), 2, REPLACE_AT_RESET)
    assert drive["firmware/revision"] == "1.0"
    host.reset()
    wait_for(lambda: Passthru(host).id_ctrl().fr == "2.0", "the reset", 5)
    assert same(read_direct(host.ns(), 0, len(DATA)), DATA)


def test_a_reset_clears_a_panic_and_a_power_cycle_does_not(drive, host):
    drive["faults/inject"] = "firmware_error"
    drive["power_cycle"] = "sudden"
    wait_for(lambda: drive["controllers"] and host["state"] == "live",
             "the host's return")
    assert same(read_direct(host.ns(), 0, len(DATA)), DATA)
    assert drive["faults/panic"] == "firmware_error"
    host.reset()
    wait_for(lambda: not Passthru(host).recovery().panic_id, "the reset", 5)
    # The host met the drive in its panic, and so as write-protected.
    flag = block_sysfs(host.ns()) / "ro"
    wait_for(lambda: flag.read_text() == "0\n", "a writable disk", 10)
    write_direct(host.ns(), 0, DATA)

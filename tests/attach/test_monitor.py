# SPDX-License-Identifier: GPL-2.0
"""host_admin=monitor: hosts do I/O and read logs, and manage nothing."""
import pytest

from harness.manager import SHORT, injection, manage, power_cycle
from harness.nvme import (ALL, SAVED, Admin, Io, Status, firmware_image,
                          number, refused)
from harness.tcp import CAP

pytestmark = pytest.mark.usefixtures("hooks_held")

DATA = b"precious" * 64
MANAGING = {Admin.FORMAT, Admin.SANITIZE, Admin.NS_MANAGEMENT,
            Admin.NS_ATTACHMENT, Admin.FW_DOWNLOAD, Admin.FW_COMMIT,
            256 + Io.WRITE_UNCORRECTABLE}


def commands(host):
    """From log 05h; I/O opcodes count from 256."""
    log = host.get_log(0x05, 4096)
    return {n for n in range(512) if number(log, 4 * n, 4) & 1}


def test_a_monitor_is_denied_every_lasting_change(rig, drive):
    host = manage(rig, drive)
    host.write(0, DATA)
    host.fw_update(firmware_image("2.0"), 2, 3)
    drive["health/pcie_correctable_errors"] = 7
    drive["host_admin"] = "monitor"

    for command in (
            host.format, lambda: host.format(ALL, ses=1), host.start_sanitize,
            lambda: host.create_ns(8), lambda: host.delete_ns(1),
            lambda: host.attach(1), lambda: host.detach(1),
            lambda: host.fw_download(firmware_image("3.0")),
            lambda: host.fw_commit(1, 3), lambda: host.uncorrectable(0),
            host.subsystem_reset, lambda: host.inject(injection(1)),
            lambda: host.set_feature(0x02, 1, save=True),
            lambda: host.set_feature(0xC2, 2 << 30, save=True),
            lambda: host.set_feature(0x1C, 0xC1 | 1 << 8),
            lambda: host.set_feature(0xC1, 1 << 31),
            lambda: host.set_feature(0xC3, 1 << 31),
            lambda: host.set_feature(0xCF, 1)):
        with refused(Status.DENIED):
            command()

    host = power_cycle(rig, drive)
    assert (host.read(0), host.id_ctrl().fr) == (DATA, "2.0")
    assert (len(host.fw_history()), host.recovery().panic_id) == (1, 0)
    assert host.cloud_smart().pcie_correctable_errors == 7
    assert host.get_feature(0x02, SAVED).result == 0
    drive["host_admin"] = "full"
    host.format()


def test_a_monitor_is_offered_only_what_it_may_do(rig, drive):
    host = manage(rig, drive)
    full = commands(host)
    drive["host_admin"] = "monitor"
    host = manage(rig, drive)
    assert full - commands(host) == MANAGING
    ctrl = host.id_ctrl()
    # Self-test and Get LBA Status
    assert (ctrl.oacs, ctrl.sanicap, ctrl.oncs & 2) == (1 << 4 | 1 << 9, 0, 0)
    assert not host.get_property(CAP) >> 36 & 1

    host.write(0, DATA)
    host.compare(0, DATA)
    host.write_zeroes(0, 1)
    host.dsm([(8, 8)])
    host.flush()
    assert host.read(0) == bytes(512)
    host.set_feature(0x02, 1)
    assert host.get_feature(0x02).result == 1
    assert host.self_test(SHORT).status == 0x10
    assert host.telemetry().area1 and host.cloud_smart().version == 2


@pytest.mark.kernels("lts")
def test_nvme_cli_reads_logs_and_cannot_format(rig):
    host = rig.connect(rig.drive(host_admin="monitor"))
    assert host.json("smart-log")["avail_spare"] == 100
    done = host.nvme("format", "-n", 1, "--force", check=False)
    assert done.returncode and "Operation Denied" in done.stderr

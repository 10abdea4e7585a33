# SPDX-License-Identifier: GPL-2.0
"""Read-only drives, feature 84h, and what NSATTR says of each."""
import errno

import pytest

from harness.backing import same, slow_device, whole
from harness.block import block_sysfs, pattern, read_direct, write_direct
from harness.kmsg import refusal
from harness.manager import (NAMESPACE_NOTICES, Event, Manager, manage,
                             power_cycle)
from harness.nvme import ALL, Passthru, Status, refused
from harness.rig import MIB, sh, wait_for

pytestmark = pytest.mark.usefixtures("hooks_held")


def check_protected(host, nsid=1):
    assert host.id_ns(nsid).nsattr == 1
    for attempt in (lambda: host.write(0, bytes(512), nsid),
                    lambda: host.write_zeroes(0, 8, nsid),
                    lambda: host.dsm([(0, 8)], nsid),
                    lambda: host.uncorrectable(0, 1, nsid),
                    lambda: host.copy(0, (8, 8), nsid=nsid),
                    lambda: host.format(nsid), lambda: host.format(ALL),
                    lambda: host.delete_ns(nsid), host.sanitize):
        with refused(Status.WRITE_PROTECTED):
            attempt()
    host.flush(nsid)


@pytest.mark.smoke
def test_a_read_only_device_is_served_and_never_written(rig):
    below = rig.loop(2 * MIB)
    write_direct(below, 0, data := pattern(2 * MIB))
    drive = rig.drive(rig.mapped(f"0 4096 linear {below} 0", "--readonly"),
                      on=False)
    assert "read_only" in refusal(drive, "enable", 1, errno.EINVAL)
    drive["read_only"], drive["enable"] = 1, 1
    assert drive["status"] == "read_only"
    refusal(drive, "read_only", 0, errno.EBUSY)
    drive["perf/destroy_data"] = drive.nqn
    refusal(drive, "perf/calibrate", "pts", errno.EBUSY)

    with Manager(drive) as host:
        check_protected(host)
        host.set_feature(0x84, 0, nsid=1)
        check_protected(host)
        assert host.smart().critical_warning == 0
        host.shutdown()
    disk = rig.connect(drive).ns()
    assert (block_sysfs(disk) / "ro").read_text() == "1\n"
    assert same(read_direct(disk, 0, MIB), data[:MIB])
    assert same(whole(below), data)


def test_an_erasure_waits_while_the_drive_is_read_only(rig):
    drive = rig.drive(slow_device(rig, 4 * MIB, ms=10))
    write_direct(drive.device, 3 * MIB, b"\xEE" * MIB)
    with Manager(drive) as host:
        host.format()
    drive["enable"], drive["read_only"], drive["enable"] = 0, 1, 1
    pending = drive["erase_pending"]
    with Manager(drive) as host:
        assert host.read(8184, 8) == bytes(4096)
    assert (drive["erase_status"], drive["erase_pending"]) == ("held", pending)
    assert read_direct(drive.device, 4 * MIB - 512, 512) == b"\xEE" * 512
    drive["enable"], drive["read_only"], drive["enable"] = 0, 0, 1
    wait_for(lambda: drive["erase_status"] == "idle", "the zeroing")


def test_hosts_are_told_of_each_reason(rig, drive):
    host = manage(rig, drive)
    host.listen(NAMESPACE_NOTICES)
    rig.callback(sh, ["blockdev", "--setrw", drive.device])

    def set_device(flag):
        sh(["blockdev", flag, drive.device])
        return drive["status"]

    def set_spare(value):
        drive["health/available_spare"] = value

    for change, on, off in (
            (set_device, "--setro", "--setrw"), (set_spare, 0, 50),
            (lambda value: host.set_feature(0x84, value, nsid=1), 1, 0)):
        for value, protected in (on, 1), (off, 0):
            change(value)
            assert host.event() == Event.NAMESPACE
            assert host.changed_namespaces() == [1]
            assert host.id_ns().nsattr == protected
        host.write(0, bytes(512))

    drive["faults/inject"] = "plp_defect"
    assert (host.event(), host.id_ns().nsattr) == (Event.PANIC, 1)
    drive["recover"] = 1
    assert (host.event(), host.id_ns().nsattr) == (Event.NAMESPACE, 0)
    assert power_cycle(rig, drive, "plp_failure").id_ns().nsattr == 1


def test_a_host_protects_one_namespace_across_power_cycles(rig, drive):
    host = manage(rig, drive)
    assert host.id_ctrl().nwpc == 1
    host.partition(2048, 2048)
    host.write(0, data := pattern(4096), nsid=2)
    for value, nsid in (2, 2), (3, 2), (1, 0):
        with refused(Status.INVALID_FIELD):
            host.set_feature(0x84, value, nsid=nsid)
    host.set_feature(0x84, 1, nsid=2)

    host = power_cycle(rig, drive, "crash")
    check_protected(host, 2)
    assert host.read(0, 8, nsid=2) == data
    assert [host.get_feature(0x84, nsid=n).result for n in (1, 2)] == [0, 1]
    host.write(0, data), host.format(1)
    drive["host_admin"] = "monitor"
    with refused(Status.DENIED):
        host.set_feature(0x84, 0, nsid=2)


def test_linux_makes_its_disk_read_only_and_writable_again(rig, drive):
    host = rig.connect(drive)
    flag = block_sysfs(host.ns()) / "ro"
    for value in 1, 0:
        Passthru(host).set_feature(0x84, value, nsid=1)
        wait_for(lambda: int(flag.read_text()) == value, "the disk to follow")
    write_direct(host.ns(), 0, bytes(4096))

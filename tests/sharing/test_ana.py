# SPDX-License-Identifier: GPL-2.0
"""Asymmetric Namespace Access, which follows nvmet's ports."""
import errno
import struct
import threading

import pytest

from harness.block import pattern, read_direct, write_direct
from harness.kmsg import refusal
from harness.manager import manage
from harness.nvme import ALL, Io, Status, refused
from harness.rig import put, wait_for

pytestmark = pytest.mark.usefixtures("hooks_held")

ANA_NOTICES, ANA_EVENT = 1 << 11, 0x0C0302


def set_state(port, state, group=1):
    put(port / f"ana_groups/{group}/ana_state", state)


def ana_log(host):
    """The count of changes, the group, its state and its namespaces."""
    changes, groups, group, count, state, *nsids = struct.unpack(
        "<QH6xII8xB15x64I", host.get_log(0x0C, 304))
    assert groups == 1
    return changes, group, state, nsids[:count]


def test_each_state_of_the_port_shows_and_is_enforced(rig, drive):
    host, port = manage(rig, drive), drive.port("tcp")
    rig.export(drive, "tcp")
    elsewhere = manage(rig, drive)
    ctrl = host.id_ctrl()
    assert ctrl.cmic & 8 and ctrl.oaes & ANA_NOTICES and ctrl.anacap == 0x1F
    host.listen(ANA_NOTICES), elsewhere.listen(ANA_NOTICES)
    host.write(0, data := pattern(512))

    for changes, (name, code, status) in enumerate((
            ("non-optimized", 2, 0),
            ("inaccessible", 3, Status.ANA_INACCESSIBLE),
            ("persistent-loss", 4, Status.ANA_LOST),
            ("change", 15, Status.ANA_TRANSITION), ("optimized", 1, 0)), 1):
        set_state(port, name)
        reply = host.io(Io.FLUSH, 1)
        assert (reply.status, reply.dnr) == (status, False)
        assert host.io(Io.FLUSH, ALL).status == status
        for attempt in (lambda: host.read(0), lambda: host.write(1, data),
                        lambda: host.verify(0)):
            with refused(status):
                attempt()
        if status:
            with refused(status):
                host.format()
        assert host.event() == ANA_EVENT
        assert ana_log(host) == (changes, 1, code, [1])
        assert bool(host.id_ns().nuse) == (code not in (3, 4))
        assert elsewhere.read(0) == data
    assert elsewhere.quiet() and ana_log(elsewhere) == (0, 1, 1, [1])
    assert host.errors() == []


def test_a_drive_can_be_in_another_group(rig, drive):
    host, port = manage(rig, drive), drive.port("tcp")
    host.listen(ANA_NOTICES)
    for bad in 0, 129, "one":
        refusal(drive, "ana_group", bad, errno.EINVAL)
    drive["ana_group"] = 128
    assert host.event() == ANA_EVENT
    assert ana_log(host)[1:] == (128, 3, [1]) and host.id_ns().anagrpid == 128
    rig.mkdir(port / "ana_groups/128", ana_state="optimized")
    set_state(port, "inaccessible")
    assert host.read(0) == bytes(512)


@pytest.mark.smoke
def test_linux_fails_over_and_back_under_io(rig, drive):
    """As blktests' nvme/057 does"""
    paths = []
    for _ in range(2):
        host = rig.connect(drive)
        disk = host.ns()
        paths.append((drive.port("tcp"), next(host.sysfs.glob("nvme*n*"))))
        rig.export(drive, "tcp")
    stop, failures = threading.Event(), []

    def verify():
        try:
            for seed in range(10**9):
                write_direct(disk, 0, data := pattern(16384, seed))
                assert read_direct(disk, 0, 16384) == data
                if stop.is_set():
                    return
        except (OSError, AssertionError) as error:
            failures.append(error)

    def writes(path):
        return int((path / "stat").read_text().split()[4])

    worker = threading.Thread(target=verify)
    worker.start()
    try:
        for (port, path), (old_port, old_path) in paths, paths[::-1], paths:
            set_state(old_port, "inaccessible")
            set_state(port, "optimized")
            wait_for(lambda: (old_path / "ana_state").read_text() ==
                     "inaccessible\n", "the host to follow")
            start = writes(path)
            wait_for(lambda: failures or writes(path) > start + 2, "writes")
            before, start = writes(old_path), writes(path)
            wait_for(lambda: failures or writes(path) > start + 5, "writes")
            assert writes(old_path) == before
    finally:
        for port, _ in paths:
            set_state(port, "optimized")
        stop.set()
        worker.join()
    assert failures == []

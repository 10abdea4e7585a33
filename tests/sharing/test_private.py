# SPDX-License-Identifier: GPL-2.0
"""A private namespace is on one controller at a time."""
import copy
import struct

import pytest

from harness.backing import Valve
from harness.block import pattern, read_direct, write_direct
from harness.manager import NAMESPACE_NOTICES, Event, Manager, manage
from harness.nvme import Admin, Io, Passthru, Status, lbas, refused
from harness.rig import MIB, wait_for

pytestmark = pytest.mark.usefixtures("hooks_held")

OTHER = "nqn.2026-01.org.example:other"


@pytest.fixture
def paths(rig, drive):
    """The drive as seen at two ports. A private namespace is at the first."""
    with Manager(drive) as host:
        host.partition(2048)
    gone(drive)
    home = copy.deepcopy(drive)
    rig.export(drive, "tcp")
    return home, drive


def gone(drive, left=0):
    wait_for(lambda: len(drive["controllers"].splitlines()) == left,
             "a controller's end")


def test_it_moves_only_when_it_is_detached_first(rig, paths):
    first, second = (manage(rig, path) for path in paths)
    assert (first.ns_list(), second.ns_list()) == ([1], [])
    assert second.controller_list(0x12, 1) == [first.cntlid]
    with refused(Status.INVALID_NS):
        second.read(0)
    with refused(Status.NS_PRIVATE):
        second.attach(1)
    with refused(Status.NS_NOT_ATTACHED):
        second.detach(1)
    first.reset()
    first.write(0, data := pattern(512))

    second.detach(1, first.cntlid)
    with refused(Status.NS_PRIVATE):
        second.attach(1, first.cntlid, second.cntlid)
    second.attach(1)
    assert (first.ns_list(), second.read(0)) == ([], data)


def test_it_fails_over_and_stays_where_it_is_used(rig, paths):
    home, away = paths
    with Manager(home) as first:
        second = manage(rig, away)
        second.listen(NAMESPACE_NOTICES)
        first.write(0, data := pattern(512))
    assert second.event() == Event.NAMESPACE
    assert second.ns_list() == [1]
    with Manager(home) as first:
        assert (first.ns_list(), second.ns_list()) == ([1], [])
    gone(away, 1)

    assert second.read(0) == data
    assert manage(rig, home).ns_list() == []
    away["enable"], away["enable"] = 0, 1
    first, second = (manage(rig, path) for path in paths)
    assert (first.ns_list(), second.ns_list()) == ([], [1])


def test_another_host_can_take_it_once_no_controller_has_it(rig, paths):
    home, away = paths
    other = manage(rig, away, hostnqn=OTHER)
    with Manager(home) as first:
        first.write(0, data := pattern(512))
        with refused(Status.NS_PRIVATE):
            other.attach(1)
    gone(away, 1)
    assert other.ns_list() == []
    other.attach(1)
    assert other.read(0) == data
    assert manage(rig, home).ns_list() == []


def test_a_newcomer_at_the_same_port_sees_it_until_one_proves_alive(
        rig, paths):
    home = paths[0]
    old = manage(rig, home)
    old.write(0, data := pattern(512))
    old.listen(NAMESPACE_NOTICES)
    assert old.quiet()
    new = manage(rig, home)
    assert (new.ns_list(), old.event()) == ([1], Event.NAMESPACE)
    assert (old.changed_namespaces(), new.ns_list()) == ([1], [])

    newest = manage(rig, home)
    assert newest.read(0) == data
    with refused(Status.INVALID_NS):
        old.write(0, bytes(512))


def test_no_write_of_the_old_host_lands_after_a_detach(rig):
    valve = Valve(rig, rig.loop(4 * MIB))
    drive = rig.drive(valve.device)
    old, new = manage(rig, drive), manage(rig, drive, hostnqn=OTHER)
    old.partition(2048)
    wait_for(lambda: drive["erase_status"] == "idle", "the zeroing")
    valve.close()
    try:
        write = old.queues[1].submit(Io.WRITE, 1, b"\xAA" * 512, **lbas(0, 1))
        old.io(Io.READ, 2)
        detach = new.queues[0].submit(
            Admin.NS_ATTACHMENT, 1, struct.pack("<2H", 1, old.cntlid), 4096,
            cdw10=1)
        assert detach.poll(0.5) is None
    finally:
        valve.open()
    detach.wait().check()
    assert write.poll(5)


def test_a_fibre_channel_host_keeps_its_disk_through_a_reset(rig, paths):
    """It reconnects before the target has ended the old association."""
    drive = paths[1]
    rig.export(drive, "fc")
    host = rig.connect(drive, "fc")
    write_direct(disk := host.ns(), 0, data := pattern(4096))
    with open(disk, "rb"):
        for _ in range(2):
            host.reset()
            gone(drive, 1)
            assert (host.ns(), read_direct(disk, 0, 4096)) == (disk, data)


def test_linux_with_two_connections_to_one_port_keeps_its_disk(rig, paths):
    home = paths[0]
    first = rig.connect(home, reconnect_delay=3)
    write_direct(disk := first.ns(), 0, data := pattern(4096))
    second = rig.connect(home)
    wait_for(lambda: Passthru(second).ns_list() == [], "the offer to end")
    with open(disk, "rb"):
        home["power_cycle"] = "sudden"
        assert read_direct(disk, 0, 4096) == data
        assert (first.ns(), second.namespaces()) == (disk, {})


def test_linux_finds_it_on_the_other_path_once_it_gives_up(rig, paths):
    home, away = paths
    first = rig.connect(home, ctrl_loss_tmo=2)
    write_direct(first.ns(), 0, data := pattern(4096))
    second = rig.connect(away)
    (home.port("tcp") / "subsystems" / home.nqn).unlink()
    assert read_direct(second.ns(), 0, 4096) == data


def test_linux_keeps_its_disk_through_resets_and_follows_a_failover(
        rig, paths):
    home, away = paths
    first = rig.connect(home)
    disk = first.ns()
    second = rig.connect(away)
    write_direct(disk, 0, data := pattern(4096))
    with open(disk, "rb"):
        for upset in (first.reset, second.reset,
                      lambda: away.__setitem__("power_cycle", "sudden")):
            upset()
            wait_for(lambda: len(away["controllers"].splitlines()) == 2)
            first.wait_live(), second.wait_live()
            assert read_direct(disk, 0, 4096) == data
            assert (first.ns(), second.namespaces()) == (disk, {})
    first.disconnect()
    assert read_direct(second.ns(), 0, 4096) == data

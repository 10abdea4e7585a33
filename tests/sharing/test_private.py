# SPDX-License-Identifier: GPL-2.0
"""A private namespace is on one controller at a time."""
import copy

import pytest

from harness.block import pattern, read_direct, write_direct
from harness.manager import NAMESPACE_NOTICES, Event, Manager, manage
from harness.nvme import Status, refused
from harness.rig import wait_for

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

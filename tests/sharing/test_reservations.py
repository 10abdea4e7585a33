# SPDX-License-Identifier: GPL-2.0
"""Persistent reservations."""
import errno
import fcntl
import json
import os
import struct

import pytest

from harness.backing import Valve
from harness.block import pattern, read_direct, write_direct
from harness.kmsg import refusal
from harness.manager import cut_power
from harness.nvme import ALL, Io, Status, lbas, refused
from harness.reservations import (
    ACCESS, ACCESS_ALL, ACCESS_REGISTRANTS, CLEARED, IGNORE_KEY, NOTICE_EVENT,
    PERSIST, PREEMPT_AND_ABORT, RELEASED, REPLACE, TYPES, UNREGISTERED,
    VOLATILE, WRITE, WRITE_ALL, WRITE_REGISTRANTS, Node, host_id, host_nqn,
    nodes)
from harness.rig import MIB, sh, wait_for

pytestmark = pytest.mark.usefixtures("hooks_held")

ALL_IO, READS_ONLY = (0, 0), (0, Status.CONFLICT)
NO_IO = (Status.CONFLICT, Status.CONFLICT)


def test_each_type_admits_the_hosts_that_nvme_says(rig, drive):
    holder, member, stranger = nodes(rig, drive, 3)
    assert holder.id_ctrl().oncs & 1 << 5 and holder.id_ns().rescap == 0xFF
    holder.register(), member.register()
    second_path = rig.enter_context(Node(drive, 1))
    expected = {WRITE: (READS_ONLY, READS_ONLY), ACCESS: (NO_IO, NO_IO),
                WRITE_REGISTRANTS: (ALL_IO, READS_ONLY),
                ACCESS_REGISTRANTS: (ALL_IO, NO_IO),
                WRITE_ALL: (ALL_IO, READS_ONLY), ACCESS_ALL: (ALL_IO, NO_IO)}
    for kind in TYPES:
        holder.acquire(kind)
        assert holder.access() == second_path.access() == ALL_IO
        assert (member.access(), stranger.access()) == expected[kind]
        report = stranger.report()
        assert (report.kind, report.generation, report.hosts) == (
            kind, 2, [host_id(1), host_id(2)])
        assert report.holders == ([1, 2] if kind >= WRITE_ALL else [1])
        second_path.release(kind)
        assert member.access() == stranger.access() == ALL_IO
        assert member.notices() == [RELEASED] * (kind >= WRITE_REGISTRANTS)
    assert holder.notices() == stranger.notices() == []


def test_a_fenced_host_changes_nothing_by_any_command(rig, drive):
    holder, other = nodes(rig, drive, 2)
    holder.write(0, data := pattern(4096))
    holder.register().acquire(WRITE)
    for attempt in (lambda: other.write_zeroes(0, 8), other.flush,
                    lambda: other.dsm([(0, 8)]), other.format, other.sanitize,
                    lambda: other.uncorrectable(0),
                    lambda: other.copy(0, (100, 8)),
                    lambda: other.delete_ns(1), lambda: other.delete_ns(ALL),
                    lambda: other.detach(1, holder.cntlid),
                    lambda: other.set_feature(0x84, 1, nsid=1),
                    lambda: other.set_feature(0x83, 1, nsid=1)):
        with refused(Status.CONFLICT):
            attempt()
    other.verify(0), other.compare(0, data)
    holder.preempt(1, ACCESS)
    for attempt in (lambda: other.verify(0), lambda: other.compare(0, data)):
        with refused(Status.CONFLICT):
            attempt()
    assert holder.read(0, 8) == data
    holder.format()
    assert other.access() == NO_IO


def test_keys_are_checked_and_a_refusal_changes_nothing(rig, drive):
    one, two = nodes(rig, drive, 2)
    one.register().register().acquire(WRITE)
    one.acquire(WRITE)
    conflict, invalid = Status.CONFLICT, Status.INVALID_FIELD
    for status, attempt in (
            (conflict, lambda: one.send(Io.RESV_REGISTER, PERSIST, 9)),
            (conflict, lambda: one.send(Io.RESV_REGISTER, REPLACE, 9, key=8)),
            (conflict, lambda: one.unregister(key=8)),
            (conflict, lambda: one.acquire(ACCESS)),
            (conflict, lambda: one.release(WRITE, key=8)),
            (conflict, lambda: one.preempt(77, WRITE)),
            (conflict, lambda: two.unregister(IGNORE_KEY)),
            (conflict, lambda: two.preempt(1, WRITE)), (conflict, two.clear),
            (invalid, lambda: one.preempt(0, WRITE)),
            (invalid, lambda: one.release(ACCESS)),
            (invalid, lambda: one.acquire(0)),
            (invalid, lambda: one.acquire(7)),
            (invalid, lambda: one.register(1 << 30)),
            (invalid, lambda: one.send(Io.RESV_REGISTER, 3)),
            (invalid, lambda: one.send(Io.RESV_RELEASE, 1 | IGNORE_KEY)),
            (Status.INVALID_NS, lambda: one.register(nsid=ALL)),
            (Status.SGL_LENGTH,
             lambda: one.io(Io.RESV_REGISTER, 1, bytes(8)).check()),
            (Status.HOST_ID_FORMAT,
             lambda: one.io(Io.RESV_REPORT, 1, length=4).check())):
        with refused(status):
            attempt()
    report = two.report()
    assert (report.generation, report.kind, report.keys, report.persists) == (
        2, WRITE, [1], 0)

    two.register().release(WRITE)
    with refused(conflict):
        two.acquire(WRITE)
    one.send(Io.RESV_REGISTER, REPLACE | IGNORE_KEY, 9, key=8)
    assert two.report().holders == [9]
    one.unregister(key=9)
    assert (two.report().kind, two.access()) == (0, ALL_IO)


def test_preempting_takes_over_and_tells_the_others(rig, drive):
    one, two, three = (node.register() for node in nodes(rig, drive, 3))
    one.acquire(WRITE)
    assert one.quiet()
    two.preempt(1, ACCESS)
    assert one.event() == NOTICE_EVENT
    assert one.notice() == (1, UNREGISTERED, 0, 1)
    assert (three.notices(), two.notices()) == ([RELEASED], [])
    report = one.report()
    assert (report.kind, report.keys, report.holders, report.generation) == (
        ACCESS, [2, 3], [2], 4)

    one.register().preempt(3, WRITE)
    assert (three.notices(), one.report().holders) == ([UNREGISTERED], [2])
    two.preempt(2, WRITE_ALL)
    two.unregister()
    assert (one.report().holders, two.access()) == ([1], READS_ONLY)
    three.register().preempt(0, WRITE_REGISTRANTS)
    assert (one.notices(), one.report().keys) == ([RELEASED, UNREGISTERED],
                                                  [3])
    one.register(), three.unregister()
    assert (one.notices(), one.report().kind) == ([RELEASED], 0)
    two.register().clear()
    assert (one.notices(), one.report().keys) == ([CLEARED], [])


def test_notices_can_be_masked_and_lost_ones_are_counted(rig, drive):
    one, two = (node.register() for node in nodes(rig, drive, 2))

    def release():
        one.acquire(WRITE_ALL), one.release(WRITE_ALL)

    two.set_feature(0x82, 1 << RELEASED, nsid=1)
    assert two.get_feature(0x82, nsid=1).result == 1 << RELEASED
    release()
    assert two.notice() == (0, 0, 0, 0)
    with refused(Status.INVALID_FIELD):
        two.set_feature(0x82, 1, nsid=1)
    with refused(Status.INVALID_FIELD):
        two.get_feature(0x82, nsid=ALL)
    two.set_feature(0x82, 0, nsid=ALL)
    for _ in range(66):
        release()
    assert [two.notice()[::2] for _ in range(64)] == [
        *((count, 64 - count) for count in range(1, 64)), (66, 0)]


@pytest.mark.parametrize("how", ["sudden", "crash"])
def test_only_what_is_to_persist_outlasts_a_power_loss(rig, drive, how):
    with Node(drive, 1) as one, Node(drive, 2) as two:
        one.partition(2048, 2048, 2048, shared=True)
        for nsid, flags in (1, PERSIST), (2, PERSIST), (3, 0):
            one.attach(nsid, two.cntlid)
            one.register(flags, nsid=nsid).acquire(ACCESS, nsid=nsid)
        one.register(VOLATILE, nsid=2)
        one.set_feature(0x83, 1, nsid=3)
        one.subsystem_reset()
    with Node(drive, 2) as two:
        assert [two.access(nsid) for nsid in (1, 2, 3)] == [NO_IO] * 3
    cut_power(drive, how)
    one, two = nodes(rig, drive, 2)
    assert [two.access(nsid) for nsid in (1, 2, 3)] == [NO_IO, ALL_IO, NO_IO]
    assert [one.get_feature(0x83, nsid=n).result for n in (1, 2)] == [1, 0]
    assert drive["registrants"].splitlines() == [
        f"{nsid} {host_id(1)} 0x1 exclusive_access" for nsid in (1, 3)]

    refusal(drive, "registrants", "clear 4", errno.ENOENT)
    refusal(drive, "registrants", "clear", errno.EINVAL)
    drive["registrants"] = "clear 1"
    assert (two.access(), one.notices()) == (ALL_IO, [CLEARED])
    one.delete_ns(3)
    one.attach(one.create_ns(8, shared=True), two.cntlid)
    assert (two.access(3), drive["registrants"]) == (ALL_IO, "")


def test_no_write_of_the_victim_lands_after_preempt_and_abort(rig):
    valve = Valve(rig, rig.loop(4 * MIB))
    drive = rig.drive(valve.device)
    victim, winner = (node.register() for node in nodes(rig, drive, 2))
    victim.acquire(WRITE)
    # A marked range sends writes through the workers, of which there are 32.
    drive["faults/media"] = "slow 1 0 64 1"
    valve.close()
    try:
        writes = [victim.queues[1].submit(Io.WRITE, 1, b"\xAA" * 512,
                                          **lbas(lba, 1)) for lba in range(40)]
        victim.report()
        preempt = winner.start(Io.RESV_ACQUIRE, PREEMPT_AND_ABORT | WRITE << 8,
                               1)
        wait_for(lambda: drive["registrants"].count("0x") == 1, "the change")
        own = winner.queues[1].submit(Io.WRITE, 1, b"\xBB" * 512,
                                      **lbas(100, 1))
        assert preempt.poll(0.3) is None
    finally:
        valve.open()
    preempt.wait().check(), own.wait().check()
    after = winner.read(0, 40)
    statuses = [write.wait().status for write in writes]
    assert statuses.count(Status.CONFLICT) >= 8
    assert after == winner.read(0, 40) == b"".join(
        bytes(512) if status else b"\xAA" * 512 for status in statuses)


def test_a_drive_can_be_without_reservations(rig, drive):
    with Node(drive, 1) as one:
        one.register(PERSIST).acquire(ACCESS)
    refusal(drive, "reservations", 0, errno.EBUSY)
    drive["enable"], drive["reservations"], drive["enable"] = 0, 0, 1
    with Node(drive, 2) as two:
        assert (two.id_ctrl().oncs & 1 << 5, two.id_ns().rescap) == (0, 0)
        assert two.access() == ALL_IO
        with refused(Status.INVALID_OPCODE):
            two.register()
        with refused(Status.INVALID_FIELD):
            two.notice()


# The ioctls of linux/pr.h, and its numbers for two types
IOC_REGISTER, IOC_RESERVE, IOC_RELEASE = 0x401870C8, 0x401070C9, 0x401070CA
IOC_PREEMPT_ABORT, IOC_CLEAR = 0x401870CC, 0x401070CD
PR_WRITE_EXCLUSIVE, PR_EXCLUSIVE_ACCESS, PR_CONFLICT = 1, 2, 0x18


def pr_ioctl(device, request, *fields):
    layout = "<QQI4x" if len(fields) == 3 else "<QI4x"
    fd = os.open(device, os.O_RDWR)
    try:
        return fcntl.ioctl(fd, request,
                           bytearray(struct.pack(layout, *fields)))
    finally:
        os.close(fd)


@pytest.mark.smoke
def test_linux_fences_and_is_fenced_through_its_ioctls(rig, drive):
    """Linux would join two hosts of one kernel into one disk, so they take
    turns, and a raw host stands by."""
    def fenced(attempt, *args):
        with pytest.raises(OSError) as error:
            attempt(*args)
        return error.value.errno == errno.EBADE

    first = rig.connect(drive, hostnqn=host_nqn(1))
    other = rig.enter_context(Node(drive, 3))
    disk = first.ns()
    assert pr_ioctl(disk, IOC_REGISTER, 0, 1, 0) == 0
    assert pr_ioctl(disk, IOC_RESERVE, 1, PR_WRITE_EXCLUSIVE) == 0
    write_direct(disk, 0, data := pattern(4096))
    assert other.access() == READS_ONLY
    first.disconnect()

    cut_power(drive, "sudden")
    disk = rig.connect(drive, hostnqn=host_nqn(2)).ns()
    assert fenced(write_direct, disk, 0, bytes(4096))
    assert read_direct(disk, 0, 4096) == data
    assert pr_ioctl(disk, IOC_REGISTER, 0, 2, 0) == 0
    assert pr_ioctl(disk, IOC_RESERVE, 2, PR_WRITE_EXCLUSIVE) == PR_CONFLICT
    assert pr_ioctl(disk, IOC_PREEMPT_ABORT, 2, 1, PR_EXCLUSIVE_ACCESS) == 0
    write_direct(disk, 0, bytes(4096))
    other = rig.enter_context(Node(drive, 1))
    assert other.access() == NO_IO
    assert pr_ioctl(disk, IOC_RELEASE, 2, PR_EXCLUSIVE_ACCESS) == 0

    other.register().acquire(ACCESS)
    assert fenced(read_direct, disk, 0, 4096)
    assert pr_ioctl(disk, IOC_CLEAR, 2, 0) == 0
    assert (other.notices(), drive["registrants"]) == ([CLEARED], "")


@pytest.mark.kernels("lts")
def test_nvme_cli_goes_through_a_reservations_life(rig, drive):
    """The steps of blktests' nvme/054, and a second host"""
    host = rig.connect(drive, hostnqn=host_nqn(4))

    def after(*commands):
        out = sh(" && ".join(
            f"nvme resv-{command} {host.ns()} >&2" for command in commands) +
            f" && nvme resv-report {host.ns()} --eds -o json").stdout
        report = json.loads(out)
        return report["gen"], report["rtype"], [
            (entry["cntlid"], entry["rcsts"], entry["rkey"])
            for entry in report["regctlext"]]

    assert after("register --nrkey=4 --rrega=0",
                 "register --crkey=4 --nrkey=5 --rrega=2") == (
        2, 0, [(0xFFFF, 0, 5)])
    assert after("register --crkey=5 --rrega=1",
                 "register --nrkey=4 --rrega=0",
                 "acquire --crkey=4 --rtype=1 --racqa=0",
                 "acquire --crkey=4 --prkey=4 --rtype=2 --racqa=1") == (
        5, 2, [(0xFFFF, 1, 4)])
    rig.enter_context(Node(drive, 1)).register().preempt(4, WRITE)
    assert host.json("resv-notif-log")["rn_log_type"] == UNREGISTERED
    assert after("register --nrkey=4 --rrega=0",
                 "release --crkey=4 --rrela=1") == (9, 0, [])

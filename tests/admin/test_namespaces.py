# SPDX-License-Identifier: GPL-2.0
"""Namespace Management and Attachment (OCP section 4.4.1)."""
import time

import pytest

from harness.backing import only, same, slow_device, whole
from harness.block import pattern, read_direct, write_direct
from harness.manager import NAMESPACE_NOTICES, Event, manage, power_cycle
from harness.nvme import (ALL, ID_NS, Admin, Io, Status, decode, lbas,
                          refused)
from harness.rig import MIB, wait_for

pytestmark = pytest.mark.usefixtures("hooks_held")

OTHER = "nqn.2026-01.org.example:other"
ALLOCATED_LIST, ALLOCATED, ATTACHED_TO, CONTROLLERS = range(0x10, 0x14)


@pytest.fixture
def drive(rig):
    return rig.drive(rig.loop(2 * MIB))


@pytest.fixture
def host(rig, drive):
    """With no namespaces"""
    host = manage(rig, drive)
    host.delete_ns(1)
    return host


def test_identify_follows_creation_attachment_and_deletion(host):
    """NVMe-AD-3, NVMe-AD-4, NSM-1, NSM-2, NVMe-CFG-7, NVMe-CFG-8"""
    def capacities():
        ctrl = host.id_ctrl()
        return ctrl.tnvmcap, ctrl.unvmcap

    assert host.id_ctrl().oacs & 8
    assert capacities() == (2 * MIB, 2 * MIB)
    common = host.id_ns(ALL)
    assert (common.nsze, common.lbads0, common.lbads1) == (0, 9, 12)

    assert host.create_ns(1001) == 1
    assert host.create_ns(10, flbas=1, shared=True) == 2
    assert host.create_ns(1) == 3
    assert capacities() == (2 * MIB, 2 * MIB - (126 + 10 + 1) * 4096)
    made = [decode(ID_NS, host.identify(ALLOCATED, n)) for n in (1, 2, 3)]
    assert [(ns.nsze, ns.ncap, ns.nuse, ns.flbas, ns.nmic, ns.nvmcap)
            for ns in made] == [(1001, 1001, 0, 0, 0, 126 * 4096),
                                (10, 10, 0, 1, 1, 40960),
                                (1, 1, 0, 0, 0, 4096)]
    assert len({ns.nguid for ns in made} | {ns.eui64 for ns in made}) == 6
    assert host.ns_list(ALLOCATED_LIST) == [1, 2, 3]
    assert host.ns_list(ALLOCATED_LIST, after=1) == [2, 3]
    assert host.ns_list() == [] and only(host.identify(0, 1))
    assert only(host.identify(ALLOCATED, 4))
    with refused(Status.INVALID_NS):
        host.read(0)

    host.attach(1)
    host.attach(3)
    assert (host.ns_list(), host.ns_list(after=1)) == ([1, 3], [3])
    assert host.id_ns(1).raw == made[0].raw
    host.write(1000, pattern(512))
    with refused(Status.LBA_RANGE):
        host.write(1001, pattern(512))

    host.delete_ns(1)
    assert (host.ns_list(), host.ns_list(ALLOCATED_LIST)) == ([3], [2, 3])
    assert host.create_ns(8) == 1
    assert decode(ID_NS, host.identify(ALLOCATED, 1)).nguid != made[0].nguid
    assert host.ns_list() == [3]
    host.delete_ns(ALL)
    assert capacities() == (2 * MIB, 2 * MIB)
    host.delete_ns(ALL)


def test_each_mistake_has_its_status(host):
    for status, mistake in (
            (Status.NS_NO_CAPACITY, lambda: host.create_ns(4097)),
            (Status.NS_NO_CAPACITY, lambda: host.create_ns(2**55 + 8)),
            (Status.INVALID_FIELD, lambda: host.create_ns(0)),
            (Status.INVALID_FIELD, lambda: host.create_ns(8, ncap=9)),
            (Status.NO_THIN_PROVISIONING, lambda: host.create_ns(8, ncap=7)),
            (Status.INVALID_FORMAT, lambda: host.create_ns(8, flbas=2)),
            (Status.INVALID_FORMAT, lambda: host.create_ns(8, dps=1)),
            (Status.INVALID_FIELD, lambda: host.delete_ns(1)),
            (Status.INVALID_NS, lambda: host.delete_ns(0)),
            (Status.INVALID_NS, lambda: host.delete_ns(65)),
            (Status.INVALID_FIELD, lambda: host.attach(1)),
            (Status.INVALID_NS, lambda: host.attach(65)),
            (Status.SUCCESS, lambda: host.create_ns(8)),
            (Status.INVALID_FIELD, lambda: host.attach(1, select=2)),
            (Status.INVALID_FIELD,
             lambda: host.admin(Admin.NS_MANAGEMENT, 1, cdw10=2).check()),
            (Status.NS_NOT_ATTACHED, lambda: host.detach(1)),
            (Status.CONTROLLER_LIST, lambda: host.attach(1, 0xFFF0)),
            (Status.SUCCESS, lambda: host.attach(1)),
            (Status.NS_ALREADY_ATTACHED, lambda: host.attach(1))):
        with refused(status):
            mistake()
    assert [host.create_ns(1) for _ in range(63)] == list(range(2, 65))
    with refused(Status.NS_NO_ID):
        host.create_ns(1)


def test_a_private_namespace_has_one_host_and_a_shared_one_many(
        rig, drive, host):
    other = manage(rig, drive, hostnqn=OTHER)
    both = [host.cntlid, other.cntlid]
    assert host.controller_list(CONTROLLERS) == both
    assert host.controller_list(CONTROLLERS, least=other.cntlid) == both[1:]
    private, shared = host.create_ns(8), host.create_ns(8, shared=True)
    host.attach(private, other.cntlid)
    with refused(Status.NS_PRIVATE):
        host.attach(private)
    host.attach(shared, *both)
    assert host.controller_list(ATTACHED_TO, private) == both[1:]
    assert host.controller_list(ATTACHED_TO, shared) == both

    other.write(0, pattern(512, 1), private)
    other.write(0, pattern(512, 2), shared)
    assert host.read(0, nsid=shared) == pattern(512, 2)
    with refused(Status.INVALID_NS):
        host.read(0, nsid=private)
    host.detach(private, other.cntlid)
    host.attach(private)
    assert host.read(0, nsid=private) == pattern(512, 1)
    with refused(Status.INVALID_NS):
        other.read(0, nsid=private)


def test_a_change_is_announced_to_the_hosts_that_it_concerns(rig, drive, host):
    other, sibling = (manage(rig, drive, hostnqn=OTHER) for _ in range(2))
    assert host.id_ctrl().oaes & NAMESPACE_NOTICES
    for listener in host, other, sibling:
        listener.changed_namespaces()
        listener.listen(NAMESPACE_NOTICES)
    for _ in range(3):
        host.create_ns(8, shared=True)
    assert other.quiet()

    host.attach(3, other.cntlid)
    assert other.event() == sibling.event() == Event.NAMESPACE
    host.attach(1, other.cntlid)
    assert other.quiet() and host.quiet()
    assert other.changed_namespaces() == [1, 3]
    assert other.changed_namespaces() == host.changed_namespaces() == []

    for change, nsid in ((lambda: host.detach(3, other.cntlid), 3),
                         (lambda: host.delete_ns(1), 1)):
        assert other.quiet()
        change()
        assert other.event() == Event.NAMESPACE
        assert other.changed_namespaces() == [nsid]
    assert sibling.changed_namespaces() == [1, 3]


def test_scattered_free_space_makes_one_namespace_with_no_old_data(
        drive, host):
    host.partition(*[256] * 16)
    for nsid in range(1, 17):
        host.fill(bytes([nsid]) * (128 << 10), nsid)
    for nsid in range(2, 17, 2):
        host.delete_ns(nsid)
    with refused(Status.NS_NO_CAPACITY):
        host.create_ns(2049)
    assert host.create_ns(2048) == 2
    host.attach(2)
    assert host.id_ctrl().unvmcap == 0 and only(host.contents(2))

    data = bytearray(pattern(MIB))
    host.write(0, data, nsid=2)
    host.write_zeroes(250, 300, nsid=2)
    data[250 * 512:550 * 512] = bytes(300 * 512)
    assert same(host.contents(2), data)
    host.compare(0, data, nsid=2)
    host.dsm([(0, 2048)], nsid=2)
    assert host.id_ns(2).nuse == 0
    for nsid in range(1, 17, 2):
        assert only(host.contents(nsid), bytes([nsid]))
        assert host.id_ns(nsid).nuse == 256


def test_a_new_namespace_hides_old_data_before_the_device_is_zeroed(rig):
    device = slow_device(rig, 64 * MIB)
    write_direct(device, 63 * MIB, pattern(4096))
    drive = rig.drive(device)
    manage(rig, drive).partition(131072)
    host = power_cycle(rig, drive, "crash")
    assert only(host.read(63 * 2048, 8))
    host.compare(63 * 2048, bytes(4096))
    assert read_direct(device, 63 * MIB, 4096) == pattern(4096)


@pytest.mark.kernels("lts")
def test_create_and_delete_answer_in_time_on_100_tebibytes(rig):
    """CTO-1"""
    host = manage(rig, rig.drive(rig.null_blk(100 << 40, memory_backed=0)))
    for command in (lambda: host.delete_ns(1),
                    lambda: host.create_ns(100 << 31),
                    lambda: host.attach(1), lambda: host.delete_ns(1)):
        start = time.monotonic()
        command()
        assert time.monotonic() - start < 10


def test_writes_to_a_deleted_namespace_never_reach_its_successor(rig):
    drive = rig.drive(slow_device(rig, MIB, ms=10))
    host, writer = manage(rig, drive), manage(rig, drive)
    writes = [writer.queues[1].submit(Io.WRITE, 1, pattern(4096),
                                      **lbas(8 * n, 8)) for n in range(48)]
    writes[0].wait().check()
    host.delete_ns(1)
    host.create_ns(2048)
    assert {write.wait().status for write in writes} <= {
        Status.SUCCESS, Status.INVALID_NS}
    host.attach(1)
    wait_for(lambda: drive["namespaces"].endswith("ready"), "the zeroing")
    assert only(host.contents()) and host.id_ns().nuse == 0


@pytest.mark.parametrize("kind", ["sudden", "crash"])
def test_namespaces_and_attachments_outlast_a_power_loss(rig, drive, kind):
    host, other = manage(rig, drive), manage(rig, drive, hostnqn=OTHER)
    host.detach(1, other.cntlid)
    assert power_cycle(rig, drive, kind, hostnqn=OTHER).ns_list() == []
    host, other = manage(rig, drive), manage(rig, drive, hostnqn=OTHER)
    assert host.ns_list() == [1]

    host.partition(100, 200, 300)
    host.delete_ns(1)
    host.detach(3)
    host.attach(3, other.cntlid)
    host.write(199, pattern(512), nsid=2)
    identities = host.identify(3, 2), other.identify(3, 3)

    other = power_cycle(rig, drive, kind, hostnqn=OTHER)
    host = manage(rig, drive)
    assert (host.ns_list(), other.ns_list()) == ([2], [3])
    assert (host.identify(3, 2), other.identify(3, 3)) == identities
    assert same(host.contents(2), bytes(199 * 512) + pattern(512))


@pytest.mark.smoke
def test_nvme_cli_resizes_a_namespace_and_the_kernel_follows(rig, drive):
    """NSM-1, NSM-2, UTIL-1"""
    host = rig.connect(drive)
    write_direct(host.ns(), 0, pattern(4096))
    host.nvme("detach-ns", "-n", 1)
    wait_for(lambda: not host.namespaces(), "the block device to go")
    host.nvme("delete-ns", "-n", 1)
    made = host.nvme("create-ns", "--nsze", 301, "--ncap", 301,
                     "--block-size", 4096)
    assert made.stdout.split()[-1].endswith("1")
    host.nvme("attach-ns", "-n", 1)
    assert same(whole(host.ns()), bytes(301 * 4096))
    assert host.json("list-ns", "--all")["nsid_list"] == [{"nsid": 1}]

# SPDX-License-Identifier: GPL-2.0
"""Identify: the controller, the namespace, the lists and the descriptors."""
import uuid

import pytest

from harness.nvme import ALL, Status, number, refused
from harness.rig import MIB, put
from harness.tcp import VS, connect

pytestmark = pytest.mark.usefixtures("hooks_held")

OCP_UUID = bytes.fromhex("C194D55BE0944794A21D29998F56BE6F")


def descriptors(client):
    data, found = client.identify(3, 1), {}
    while data[0]:
        found[data[0]], data = data[4:4 + data[1]], data[4 + data[1]:]
    assert not any(data)
    return found


@pytest.mark.smoke
def test_the_controller_is_a_cloud_ssd_on_nvmets_transport(rig):
    drive = rig.drive(transport=None)
    put(drive.subsystem / "attr_model", "Model 7")
    put(drive.subsystem / "attr_serial", "0123abcd")
    rig.export(drive, "tcp")
    client = connect(rig, drive)
    ctrl, stock = client.id_ctrl(), connect(rig, rig.stock()).id_ctrl()

    assert (ctrl.mn, ctrl.sn, ctrl.fr) == ("Model 7", "0123abcd", "1.0")
    assert (ctrl.subnqn, ctrl.cntlid) == (drive.nqn, client.cntlid)
    for name in ("ioccsz", "iorcsz", "sgls", "kas", "cntrltype"):
        assert getattr(ctrl, name) == getattr(stock, name), name
    assert ctrl.ver == client.get_property(VS) == 0x10400
    assert 4096 << ctrl.mdts == MIB
    assert (ctrl.nn, ctrl.aerl, ctrl.elpe) == (64, 3, 63)
    assert ctrl.mnan in (0, 64)
    assert ctrl.tnvmcap == 64 * MIB and ctrl.unvmcap == 0
    assert (ctrl.wctemp, ctrl.cctemp) == (273 + 77, 273 + 85)
    # Format, firmware, namespaces, self-test and Get LBA Status
    assert ctrl.oacs == 0x21E
    # Compare, Write Uncorrectable, DSM, Write Zeroes, SV, reservations,
    # Timestamp, Verify and Copy
    assert ctrl.oncs == 0x1FF
    # Effects, offsets and telemetry; the UUID list
    assert ctrl.lpa & 0x0E == 0x0E and ctrl.ctratt & 1 << 9
    # Namespace, firmware and ANA notices
    assert (ctrl.oaes, ctrl.cmic) == (0xB00, stock.cmic)
    assert (ctrl.fuses, ctrl.nwpc, ctrl.apsta) == (0, 1, 0)
    assert ctrl.raw[3072:3088] == b"nvmet-cloud".ljust(16, b"\0")


def test_the_power_states_are_those_of_pwr_2(client):
    ctrl = client.id_ctrl()
    states = [ctrl.raw[2048 + 32 * n:2080 + 32 * n] for n in range(32)]
    assert ctrl.npss == 8
    assert [number(state, 0, 2) / 100 for state in states[:9]] == [
        35, 25, 20, 18, 16, 14, 12, 10, 8.25]
    for state in states[:9]:
        assert state[3] == 0, "operational, and counted in centiwatts"
        assert ALL not in (number(state, 4, 4), number(state, 8, 4))
    assert not any(b"".join(states[9:]))


def test_the_factory_namespace_covers_the_device(rig, client):
    ns = client.id_ns()
    assert ns.nsze == ns.ncap == ns.nuse == 64 * MIB // 512
    assert (ns.flbas, ns.nlbaf, ns.lbads0, ns.lbads1) == (0, 1, 9, 12)
    assert ns.nsfeat & 0x10 and (ns.npwg, ns.npwa) == (0, 0)
    assert ns.fpi == 0x80 and ns.nmic == 1
    assert (ns.anagrpid, ns.nsattr) == (1, 0)
    assert client.id_ns(ALL).lbads0 == 9

    big = connect(rig, rig.drive(block_size=4096, blank=1)).id_ns()
    assert (big.flbas, big.nlbaf, big.lbads0, big.lbads1) == (0, 1, 12, 9)
    assert (big.nsze, big.nuse, big.npwg) == (64 * MIB // 4096, 0, 0)
    only = connect(rig, rig.drive(rig.loop(block_size=4096))).id_ns()
    assert (only.nlbaf, only.lbads0) == (0, 12)


def test_a_namespaces_identifiers_are_unique_and_last(rig, drive, client):
    found, raw = descriptors(client), client.identify(0, 1)
    assert (found[1], found[2]) == (raw[120:128], raw[104:120])
    assert len(found[3]) == 16 and all(any(found[n]) for n in (1, 2, 3))
    drive["power_cycle"] = "sudden"
    assert descriptors(connect(rig, drive)) == found

    chosen = uuid.uuid4()
    other = descriptors(connect(rig, rig.drive(namespace_uuid=chosen)))
    assert other[3] == chosen.bytes
    assert other[1] != found[1] and other[2] != found[2]


def test_the_lists_name_the_namespace_and_the_controllers(rig, drive, client):
    other = connect(rig, drive, hostnqn="nqn.2026-01.org.example:other")
    for cns in (0x02, 0x10):
        assert client.ns_list(cns) == [1]
        assert client.ns_list(cns, after=1) == []
    assert client.identify(0x11, 1) == client.identify(0, 1)
    assert client.identify(0, 2) == client.identify(0x11, 2) == bytes(4096)

    for cns, nsid in ((0x12, 1), (0x13, 0)):
        for first, expected in ((0, [2, client.cntlid, other.cntlid]),
                                (other.cntlid, [1, other.cntlid, 0])):
            data = client.identify(cns, nsid, cntid=first)
            assert [number(data, at, 2) for at in (0, 2, 4)] == expected


def test_the_uuid_list_has_the_ocp_uuid_at_index_1(client):
    assert client.identify(0x17) == (bytes(48) + OCP_UUID).ljust(4096, b"\0")


def test_identify_refuses_what_it_does_not_know(client):
    assert client.identify(5, 1) == client.identify(6) == bytes(4096)
    for cns in (0x04, 0x14, 0x15, 0x16, 0x1C, 0xFF):
        with refused(Status.INVALID_FIELD):
            client.identify(cns)
    # The zoned command set
    for cns in (5, 6):
        with refused(Status.INVALID_FIELD):
            client.identify(cns, 6 - cns, cdw11=2 << 24)
    for cns, nsid in ((0, 0), (0, 65), (3, 0), (3, 65), (2, ALL),
                      (2, ALL - 1)):
        with refused(Status.INVALID_NS):
            client.identify(cns, nsid)
    assert client.admin(6, length=512, cdw10=1).status == Status.SGL_LENGTH

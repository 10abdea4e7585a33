# SPDX-License-Identifier: GPL-2.0
"""SMART for each namespace, and the endurance group's log."""
import struct

import pytest

from harness.manager import manage, power_cycle
from harness.nvme import ALL, Admin, Status, decode, refused

pytestmark = pytest.mark.usefixtures("hooks_held")

ENDURANCE = dict(
    warning=(0, 1), spare=(3, 1), threshold=(4, 1), used=(5, 1),
    estimate=(32, 16), read=(48, 16), written=(64, 16), media=(80, 16),
    reads=(96, 16), writes=(112, 16), errors=(128, 16), entries=(144, 16))


def traffic(host, nsid):
    log = host.smart(nsid=nsid)
    return (log.host_read_commands, log.data_units_read,
            log.host_write_commands, log.data_units_written)


def test_each_namespace_has_its_own_traffic(rig, drive):
    host = manage(rig, drive)
    assert host.id_ctrl().lpa & 1
    drive["health/data_units_read"] = 50
    assert traffic(host, 1) == traffic(host, ALL) == (0, 50, 0, 0)

    host.partition(4096, 4096)
    host.fill(bytes(1 << 20), nsid=2)
    host.read(0)
    host = power_cycle(rig, drive)
    drive["enable"], drive["enable"] = 0, 1
    host = manage(rig, drive)
    assert [traffic(host, nsid) for nsid in (1, 2, ALL)] == [
        (1, 1, 0, 0), (0, 0, 4, 3), (1, 51, 4, 3)]
    assert host.smart(nsid=2).power_cycles == 3
    host.delete_ns(2)
    host.attach(host.create_ns(8))
    assert traffic(host, 2) == (0, 0, 0, 0)


def test_the_endurance_log_agrees_with_smart_in_its_own_units(rig):
    """SMART-25"""
    drive = rig.drive(
        health__data_units_read=1954, health__data_units_written=2**64 - 1,
        health__media_bytes_written=3 * 10**9, health__host_read_commands=5,
        health__host_write_commands=6, health__media_errors=7,
        health__error_log_entries=8, health__percentage_used=101,
        health__available_spare=9, health__endurance_estimate=7 * 10**15)
    host = manage(rig, drive)

    def read(group):
        return host.admin(Admin.GET_LOG, ALL, length=512, cdw11=group << 16,
                          cdw10=0x09 | 127 << 16).check().data

    assert host.id_ns().endgid == 1
    assert struct.unpack_from("<3H", host.identify(0x19)) == (1, 1, 0)
    log = vars(decode(ENDURANCE, read(1)))
    assert {name: log[name] for name in ENDURANCE} == dict(
        warning=5, spare=9, threshold=10, used=101, estimate=7 * 10**6,
        read=2, written=-(-(2**64 - 1) * 512000 // 10**9), media=3, reads=5,
        writes=6, errors=7, entries=8)
    with refused(Status.INVALID_FIELD):
        read(2)

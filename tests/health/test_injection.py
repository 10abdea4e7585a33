# SPDX-License-Identifier: GPL-2.0
"""Arming panics with feature C0h and configfs (OCP 4.11.1 and 4.11.2)."""
import collections
import errno

import pytest

from harness.kmsg import refusal
from harness.manager import Event, injection, manage, power_cycle
from harness.nvme import (CAPABILITIES, DEFAULT, SAVED, Io, Passthru, Status,
                          lbas, refused)

pytestmark = pytest.mark.usefixtures("hooks_held")


def armed(host):
    reply = host.get_feature(0xC0, length=4096)
    assert not any(reply.data[32 * reply.result:])
    return [reply.data[32 * i:32 * i + 32] for i in range(reply.result)]


def test_127_entries_are_kept_replaced_and_cleared(rig, drive):
    """ERRI-1 to ERRI-4, SERRI-9, SERRI-14, GERRI-1, GERRI-2, GETF-1"""
    host = manage(rig, drive)
    assert armed(host) == []
    entries = [injection(i % 10 + 1, 1000 - i) for i in range(127)]
    host.inject(*entries)
    assert armed(host) == entries
    assert len(drive["faults/inject"].split()) == 127
    assert host.get_feature(0xC0, length=4064).data == b"".join(entries)
    assert host.get_feature(0xC0).result == 127
    for select in DEFAULT, SAVED:
        reply = host.get_feature(0xC0, select, length=4096)
        assert (reply.result, any(reply.data)) == (0, False)
    assert host.get_feature(0xC0, CAPABILITIES).result == 0b100

    host.inject(bytes(32), injection(2, 7), injection(3, 0, flags=2))
    assert armed(host) == [injection(2, 7)]
    assert drive["faults/inject"] == "nand_hang:7"
    host.set_feature(0xC0, 0)
    assert armed(host) == []
    for _ in range(8):
        host.read(0)
    assert host.recovery().panic_id == 0


def test_a_bad_list_is_refused_whole_and_the_old_one_stays(rig, drive):
    """ERRI-5, ERRIE-1, ERRIEDP-1, SERRI-10, SERRI-13"""
    host = manage(rig, drive)
    host.inject(injection(1, 5))
    for bad in injection(0), injection(11), injection(0x101), \
            injection(1, flags=1):
        with refused(Status.INVALID_FIELD):
            host.inject(injection(4), bad)
    with refused(Status.INVALID_FIELD):
        host.inject(*[injection(4)] * 128)
    with refused(Status.NOT_SAVEABLE):
        host.set_feature(0xC0, 1, save=True, data=injection(4))
    with refused(Status.SGL_LENGTH):
        host.set_feature(0xC0, 2, data=injection(4))
    for bad in "4 bogus", "0", "11", "4:65536", "4:-1", "4:", "4:1 " * 128:
        refusal(drive, "faults/inject", bad, errno.EINVAL, errno.ENOSPC)
    assert armed(host) == [injection(1, 5)]
    assert host.recovery().panic_id == 0


def test_exactly_n_reads_pass_over_all_queues_and_hosts(rig, drive):
    """ERRIEDP-4, ERRI-6"""
    hosts = [manage(rig, drive, io_queues=2) for _ in range(2)]
    hosts[0].inject(injection(1, 50))
    hosts[1].write(0, bytes(512))
    hosts[1].verify(0)
    reads = [queue.submit(Io.READ, 1, length=512, **lbas(i, 1))
             for i in range(20) for host in hosts for queue in host.queues[1:]]
    statuses = collections.Counter(read.wait().status for read in reads)
    assert statuses == {Status.SUCCESS: 50, Status.INTERNAL: 30}
    assert hosts[1].event() == Event.PANIC
    assert armed(hosts[0]) == []


def test_entries_fire_once_each_lowest_count_first(rig, drive):
    """ERRI-3, ERRIE-1. Reads during a panic do not count."""
    host = manage(rig, drive)
    drive["faults/inject"] = "dram_noncritical:5 4:2\r\n"
    for reads, panic_id in (2, 0x10004), (3, 0x10006):
        for _ in range(reads - 1):
            host.read(0)
        assert host.quiet()
        host.write(0, bytes(512))
        host.read(0)
        assert host.event() == Event.PANIC
        assert host.recovery().panic_id == panic_id
        for _ in range(6):
            host.read(0)
        drive["recover"] = 1
    for _ in range(6):
        host.read(0)
    assert host.recovery().panic_id == 0


def test_a_power_cycle_disarms(rig, drive):
    drive["faults/inject"] = "cpu_hang:1"
    host = power_cycle(rig, drive)
    assert armed(host) == []
    host.read(0)
    host.read(0)


@pytest.mark.kernels("lts")
def test_nvme_cli_arms_counts_and_clears(rig, drive):
    host = rig.connect(drive)
    entries = rig.folder / "entries"
    entries.write_bytes(injection(2, 60000) + injection(9, 50000))
    host.nvme("ocp set-error-injection", "--number", 2, "--data", entries)
    assert drive["faults/inject"].split() == [
        "nand_hang:60000", "hardware_malfunction:50000"]
    shown = host.nvme("ocp get-error-injection").stdout
    assert shown.splitlines()[0].endswith(": 2)")
    host.nvme("ocp set-error-injection", "--number", 0)
    assert armed(Passthru(host)) == []

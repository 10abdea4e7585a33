# SPDX-License-Identifier: GPL-2.0
"""Command times on a small drive and on a large one (CTO-1, CTO-4)."""
import time
from statistics import median_low

from harness.nvme import Passthru

from .fio import ROWS, SPAN, TIB, fresh_rig, iops, null_device
from .report import Table


def timed(action, times=1):
    def once():
        start = time.perf_counter_ns()
        action()
        return time.perf_counter_ns() - start

    return median_low(once() for _ in range(times))


def io_times(size, ms):
    """On the device's last 16 GiB"""
    for name in "randread", "randwrite", "firstwrite", "trim":
        row = ROWS[name]
        with fresh_rig() as rig:
            drive = rig.drive(null_device(rig, size, **row.device), "loop",
                              blank=row.blank)
            yield row.title, 10**9 // iops(
                rig.connect(drive).ns(), row, ms,
                f"--offset={size - SPAN} --size={SPAN}")


def admin_times(size):
    with fresh_rig() as rig:
        drive = rig.drive(null_device(rig, size), "loop", on=False)
        yield "first power-on", timed(lambda: drive.__setitem__("enable", 1))
        host = rig.connect(drive)
        host.ns()
        admin = Passthru(host)
        for name, action in {
            "Identify Namespace": admin.id_ns,
            "log 02h": admin.smart,
            "log C0h": admin.cloud_smart,
            "saved Set Features": lambda: admin.set_feature(
                0x04, admin.get_feature(0x04).result ^ 1, save=True),
        }.items():
            yield name, timed(action, 5)
        yield "Format", timed(admin.format)


def capacity(options):
    small, large = (dict([*io_times(size, options.ms), *admin_times(size)])
                    for size in (TIB, 100 * TIB))
    table = Table("Nanoseconds a command, over loop", "Command", "1 TiB",
                  "100 TiB", "Ratio")
    for name in small:
        table.row(name, small[name], large[name], large[name] / small[name])

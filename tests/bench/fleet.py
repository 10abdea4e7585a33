# SPDX-License-Identifier: GPL-2.0
"""What drives cost when there are many, and when they do nothing."""
import os
import time
from pathlib import Path

from harness.memory import memory_in_use
from harness.rig import CLOUD, Drive

from .fio import TIB, fresh_rig, null_device, slow_folder
from .report import Table

IDLE_MINUTES = 11


def threads():
    """Less the workqueues' pool, which grows and shrinks by itself"""
    def named(path):
        try:
            name = path.read_text()
        except OSError:
            return False
        return name.startswith("kworker/R") or not name.startswith("kworker")

    return sum(map(named, Path("/proc").glob("[0-9]*/comm")))


def switch(drives, power):
    start = time.monotonic()
    for drive in drives:
        drive["enable"] = power
    return time.monotonic() - start


def fleet(options):
    table = Table("Empty drives of 1 TiB", "Drives", "Power-on, ms",
                  "us each", "Power-off, ms", "Memory, KiB", "KiB each",
                  "New threads")
    for count in options.drives:
        with fresh_rig() as rig:
            # The steady clock leaps ahead during a wait for a real disk.
            folder = slow_folder(rig)
            drives = [Drive(rig.stock(transport=None).nqn,
                            null_device(rig, TIB, hw_queue_depth=4),
                            folder / f"state{i}") for i in range(count)]
            memory, before = memory_in_use(), threads()
            for drive in drives:
                rig.mkdir(CLOUD / drive.nqn, device_path=drive.device,
                          state_path=drive.state, blank=1,
                          **{"perf/auto_calibrate": 0})
            on = switch(drives, 1)
            memory, new = memory_in_use() - memory >> 10, threads() - before
            off = switch(drives, 0)
            table.row(f"{count:,}", round(on * 1e3), round(on * 1e6 / count),
                      round(off * 1e3), memory, memory // count, new)


def idle(options):
    """The steady clock skips idle time; the wall clock sits it out."""
    with fresh_rig() as rig:
        drive = rig.drive(null_device(rig, TIB), "loop", blank=1)
        rig.connect(drive).ns()
        time.sleep(70)      # The host's first reads count as traffic.
        stamps = set()
        for _ in range(IDLE_MINUTES * 60):
            stamps.add(os.stat(drive.state).st_mtime_ns)
            time.sleep(1)
    Table("An idle drive with a host connected", "Minutes",
          "Saves").row(str(IDLE_MINUTES), len(stamps) - 1)

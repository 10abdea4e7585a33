# SPDX-License-Identifier: GPL-2.0
"""The guest kernel's use of memory."""
import os
import re
import time
from pathlib import Path

from .rig import put


def meminfo():
    """In bytes"""
    return {name: int(kib) << 10 for name, kib in re.findall(
        r"(\S+): +(\d+) kB", Path("/proc/meminfo").read_text())}


def memory_in_use():
    """Bytes that are neither free, nor cache, nor a process's."""
    os.sync()
    # Much of what is dropped becomes free only after an RCU grace period.
    for _ in range(3):
        put("/proc/sys/vm/drop_caches", 3)
        time.sleep(2)
    Path("/proc/sys/vm/stat_refresh").read_bytes()
    info = meminfo()
    # Free pages that a CPU has set aside are missing from MemFree.
    set_aside = sum(map(int, re.findall(
        r"count: +(\d+)", Path("/proc/zoneinfo").read_text()))) << 12
    return info["MemTotal"] - set_aside - sum(
        info[name] for name in ("MemFree", "Buffers", "Cached", "AnonPages"))

# SPDX-License-Identifier: GPL-2.0
"""Where a command's time goes, from samples of the instruction pointer."""
import bisect
import contextlib
import ctypes
import mmap
import os
import struct
from collections import Counter
from pathlib import Path

from . import speed
from .fio import ROWS, fresh_rig, iops
from .report import Table

SYS_PERF_EVENT_OPEN = 298
SOFTWARE, CPU_CLOCK, SAMPLE_IP, RECORD_SAMPLE = 1, 0, 1, 9
PERIOD_NS = 50021       # a prime, so that it does not beat with the workload
RING = 1024 * mmap.PAGESIZE
DATA_HEAD = 1024
KERNEL_SPACE = 1 << 63
FUNCTIONS = 25


@contextlib.contextmanager
def sampled():
    """Afterwards the list holds where the first CPU was at each period."""
    attr = struct.pack("<IIQQQ32x", SOFTWARE, 64, CPU_CLOCK, PERIOD_NS,
                       SAMPLE_IP)
    fd = ctypes.CDLL(None, use_errno=True).syscall(
        SYS_PERF_EVENT_OPEN, attr, -1, 0, -1, 0)
    if fd < 0:
        raise OSError(ctypes.get_errno(), "perf_event_open")
    addresses, at = [], mmap.PAGESIZE
    with mmap.mmap(fd, at + RING) as ring:
        os.close(fd)
        yield addresses
        end = at + struct.unpack_from("<Q", ring, DATA_HEAD)[0]
        while at < end:
            kind, size, address = struct.unpack_from("<I2xHQ", ring, at)
            if kind == RECORD_SAMPLE:
                addresses.append(address)
            at += size


def places(addresses):
    """How many of the addresses lie in each (module, function)"""
    symbols = sorted(
        (int(address, 16), name, module[0].strip("[]") if module else "kernel")
        for address, kind, name, *module in map(
            str.split, Path("/proc/kallsyms").read_text().splitlines())
        if kind in "tT")
    found = Counter()
    for address in addresses:
        _, name, module = symbols[bisect.bisect(symbols, (address + 1,)) - 1]
        found[(module, name) if address >= KERNEL_SPACE else ("fio", "")] += 1
    return found


def costs(setup, row, transport, ms):
    """Nanoseconds a command in each place. Sampling takes time, so the total
    comes from a run without it."""
    with fresh_rig() as rig:
        device = setup(rig, row, transport)
        total = 10**9 / iops(device, row, ms)
        with sampled() as addresses:
            iops(device, row, 5 * ms)
        found = places(addresses)
    for place in [place for place in found if "idle" in place[1] or
                  "halt" in place[1]]:
        del found[place]
    return Counter({place: total * count / found.total()
                    for place, count in found.items()})


def by_module(found):
    modules = Counter()
    for (module, _), time in found.items():
        modules[module] += time
    return modules


def profile(options):
    for name in options.rows or ["randread"]:
        for transport in options.transports:
            stock, drive = (costs(setup, ROWS[name], transport, options.ms)
                            for setup in (speed.stock, speed.drive))
            title = f"{ROWS[name].title} over {transport}: ns a command"
            table = Table(title, "Module", "Stock", "Drive")
            both = by_module(stock), by_module(drive)
            for module, time in (both[0] | both[1]).most_common():
                if time >= 1:
                    table.row(module, *(round(one[module]) for one in both))
            table = Table(title, "Function".ljust(36), "Stock", "Drive")
            for place, _ in (stock | drive).most_common(FUNCTIONS):
                table.row(place[1] or place[0], round(stock[place]),
                          round(drive[place]))

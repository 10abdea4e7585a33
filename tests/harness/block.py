# SPDX-License-Identifier: GPL-2.0
"""Block devices from user space, past the page cache."""
import mmap
import os
import random
import re
from contextlib import contextmanager
from pathlib import Path
from types import SimpleNamespace

TRACING = Path("/sys/kernel/debug/tracing")


def pattern(size, seed=0):
    return random.Random(seed).randbytes(size)


def read_direct(device, offset, size):
    fd = os.open(device, os.O_RDONLY | os.O_DIRECT)
    try:
        with mmap.mmap(-1, size) as buffer:
            return buffer[:os.preadv(fd, [buffer], offset)]
    finally:
        os.close(fd)


def write_direct(device, offset, data, repeat=1):
    """Writes `repeat` copies, one after the other."""
    fd = os.open(device, os.O_WRONLY | os.O_DIRECT)
    try:
        with mmap.mmap(-1, len(data)) as buffer:
            buffer[:] = data
            for at in range(offset, offset + repeat * len(data), len(data)):
                assert os.pwrite(fd, buffer, at) == len(data)
    finally:
        os.close(fd)


def block_sysfs(device):
    number = os.stat(device).st_rdev
    return Path(f"/sys/dev/block/{os.major(number)}:{os.minor(number)}")


@contextmanager
def traced_requests(device):
    """Gives a list, filled at the end, of each read and write that the device
    was sent: ("R" or "W", bytes)."""
    number, requests = os.stat(device).st_rdev, []
    event = TRACING / "events/block/block_rq_issue"
    (event / "filter").write_text(
        f"dev == {os.major(number) << 20 | os.minor(number)}")
    (TRACING / "trace").write_text("")
    (event / "enable").write_text("1")
    try:
        yield requests
    finally:
        (event / "enable").write_text("0")
    requests += [(kind, int(size)) for kind, size in re.findall(
        r"block_rq_issue: \S+ ([RW])\w* (\d+)",
        (TRACING / "trace").read_text())]


def device_stats(device, since=None):
    """What the block layer has counted, less an earlier result; sectors are
    of 512 bytes. A loop device's counts include its earlier uses."""
    n = [int(word) for word in
         (block_sysfs(device) / "stat").read_text().split()]
    counts = dict(reads=n[0], read_sectors=n[2], writes=n[4],
                  written_sectors=n[6], discards=n[11],
                  discarded_sectors=n[13], flushes=n[15])
    return SimpleNamespace(**{name: count - getattr(since, name, 0)
                              for name, count in counts.items()})

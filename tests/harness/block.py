# SPDX-License-Identifier: GPL-2.0
"""Block devices from user space, past the page cache."""
import mmap
import os
import random
from pathlib import Path
from types import SimpleNamespace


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

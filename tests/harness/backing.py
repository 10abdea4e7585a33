# SPDX-License-Identifier: GPL-2.0
"""Block devices, looked at directly: beneath a drive, or on a host."""
import mmap
import os
from collections import namedtuple
from pathlib import Path

from .rig import MIB

Stat = namedtuple("Stat", "reads read_bytes writes written_bytes flushes")


def slow_device(rig, size=4 * MIB, ms=25):
    """Takes `ms` for each 64 KiB, one at a time, so that a pass over it
    lasts long enough to be watched."""
    return rig.null_blk(size, irqmode=2, completion_nsec=ms * 10**6,
                        max_sectors=128, submit_queues=1, hw_queue_depth=1)


def raw(device, offset=0, size=None):
    """What the device holds, read past the page cache."""
    fd = os.open(device, os.O_RDONLY | os.O_DIRECT)
    try:
        size = size or os.lseek(fd, 0, os.SEEK_END) - offset
        with mmap.mmap(-1, size) as buffer:
            assert os.preadv(fd, [buffer], offset) == size
            return buffer[:]
    finally:
        os.close(fd)


def store(device, data, offset=0):
    fd = os.open(device, os.O_WRONLY | os.O_DIRECT)
    try:
        with mmap.mmap(-1, len(data)) as buffer:
            buffer.write(data)
            assert os.pwrite(fd, buffer, offset) == len(data)
    finally:
        os.close(fd)


def stat(device):
    path = Path("/sys/class/block", Path(device).resolve().name, "stat")
    field = [int(word) for word in path.read_text().split()]
    return Stat(field[0], field[2] * 512, field[4], field[6] * 512, field[15])


def only(data, unit=b"\0"):
    """Whether the data repeats the unit. pytest would take minutes to
    explain a failed comparison of megabytes."""
    return len(data) > 0 and data == unit * (len(data) // len(unit))


def same(left, right):
    """Equality that pytest does not try to explain."""
    return left == right

# SPDX-License-Identifier: GPL-2.0
"""Backing devices for erase tests, and what is left on them."""
import contextlib
from pathlib import Path

from .block import block_sysfs, read_direct
from .rig import MIB, NULLB, put


def slow_device(rig, size=4 * MIB, ms=25):
    """Takes `ms` for each 64 KiB, one at a time, so that a pass over it
    lasts long enough to be watched."""
    return rig.null_blk(size, irqmode=2, completion_nsec=ms * 10**6,
                        max_sectors=128, submit_queues=1, hw_queue_depth=1)


@contextlib.contextmanager
def broken(device, first, last):
    """A null_blk device fails all I/O to these sectors meanwhile."""
    file = NULLB / Path(device).name / "badblocks"
    put(file, f"+{first}-{last}")
    yield
    put(file, f"-{first}-{last}")


def whole(device):
    sectors = int((block_sysfs(device) / "size").read_text())
    return read_direct(device, 0, sectors * 512)


def only(data, unit=b"\0"):
    """Whether the data repeats the unit. pytest would take minutes to
    explain a failed comparison of megabytes."""
    return len(data) > 0 and data == unit * (len(data) // len(unit))


def same(left, right):
    """Equality that pytest does not try to explain."""
    return left == right

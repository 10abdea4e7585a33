# SPDX-License-Identifier: GPL-2.0
"""Backing devices for erase tests, and what is left on them."""
import contextlib
from pathlib import Path

from .block import block_sysfs, read_direct
from .rig import MIB, NULLB, put, sh

THIN_CHUNK = 64 << 10


def slow_device(rig, size=4 * MIB, ms=25):
    """Takes `ms` for each 64 KiB, one at a time, so that a pass over it
    lasts long enough to be watched."""
    return rig.null_blk(size, irqmode=2, completion_nsec=ms * 10**6,
                        max_sectors=128, submit_queues=1, hw_queue_depth=1)


class ThinPool:
    """A dm-thin pool, as thin_pool() makes it."""

    def __init__(self, rig, device):
        self.rig, self.device, self.volumes = rig, device, 0

    def volume(self, size=64 * MIB):
        """A new thin device, which may be larger than the pool."""
        self.volumes += 1
        sh(["dmsetup", "message", self.device, "0",
            f"create_thin {self.volumes}"])
        return self.rig.mapped(
            f"0 {size // 512} thin {self.device} {self.volumes}")

    def used(self):
        """The bytes that all its volumes take."""
        chunks = sh(["dmsetup", "status", self.device]).stdout.split()[5]
        return int(chunks.split("/")[0]) * THIN_CHUNK


def thin_pool(rig, size=64 * MIB):
    """Its volumes discard whole chunks and have no Write Zeroes. Once it is
    full, a write that needs a new chunk fails at once."""
    sh("modprobe dm-thin-pool")
    metadata, data = rig.null_blk(8 * MIB), rig.null_blk(size)
    return ThinPool(rig, rig.mapped(
        f"0 {size // 512} thin-pool {metadata} {data} {THIN_CHUNK // 512} 0 "
        "1 error_if_no_space"))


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

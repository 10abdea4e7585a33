# SPDX-License-Identifier: GPL-2.0
"""Keeps a drive off storage that a plain nvmet namespace serves. nvmet claims
neither its devices nor its files, so nothing else would stop a second user."""
import contextlib
import os
import stat
from typing import NamedTuple

from . import configfs
from .console import Error

SECTOR = 512
NO_END = 1 << 64


class Extent(NamedTuple):
    """Bytes of a file or of a whole disk. A disk's inode is 0."""
    device: int
    inode: int
    start: int
    end: int

    def part(self, offset: int, size: int) -> "Extent":
        start = self.start + offset
        return self._replace(start=start, end=min(self.end, start + size))

    def overlaps(self, other: "Extent") -> bool:
        return (self[:2] == other[:2] and
                max(self.start, other.start) < min(self.end, other.end))


def extent_of_device(folder: str) -> Extent:
    """Looks through partitions and loop devices; `folder` is in sysfs."""
    size = int(configfs.read(f"{folder}/size")) * SECTOR
    if os.path.exists(f"{folder}/partition"):
        return extent_of_device(os.path.dirname(folder)).part(
            int(configfs.read(f"{folder}/start")) * SECTOR, size)
    # This fails unless it is a loop device whose file still has a name.
    with contextlib.suppress(OSError):
        return extent_of(configfs.read(f"{folder}/loop/backing_file")).part(
            int(configfs.read(f"{folder}/loop/offset")), size)
    major, minor = map(int, configfs.read(f"{folder}/dev").split(":"))
    return Extent(os.makedev(major, minor), 0, 0, size)


def extent_of(path: str) -> Extent:
    status = os.stat(path)
    if not stat.S_ISBLK(status.st_mode):
        return Extent(status.st_dev, status.st_ino, 0, NO_END)
    number = f"{os.major(status.st_rdev)}:{os.minor(status.st_rdev)}"
    return extent_of_device(os.path.realpath(f"/sys/dev/block/{number}"))


class Stock:
    """nvmet's enabled namespaces, read once."""

    def __init__(self) -> None:
        self.served: dict[str, Extent] = {}
        for nqn in configfs.names(f"{configfs.NVMET}/subsystems"):
            parent = f"{configfs.NVMET}/subsystems/{nqn}/namespaces"
            for nsid in configfs.names(parent):
                folder = f"{parent}/{nsid}"
                with contextlib.suppress(OSError):
                    if configfs.read(f"{folder}/enable") == "1":
                        self.served[folder] = extent_of(
                            configfs.read(f"{folder}/device_path"))

    def require_unserved(self, path: str, but_by: str = "") -> None:
        """`but_by` is the folder of a namespace that does not count."""
        if not (self.served and os.path.exists(path)):
            return
        wanted = extent_of(path)
        for folder, extent in self.served.items():
            if folder != but_by and extent.overlaps(wanted):
                nqn, _, nsid = folder.split("/")[-3:]
                raise Error(
                    f"nvmet already serves {path}, as namespace {nsid} of "
                    f"{nqn}", "Two users would corrupt it. Disable that "
                    f"namespace first: echo 0 >{folder}/enable")

# SPDX-License-Identifier: GPL-2.0
"""Finds a name for a disk that outlasts a reboot and that no host can change.

udev also names a disk after what is on it: a label, a UUID, an LVM or md
superblock. A host can remove such a name from its own drive, or write another
disk's name there and so draw the link to itself. That holds for by-partuuid
too: a partition's table lies outside the partition, but a host that has a
whole disk can write a table with the same UUID.
"""
import contextlib
import os
import stat

from . import configfs

BY_ID, BY_PATH, MAPPER = "/dev/disk/by-id", "/dev/disk/by-path", "/dev/mapper"
# The names in by-id that come from the hardware, the best first. The UUID of a
# dm or md device is stored outside it, where its hosts cannot read or write.
# nvme-MODEL_SERIAL may lead to any one of an SSD's namespaces.
HARDWARE = ("dm-uuid-", "md-uuid-", "wwn-", "nvme-eui.", "nvme-uuid.",
            "nvme-nvme.", "nvme-", "scsi-", "ata-", "virtio-", "usb-", "mmc-",
            "pmem-", "ccw-", "ieee1394-")
# Where udev keeps the names that it reads from a disk's contents
CONTENT_FOLDERS = ("/dev/disk/", "/dev/md/")


def number(path: str) -> int | None:
    """The device number, if the path leads to a block device."""
    with contextlib.suppress(OSError):
        if stat.S_ISBLK((status := os.stat(path)).st_mode):
            return status.st_rdev
    return None


def attribute(path: str, file: str) -> str | None:
    """A file of the whole disk's in sysfs; None if there is none."""
    if (device := number(path)) is None:
        return None
    folder = f"/sys/dev/block/{os.major(device)}:{os.minor(device)}"
    if os.path.exists(f"{folder}/partition"):
        folder += "/.."
    try:
        return configfs.read(f"{folder}/{file}")
    except FileNotFoundError:
        return None


def block_size(path: str) -> int:
    """That of an image is that of the loop device that it would get."""
    return int(attribute(path, "queue/logical_block_size") or 512)


def is_zoned(path: str) -> bool:
    return attribute(path, "queue/zoned") not in (None, "none")


def is_unclaimed(path: str) -> bool:
    """Whether it is a block device that no drive or file system holds."""
    if number(path) is None:
        return False
    try:
        os.close(os.open(path, os.O_RDONLY | os.O_EXCL))
    except OSError:
        return False
    return True


def is_hardware_name(path: str) -> bool:
    folder, name = os.path.split(path)
    return folder == BY_PATH or folder == BY_ID and name.startswith(HARDWARE)


def hosts_can_change(path: str) -> bool:
    """Whether the path, or a link that it leads through, is named after a
    disk's contents."""
    seen = set()
    while os.path.islink(path) and path not in seen:
        seen.add(path)
        folder = os.path.realpath(os.path.dirname(path))
        path = os.path.join(folder, os.path.basename(path))
        if path.startswith(CONTENT_FOLDERS) and not is_hardware_name(path):
            return True
        path = os.path.join(folder, os.readlink(path))
    return False


class Names:
    """The lasting names of all disks, read once."""

    def __init__(self) -> None:
        by_id = configfs.names(BY_ID)
        paths = [f"{BY_ID}/{name}" for prefix in HARDWARE for name in by_id
                 if name.startswith(prefix)]
        paths += [f"{folder}/{name}" for folder in (BY_PATH, MAPPER)
                  for name in configfs.names(folder)]
        self.best: dict[int | None, str] = {}
        for path in paths:
            if (device := number(path)) is not None:
                self.best.setdefault(device, path)

    def lasting(self, path: str) -> str | None:
        """None if the disk has only its kernel name, or is gone."""
        if (device := number(path)) is None:
            return None
        if is_hardware_name(path):
            return path
        if device in self.best:
            return self.best[device]
        # What is left is a link that the administrator has made.
        own = os.path.islink(path) and not hosts_can_change(path)
        return path if own else None

    def safe(self, path: str) -> str:
        """The lasting name, or else the kernel's."""
        return self.lasting(path) or os.path.realpath(path)

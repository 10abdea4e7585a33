# SPDX-License-Identifier: GPL-2.0
"""A disk whose power can be cut."""
import fcntl
import os
import struct

from .rig import LOOP_CLR_FD, LOOP_CTL_GET_FREE, MIB, sh

LOOP_CONFIGURE = 0x4C0A
EXT4_IOC_SHUTDOWN, NOLOGFLUSH = 0x8004587D, 2


def attach(file, offset, size, path=None):
    if not path:
        with open("/dev/loop-control") as control:
            path = f"/dev/loop{fcntl.ioctl(control, LOOP_CTL_GET_FREE)}"
    with open(file, "rb+", 0) as backing, open(path, "rb+", 0) as loop:
        fcntl.ioctl(loop, LOOP_CONFIGURE, struct.pack(
            "<I4x24xQQ256x", backing.fileno(), offset, size))
    return path


def detach(*paths):
    for path in paths:
        with open(path, "rb", 0) as loop:
            fcntl.ioctl(loop, LOOP_CLR_FD)


def dead_device(rig, size):
    """Fails flushes too, as dm's error target does not. Over that, a flush
    succeeds once another has collected the error of its lost writes."""
    image = rig.mount(rig.null_blk(MIB)) / "image"
    with open(image, "wb") as file:
        file.truncate(size)
        device = attach(image, 0, size)
        rig.callback(detach, device)
        fcntl.ioctl(file, EXT4_IOC_SHUTDOWN, struct.pack("<I", NOLOGFLUSH))
    return device


class Mains:
    """One disk in two parts: `device` for a drive, and ext4 at `folder` for
    its state file. They are loop devices, so the page cache beneath them is a
    volatile cache. After a cut no flush succeeds, and that cache is lost."""

    def __init__(self, rig, size=8 * MIB):
        self.disk = rig.null_blk(2 * size)
        self.size, self.sectors = size, 2 * size // 512
        self.dead = dead_device(rig, 2 * size)
        self.switch = rig.mapped(f"0 {self.sectors} linear {self.disk} 0")
        self.device = attach(self.switch, 0, size)
        self.files = attach(self.switch, size, size)
        rig.callback(detach, self.device, self.files)
        self.folder = rig.mount(self.files)

    def load(self, target):
        name = os.path.basename(self.switch)
        sh(f"dmsetup load {name} --table '0 {self.sectors} {target}' && "
           f"dmsetup resume --noflush --nolockfs --noudevsync {name}")

    def cut(self):
        self.load(f"linear {self.dead} 0")

    def mend(self):
        """The disk answers again, with no reboot."""
        self.load(f"linear {self.disk} 0")

    def restore(self):
        sh(["umount", self.folder])
        detach(self.device, self.files)
        self.mend()
        attach(self.switch, 0, self.size, self.device)
        attach(self.switch, self.size, self.size, self.files)
        sh(["mount", self.files, self.folder])

# SPDX-License-Identifier: GPL-2.0
"""A disk whose power can be cut."""
import fcntl
import os
import struct

from .rig import LOOP_CLR_FD, LOOP_CTL_GET_FREE, MIB, sh

LOOP_CONFIGURE = 0x4C0A


class Mains:
    """One disk in two parts: `device` for a drive, and ext4 at `folder` for
    its state file. They are loop devices, so the page cache beneath them is a
    volatile cache. After a cut no flush succeeds, and that cache is lost."""

    def __init__(self, rig, size=8 * MIB):
        self.disk = rig.null_blk(2 * size)
        self.size, self.sectors = size, 2 * size // 512
        self.switch = rig.mapped(f"0 {self.sectors} linear {self.disk} 0")
        self.device = self.attach(0)
        self.files = self.attach(size)
        rig.callback(self.detach)
        self.folder = rig.mount(self.files)

    def attach(self, offset, path=None):
        if not path:
            with open("/dev/loop-control") as control:
                path = f"/dev/loop{fcntl.ioctl(control, LOOP_CTL_GET_FREE)}"
        with open(self.switch, "rb+", 0) as disk, open(path, "rb+", 0) as loop:
            fcntl.ioctl(loop, LOOP_CONFIGURE, struct.pack(
                "<I4x24xQQ256x", disk.fileno(), offset, self.size))
        return path

    def detach(self):
        for path in self.device, self.files:
            with open(path, "rb", 0) as loop:
                fcntl.ioctl(loop, LOOP_CLR_FD)

    def load(self, target):
        name = os.path.basename(self.switch)
        sh(f"dmsetup load {name} --table '0 {self.sectors} {target}' && "
           f"dmsetup resume --noflush --nolockfs --noudevsync {name}")

    def cut(self):
        self.load("error")

    def mend(self):
        """The disk answers again, with no reboot."""
        self.load(f"linear {self.disk} 0")

    def restore(self):
        sh(["umount", self.folder])
        self.detach()
        self.mend()
        self.attach(0, self.device)
        self.attach(self.size, self.files)
        sh(["mount", self.files, self.folder])

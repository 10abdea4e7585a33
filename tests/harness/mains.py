# SPDX-License-Identifier: GPL-2.0
"""A disk whose power can be cut."""
import os

from .rig import MIB, NULLB, put, sh


class Mains:
    """One null_blk with a volatile cache, in two parts: `device` for a drive,
    and ext4 at `folder` for its state file. After a cut all I/O fails, and
    what was not flushed is gone."""

    def __init__(self, rig, size=8 * MIB):
        whole = size + 16 * MIB
        self.disk = rig.null_blk(whole, cache_size=2 * whole // MIB, discard=1)
        self.sectors = whole // 512
        self.switch = rig.mapped(f"0 {self.sectors} linear {self.disk} 0")
        self.device = rig.mapped(f"0 {size // 512} linear {self.switch} 0")
        self.files = rig.mapped(
            f"0 {(whole - size) // 512} linear {self.switch} {size // 512}")
        self.folder = rig.mount(self.files)

    def load(self, target):
        name = os.path.basename(self.switch)
        return (f"dmsetup load {name} --table '0 {self.sectors} {target}' && "
                f"dmsetup resume --noflush --nolockfs --noudevsync {name}")

    def cut(self):
        sh(self.load("error"))

    def restore(self):
        sh(["umount", self.folder])
        for power in 0, 1:
            put(NULLB / os.path.basename(self.disk) / "power", power)
        sh(f"{self.load(f'linear {self.disk} 0')} && "
           f"mount {self.files} {self.folder}")

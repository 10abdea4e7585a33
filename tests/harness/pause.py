# SPDX-License-Identifier: GPL-2.0
"""The guest's half of `scripts/vm --save` and `--resume`."""
import os
import time
from pathlib import Path

from .rig import sh


def pause():
    """Returns in each guest that is resumed. QEMU cannot save one that has a
    share mounted, so no file on a share may be open."""
    shares = [fields for fields in map(
        str.split, Path("/proc/mounts").read_text().splitlines())
        if fields[2] == "9p"]
    os.chdir("/")
    sh(["umount", *(folder for _, folder, *_ in shares)])
    Path("/dev/kmsg").write_text("<3>the guest has paused\n")
    while Path("/sys/block/vda/serial").read_text() != "resumed":
        time.sleep(0.05)
    for tag, folder, *_ in shares:
        sh(["mount", "-t", "9p", "-o", "trans=virtio", tag, folder])

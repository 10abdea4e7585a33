# SPDX-License-Identifier: GPL-2.0
"""Finds thin pools that hand out chunks without zeroing them (lvcreate -Zn).

There a block that reads as zeros may show any data once its neighbour is
written. The kernel does not tell the module that, so the tool does.
"""
import os
from collections.abc import Iterator

from . import configfs, disks
from .console import Error


def stack(folder: str) -> Iterator[str]:
    """The sysfs folders of a block device and of all that it stands on."""
    folder = os.path.realpath(folder)
    if os.path.exists(f"{folder}/partition"):
        folder = os.path.dirname(folder)
    yield folder
    for name in configfs.names(f"{folder}/slaves"):
        yield from stack(f"{folder}/slaves/{name}")


def skips_zeroing(folder: str) -> bool:
    try:
        name = configfs.read(f"{folder}/dm/name")
        table = configfs.run("dmsetup", "table", "--", name, remedy="")
    except (Error, OSError):
        return False
    return "skip_block_zeroing" in table.split()


def on_unzeroed_pool(device: str) -> bool:
    if (number := disks.number(device)) is None:
        return False
    top = f"/sys/dev/block/{os.major(number)}:{os.minor(number)}"
    return any(map(skips_zeroing, set(stack(top))))

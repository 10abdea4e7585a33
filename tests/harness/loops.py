# SPDX-License-Identifier: GPL-2.0
"""Loop devices, without starting losetup."""
import fcntl
import itertools
import os
import struct

LOOP_CLR_FD, LOOP_CONFIGURE, LOOP_CTL_ADD = 0x4C01, 0x4C0A, 0x4C80


def free_device(first, step):
    """The first of these numbers that has no file."""
    number = next(n for n in itertools.count(first, step)
                  if not os.path.exists(f"/sys/block/loop{n}/loop"))
    if not os.path.exists(f"/sys/block/loop{number}"):
        with open("/dev/loop-control") as control:
            fcntl.ioctl(control, LOOP_CTL_ADD, number)
    return f"/dev/loop{number}"


def attach(device, file, offset=0, size=0, block_size=0):
    """A size of 0 is all of the file; a block size of 0 is 512."""
    with open(file, "rb+", 0) as backing, open(device, "rb+", 0) as loop:
        fcntl.ioctl(loop, LOOP_CONFIGURE, struct.pack(
            "<II24xQQ256x", backing.fileno(), block_size, offset, size))
    return device


def detach(*devices):
    for device in devices:
        with open(device, "rb", 0) as loop:
            fcntl.ioctl(loop, LOOP_CLR_FD)

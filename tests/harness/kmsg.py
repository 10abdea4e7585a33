# SPDX-License-Identifier: GPL-2.0
"""What the module says in the kernel's log."""
import contextlib
import errno
import os
import re

from .rig import serial


def is_another_workers(text):
    drive = re.search(r"org\.example:drive(\d+)", text)
    return drive and not serial.is_ours(int(drive[1]))


@contextlib.contextmanager
def module_log(prefix="nvmet_cloud: "):
    """Yields a list that holds the block's lines once it has ended."""
    lines = []
    fd = os.open("/dev/kmsg", os.O_RDONLY | os.O_NONBLOCK)
    try:
        os.lseek(fd, 0, os.SEEK_END)
        yield lines
        with contextlib.suppress(BlockingIOError):
            while True:
                text = os.read(fd, 8192).decode().partition(";")[2]
                if text.startswith(prefix) and not is_another_workers(text):
                    lines.append(text.partition("\n")[0])
    finally:
        os.close(fd)


def refusal(drive, name, value, *codes):
    """The write must fail with one of the errnos and log one line. Returns
    the cause that the line gives."""
    got = None
    with module_log() as lines:
        try:
            drive[name] = value
        except OSError as error:
            got = error.errno
    what = f"{name} = {value!r:.80}: {errno.errorcode.get(got)}, {lines}"
    assert got in codes and len(lines) == 1, what
    _, nqn, file, cause = lines[0].split(": ", 3)
    assert nqn == drive.nqn and cause, what
    assert file in (name, name.rpartition("/")[2]), what
    return cause

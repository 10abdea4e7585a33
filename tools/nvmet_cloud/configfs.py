# SPDX-License-Identifier: GPL-2.0
"""Reads and writes configfs, and finds out why the kernel refused."""
import contextlib
import fcntl
import os
import re
import time
from collections.abc import Iterator

from .console import Error
from .undo import Undo

ROOT = "/sys/kernel/config"
NVMET = f"{ROOT}/nvmet"
CLOUD = f"{ROOT}/nvmet_cloud"
LOCK = "/run/nvmet-cloud.lock"
# configfs silently cuts a longer write short.
MAX_VALUE = 4095
MODULE = "/sys/module/nvmet_cloud"
INSTALL = ("Install nvmet-cloud-dkms and the running kernel's headers; 'dkms "
           "status' shows what is built. With Secure Boot, the module must be "
           "signed.")
UNLOAD_SECONDS = 5


class Refusal(OSError):
    """A write that failed, with what the kernel logged meanwhile."""
    log: list[str]


def read(path: str) -> str:
    file = os.open(path, os.O_RDONLY)
    try:
        return os.fsdecode(os.read(file, 1 << 16)).strip()
    except OSError as problem:
        raise OSError(problem.errno, problem.strerror, path) from None
    finally:
        os.close(file)


def messages(log: int) -> Iterator[str]:
    with contextlib.suppress(OSError):
        while record := os.read(log, 8192):
            text = record.partition(b";")[2].partition(b"\n")[0]
            yield os.fsdecode(re.sub(
                rb"\\x([0-9a-f]{2})", lambda m: bytes([int(m[1], 16)]), text))


def write(path: str, value: str) -> None:
    data = os.fsencode(value)
    if not 0 < len(data) <= MAX_VALUE or b"\0" in data:
        raise Error(f"{os.path.basename(path)} cannot take this value",
                    f"Give 1 to {MAX_VALUE} bytes of text.")
    with contextlib.ExitStack() as stack:
        file = os.open(path, os.O_WRONLY)
        stack.callback(os.close, file)
        log = -1
        with contextlib.suppress(OSError):
            log = os.open("/dev/kmsg", os.O_RDONLY | os.O_NONBLOCK)
            stack.callback(os.close, log)
            os.lseek(log, 0, os.SEEK_END)
        try:
            os.write(file, data)
        except OSError as problem:
            refusal = Refusal(problem.errno, problem.strerror, path)
            refusal.log = list(messages(log))
            raise refusal from None


def clear(path: str) -> None:
    """A write of nothing would not reach the file, but one of NUL does."""
    with open(path, "wb", 0) as file:
        file.write(b"\0")


def change(path: str, value: str, undo: Undo) -> None:
    old = read(path)
    if old != value:
        # No file takes an empty value back.
        undo.do(lambda: write(path, value),
                lambda: write(path, old) if old else None)


def mkdir(path: str, undo: Undo) -> None:
    undo.do(lambda: os.mkdir(path), lambda: os.rmdir(path))


def link(target: str, path: str, undo: Undo) -> None:
    if not os.path.lexists(path):
        undo.do(lambda: os.symlink(target, path), lambda: os.unlink(path))


def names(folder: str) -> list[str]:
    try:
        return sorted(os.listdir(folder))
    except FileNotFoundError:
        return []


def run(*command: str, remedy: str) -> str:
    import subprocess
    path = os.environ.get("PATH", os.defpath) + ":/usr/sbin:/sbin"
    done = subprocess.run(command, capture_output=True, text=True,
                          errors="replace", env={**os.environ, "PATH": path})
    if done.returncode:
        reason = done.stderr.strip().rpartition("\n")[2]
        raise Error(reason or f"{' '.join(command)} failed", remedy)
    return done.stdout


def require_installed_module() -> None:
    run("modprobe", "--show-depends", "nvmet-cloud", remedy=INSTALL)


def require_loadable_module() -> None:
    if not os.path.isdir(CLOUD):
        require_installed_module()


def unload_module() -> None:
    """Not with modprobe -r, which would take an unused nvmet along."""
    # A program that reads a drive's file holds the module for a moment.
    deadline = time.monotonic() + UNLOAD_SECONDS
    while os.path.isdir(MODULE):
        try:
            run("rmmod", "nvmet-cloud", remedy="End any program that has a "
                f"file in {CLOUD} open, and try again.")
            return
        except Error:
            if time.monotonic() > deadline:
                raise
            time.sleep(0.2)


def load_module() -> None:
    if not os.path.isdir(MODULE):
        run("modprobe", "nvmet-cloud", remedy=INSTALL)
    if not os.path.isdir(CLOUD):
        try:
            run("mount", "-t", "configfs", "configfs", ROOT,
                remedy=f"Mount configfs at {ROOT}.")
        except Error:
            # systemd mounts it too, and may have been quicker.
            if not os.path.isdir(CLOUD):
                raise


@contextlib.contextmanager
def locked() -> Iterator[None]:
    """Ports and hosts are shared, so one command at a time changes them."""
    if os.geteuid():
        raise Error("only root can change drives", "Run this as root.")
    lock = os.open(LOCK, os.O_WRONLY | os.O_CREAT, 0o600)
    try:
        fcntl.flock(lock, fcntl.LOCK_EX)
        yield
    finally:
        os.close(lock)

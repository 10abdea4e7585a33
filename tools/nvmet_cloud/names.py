# SPDX-License-Identifier: GPL-2.0
"""NVMe qualified names, and the short names that stand for them."""
import os
import re
from argparse import ArgumentTypeError

from . import files
from .console import Error

PREFIX = "nqn.2026-12.internal.nvmet-cloud"
MAX_NQN = 223
HOSTNQN_FILE = "/etc/nvme/hostnqn"


def nqn(text: str) -> str:
    """nvmet makes a folder of it, and hosts put it in a list with commas."""
    if (not text.isprintable() or re.search(r"[ /,]|^[-.]|^$", text) or
            len(text.encode()) > MAX_NQN):
        raise ArgumentTypeError(
            f"{text!a} is not a name of 1 to {MAX_NQN} bytes, with no space, "
            "slash or comma, and no dot or dash at its start")
    return text


def qualify(name: str) -> str:
    """A host takes equal NQNs for one drive, so ours name the machine."""
    machine = re.sub(r"[^\w.-]", "-", os.uname().nodename, flags=re.ASCII)
    full = f"{PREFIX}:{machine}:{name}"
    if ":" in name or len(full.encode()) > MAX_NQN:
        raise Error(f"{name} is too long for a short name, or has a colon",
                    "Choose another, or give a whole NQN.")
    return full


def short(name: str) -> str:
    return name.rpartition(":")[2] or name


def in_order(name: str) -> list[str]:
    """A sort key that puts disk2 before disk10."""
    return [part.zfill(20) if part.isdigit() else part
            for part in re.split(r"([0-9]+)", name)]


def local_host() -> str | None:
    try:
        return next(iter(files.read_text(HOSTNQN_FILE).split()), None)
    except (Error, OSError):
        return None


def host(text: str) -> str:
    if text != "local":
        return text
    if not (name := local_host()):
        raise Error(f"this machine has no host NQN in {HOSTNQN_FILE}",
                    "Install nvme-cli, or run: nvme gen-hostnqn "
                    f">{HOSTNQN_FILE}")
    return name

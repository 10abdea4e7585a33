# SPDX-License-Identifier: GPL-2.0
"""Says when a change would be lost at the next restore."""
from collections.abc import Iterable

from . import differences, plan, target
from .console import listed, note
from .differences import HOSTS, PORTS
from .drive import Drive
from .keys import SETTINGS
from .ports import Ports


def remind(drives: list[Drive], keys: Iterable[str]) -> None:
    """`keys` were just written. Those in the state file need no saving."""
    keys = [key for key in dict.fromkeys(keys)
            if key in (*SETTINGS, "enable", HOSTS, PORTS)]
    if not keys:
        return
    saved, ports = plan.saved(plan.DEFAULT_FILE), Ports()
    names: dict[str, list[str]] = {}
    for drive in drives:
        what = "this drive"
        if drive.nqn in saved:
            changed = dict(differences.between(saved[drive.nqn],
                                               target.describe(drive, ports)))
            what = ", ".join(key for key in keys if key in changed)
        if what:
            names.setdefault(what, []).append(drive.name)
    for what, alike in names.items():
        note(f"{listed(alike)}: not saved yet: {what}; 'nvmet-cloud save' "
             "keeps it for the next boot")

# SPDX-License-Identifier: GPL-2.0
"""Says when a change would be lost at the next restore."""
from collections.abc import Iterable

from . import plan, target
from .console import note
from .drive import IMPLIED, SETTINGS, Drive
from .plan import Plan
from .ports import Ports

# Beside the drive's own keys, this one stands for whom it admits.
HOSTS = "the host list"


def values(item: Plan) -> dict[str, object]:
    return {**IMPLIED, **item.settings, "enable": item.enable,
            HOSTS: (item.allow_any_host, item.hosts)}


def remind(drive: Drive, keys: Iterable[str]) -> None:
    """`keys` were just written. Those in the state file need no saving."""
    keys = [key for key in dict.fromkeys(keys)
            if key in (*SETTINGS, "enable", HOSTS)]
    if not keys:
        return
    if saved := plan.saved(plan.DEFAULT_FILE).get(drive.nqn):
        then, now = values(saved), values(target.describe(drive, Ports()))
        keys = [key for key in keys if then.get(key) != now.get(key)]
    if keys:
        what = ", ".join(keys) if saved else "this drive"
        note(f"{drive.name}: not saved yet: {what}; 'nvmet-cloud save' keeps "
             "it for the next boot")

# SPDX-License-Identifier: GPL-2.0
"""Makes a drive from a plan, takes one down, and gives a drive's plan."""
import contextlib
import os
from functools import partial

from . import backing, configfs, names, subsystem
from .console import Error, note
from .drive import SETTINGS, Drive
from .plan import Plan
from .ports import Port, Ports
from .undo import Undo, uninterrupted


def remove_file(path: str) -> None:
    with contextlib.suppress(FileNotFoundError):
        os.unlink(path)


def has_state(path: str) -> bool:
    return os.path.isfile(path) and os.path.getsize(path) > 0


def configure_subsystem(drive: Drive, plan: Plan, undo: Undo) -> None:
    # nvmetcli restores a drive's subsystem, empty, if it has ever saved it.
    target = drive.subsystem
    if not target.exists():
        configfs.mkdir(target.path, undo)
    elif target.has_storage():
        raise Error(f"the subsystem {plan.nqn} serves other storage",
                    "Remove it, or give the drive another NQN.")
    for name, value in plan.subsystem.items():
        target.set_attribute(name, value, undo)
    for host in target.hosts():
        if host not in plan.hosts:
            target.deny(host, undo)
    target.admit_any(plan.allow_any_host, undo)
    for host, keys in plan.hosts.items():
        target.allow(host, keys, undo)


def assemble(plan: Plan, loops: backing.Loops, undo: Undo) -> Drive:
    """The drive is still off, and no port leads to it."""
    drive = Drive(plan.nqn)
    configure_subsystem(drive, plan, undo)
    device = loops.attach(plan.file, undo) if plan.file else plan.device
    if not os.path.lexists(plan.state):
        undo.add(lambda: remove_file(plan.state))
    configfs.mkdir(drive.path, undo)
    drive["device_path"] = device
    drive["state_path"] = plan.state
    for key, value in plan.settings.items():
        drive[key] = value
    return drive


def prepare_local_host(any_host: bool, hosts: list[str]) -> None:
    """nvme-cli does not load the initiator's module by itself."""
    if ((any_host or names.local_host() in hosts) and
            not os.path.exists("/dev/nvme-fabrics")):
        try:
            configfs.run("modprobe", "nvme-fabrics", remedy="")
        except Error as error:
            note(f"this machine cannot be a host: {error.cause}")


def take_down(drives: list[Drive]) -> None:
    """Ports close first: a host that reconnected to a drive that is off would
    find no namespace, and remove its block device."""
    ports = Ports()
    ours = {drive.nqn for drive in drives if drive.subsystem.exists() and
            not drive.subsystem.has_storage()}

    def reopen(nqn: str, closed: list[Port]) -> None:
        for port in closed if Drive(nqn).exists() else []:
            ports.open(nqn, port, Undo())

    with Undo() as undo:
        for nqn in ours:
            undo.do(partial(ports.close, nqn),
                    partial(reopen, nqn, ports.of(nqn)))
        for drive in drives:
            with uninterrupted():
                device = drive["device_path"]
                os.rmdir(drive.path)
                if backing.file_behind(device):
                    backing.detach(device)
                if drive.nqn in ours:
                    drive.subsystem.remove()


def describe(drive: Drive, ports: Ports) -> Plan:
    device = drive["device_path"]
    file = backing.file_behind(device) or ""
    target = drive.subsystem
    return Plan(
        nqn=drive.nqn, device="" if file else device, file=file,
        state=drive["state_path"], enable=drive["enable"] == "1",
        settings={key: drive[key] for key in SETTINGS},
        subsystem=target.attributes(), ports=ports.of(drive.nqn),
        allow_any_host=target.admits_any(),
        hosts={host: subsystem.authentication(host)
               for host in target.hosts()})

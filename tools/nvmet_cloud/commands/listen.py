# SPDX-License-Identifier: GPL-2.0
"""listen and unlisten: the ports on which hosts find a drive."""
import os
from argparse import ArgumentParser, Namespace
from functools import partial

from .. import addresses, configfs, findings, summary, target, unsaved
from ..console import Error, confirm, listed, say
from ..differences import PORTS
from ..drive import Chosen, Drive
from ..ports import ANA_STATES, Port, Ports
from ..undo import Undo


def report(drives: Chosen, added: list[Port], as_json: bool) -> None:
    ports, places = Ports(), {port.place() for port in added}
    if as_json:
        drives.emit([summary.summarize(drive, ports) for drive in drives])
    for drive in [] if as_json else drives:
        own = ports.of(drive.nqn)
        say(f"{drive.name} listens on {', '.join(map(str, own)) or 'no port'}")
        for port in own:
            if port.place() in places:
                say("  " + summary.connect_line(port, drive.nqn,
                                                drive.subsystem.hosts()))
    for drive in drives if added else []:
        for finding in findings.of_paths(drive, ports):
            finding.as_error().within(drive.name).report()
    unsaved.remind(drives, [PORTS])


def listen_options(parser: ArgumentParser) -> None:
    parser.add_argument("drive", metavar="DRIVE")
    addresses.add_options(parser)
    addresses.add_tls_option(parser)
    parser.add_argument("--ana-state", choices=ANA_STATES, metavar="STATE",
                        help="set the state of the drive's ANA group on these "
                        f"ports: {', '.join(ANA_STATES)}")


def confirm_state(drives: list[Drive], port: Port, ports: Ports,
                  args: Namespace) -> None:
    """A state belongs to a port's group, and so to all that are in it."""
    if not (folder := ports.find(port)):
        return
    groups = {group for drive in drives if ports.all[folder].ana_state(
        group := drive.ana_group()) != args.ana_state}
    ours = {drive.nqn for drive in drives}
    others = [Drive(nqn).name for nqn, folders in ports.serving.items()
              if folder in folders and nqn not in ours and
              groups & target.ana_groups(nqn)]
    if others:
        confirm(f"This makes {port} {args.ana_state} for {listed(others)} "
                "too, being in the same ANA group", args.yes)


def listen_command(args: Namespace) -> None:
    wanted = addresses.chosen(args, args.tls)
    with configfs.locked(), Undo() as undo:
        drives, ports = Chosen(args.drive), Ports()
        for drive in drives:
            drive.require_subsystem()
        for port in wanted:
            if args.ana_state:
                confirm_state(drives, port, ports, args)
            target.listen(drives, port, ports, undo, args.ana_state)
    report(drives, wanted, args.json)


def unlisten_options(parser: ArgumentParser) -> None:
    parser.add_argument("drive", metavar="DRIVE")
    addresses.add_options(parser)


def folders_to_leave(drive: Drive, wanted: list[Port],
                     ports: Ports) -> list[str]:
    found = []
    for port in wanted:
        folders = [folder for folder in ports.serving.get(drive.nqn, [])
                   if ports.all[folder].place() == port.place() or
                   ports.all[folder].transport == port.transport == "loop"]
        if not folders:
            own = ", ".join(map(str, ports.of(drive.nqn))) or "no port"
            raise Error(f"{drive.name} does not listen on {port}",
                        f"It listens on {own}.")
        found += folders
    return found


def is_cut_off(drive: Drive, folders: list[str], ports: Ports) -> bool:
    """Whether a host that uses these ports is on no other that serves."""
    port_of = ({int(cntlid): port for cntlid, port in
                drive.lines("controller_ports")}
               if drive.has("controller_ports") else {})
    leaving = {os.path.basename(folder) for folder in folders}
    left = {os.path.basename(folder) for folder in ports.serving[drive.nqn]
            if ports.all[folder].serves(drive.ana_group())} - leaving
    hit, safe = set(), set()
    for cntlid, host in drive.controllers():
        if cntlid not in port_of or port_of[cntlid] in leaving:
            hit.add(host)
        elif port_of[cntlid] in left:
            safe.add(host)
    return bool(hit - safe)


def unlisten_command(args: Namespace) -> None:
    wanted = addresses.chosen(args)
    with configfs.locked(), Undo() as undo:
        drives, ports = Chosen(args.drive), Ports()
        leaving = {drive.nqn: folders_to_leave(drive, wanted, ports)
                   for drive in drives}
        if cut := [drive.name for drive in drives
                   if is_cut_off(drive, leaving[drive.nqn], ports)]:
            confirm(f"This leaves connected hosts of {listed(cut)} with "
                    "no path", args.yes)
        for nqn, folders in leaving.items():
            for folder in folders:
                undo.do(partial(ports.leave, nqn, folder),
                        partial(ports.open, nqn, ports.all[folder], Undo()))
    report(drives, [], args.json)

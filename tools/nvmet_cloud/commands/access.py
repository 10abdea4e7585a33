# SPDX-License-Identifier: GPL-2.0
"""allow and deny: which hosts a drive admits."""
from argparse import ArgumentParser, Namespace

from .. import configfs, files, names, subsystem, summary, unsaved
from ..console import Error, confirm, listed, note, say
from ..differences import HOSTS
from ..drive import Chosen, Drive
from ..ports import Ports
from ..target import prepare_local_host
from ..undo import Undo


def host_options(parser: ArgumentParser, any_help: str) -> None:
    parser.add_argument("drive", metavar="DRIVE")
    parser.add_argument("hosts", nargs="*", type=names.nqn, metavar="HOST",
                        help="a host NQN, or 'local' for this machine")
    parser.add_argument("--any", action="store_true", help=any_help)


def chosen(args: Namespace) -> tuple[Chosen, list[str]]:
    if bool(args.hosts) == args.any:
        raise Error("which hosts?", "Give their NQNs, or 'local', or --any.")
    drives = Chosen(args.drive)
    for drive in drives:
        drive.require_subsystem()
    return drives, list(dict.fromkeys(map(names.host, args.hosts)))


def report(drives: Chosen, as_json: bool, connecting: list[list[str]]) -> None:
    """With a connect line for each of those lists of hosts."""
    ports = Ports()
    if as_json:
        drives.emit([summary.summarize(drive, ports) for drive in drives])
    for drive in [] if as_json else drives:
        admitted = ", ".join(drive.subsystem.hosts()) or (
            "any host" if drive.subsystem.admits_any() else "no host")
        say(f"{drive.name} admits {admitted}")
        for hosts in connecting:
            for port in ports.of(drive.nqn):
                say("  " + summary.connect_line(port, drive.nqn, hosts))
    unsaved.remind(drives, [HOSTS])


def read_secret(path: str) -> str:
    secret = files.read_text(path).strip()
    if not subsystem.is_secret(secret):
        raise Error(f"{path} does not hold an intact DH-HMAC-CHAP key",
                    f"Make one: nvme gen-dhchap-key >{path}")
    return secret


def allow_options(parser: ArgumentParser) -> None:
    host_options(parser, "admit every host")
    add = parser.add_mutually_exclusive_group().add_argument
    add("--key", metavar="FILE", help="the DH-HMAC-CHAP key that these hosts "
        "must prove, to every subsystem")
    add("--no-key", action="store_true",
        help="remove their keys, for every subsystem")


def allow(drive: Drive, hosts: list[str], keys: dict[str, str], yes: bool,
          undo: Undo) -> None:
    """With no hosts, any."""
    target = drive.subsystem
    if hosts and target.admits_any():
        raise Error(f"{drive.name} admits any host", "To admit only some, "
                    f"first run: nvmet-cloud deny {drive.name} --any")
    for host in hosts:
        target.allow(host, keys, undo)
    if not hosts:
        for host in target.hosts():
            if subsystem.authentication(host):
                confirm(f"{drive.name} will no longer ask {host} for its key",
                        yes)
            target.deny(host, undo)
        target.admit_any(True, undo)


def allow_command(args: Namespace) -> None:
    if (args.key or args.no_key) and args.any:
        raise Error("a key belongs to a host", "Name the host, not --any.")
    keys = {"dhchap_key": read_secret(args.key)} if args.key else {}
    with configfs.locked(), Undo() as undo:
        drives, hosts = chosen(args)
        for host in hosts:
            old = subsystem.authentication(host)
            if keys and old.get("dhchap_key") not in (None, *keys.values()):
                confirm(f"This replaces the key of {host}", args.yes)
            if old and args.no_key:
                confirm(f"No subsystem will ask {host} for its key any more",
                        args.yes)
        for drive in drives:
            allow(drive, hosts, keys, args.yes, undo)
        for host in hosts if args.no_key else []:
            subsystem.remove_keys(host, undo)
    prepare_local_host(args.any, hosts)
    report(drives, args.json, [[host] for host in hosts] or [[]])
    if not args.json:
        summary.mention_keys(drives[0].name, hosts)


def deny_options(parser: ArgumentParser) -> None:
    host_options(parser, "admit no host at all")


def deny_command(args: Namespace) -> None:
    with configfs.locked(), Undo() as undo:
        drives, hosts = chosen(args)
        for drive in drives:
            if hosts and drive.subsystem.admits_any():
                raise Error(f"{drive.name} admits any host, with no "
                            "exceptions", f"Run 'nvmet-cloud deny "
                            f"{drive.name} --any', then allow the others.")
        for host in hosts:
            if not any(host in drive.subsystem.hosts() for drive in drives):
                raise Error(f"{args.drive} does not list {host}",
                            f"See 'nvmet-cloud show {drives[0].name}'.")
        for target in (drive.subsystem for drive in drives):
            for host in target.hosts():
                if args.any or host in hosts:
                    target.deny(host, undo)
            target.admit_any(False, undo)
    report(drives, args.json, [])
    if busy := [drive.name for drive in drives if any(
            host not in drive.subsystem.hosts()
            for _, host in drive.controllers())]:
        note(f"a denied host is still connected to {listed(busy)}; "
             "'nvmet-cloud power-cycle' drops a drive's TCP and RDMA "
             "connections")

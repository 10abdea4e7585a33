# SPDX-License-Identifier: GPL-2.0
"""allow and deny: which hosts a drive admits."""
from argparse import ArgumentParser, Namespace

from .. import configfs, files, names, subsystem, summary, unsaved
from ..console import Error, confirm, emit, note, say
from ..drive import Drive, find
from ..ports import Ports
from ..target import prepare_local_host
from ..undo import Undo


def host_options(parser: ArgumentParser, any_help: str) -> None:
    parser.add_argument("drive", metavar="DRIVE")
    parser.add_argument("hosts", nargs="*", type=names.nqn, metavar="HOST",
                        help="a host NQN, or 'local' for this machine")
    parser.add_argument("--any", action="store_true", help=any_help)


def chosen(args: Namespace) -> tuple[Drive, list[str]]:
    if bool(args.hosts) == args.any:
        raise Error("which hosts?", "Give their NQNs, or 'local', or --any.")
    drive = find(args.drive)
    if not drive.subsystem.exists():
        raise Error(f"the subsystem of {drive.name} was removed",
                    "Delete the drive, and create or restore it.")
    return drive, list(dict.fromkeys(map(names.host, args.hosts)))


def report(drive: Drive, as_json: bool) -> None:
    found = summary.summarize(drive, Ports())
    if as_json:
        emit(found)
        return
    admitted = ", ".join(found["hosts"]) or (
        "any host" if found["allow_any_host"] else "no host")
    say(f"{drive.name} admits {admitted}")


def read_secret(path: str) -> str:
    secret = files.read_text(path).strip()
    if not subsystem.is_secret(secret):
        raise Error(f"{path} does not hold an intact DH-HMAC-CHAP key",
                    f"Make one: nvme gen-dhchap-key >{path}")
    return secret


def allow_options(parser: ArgumentParser) -> None:
    host_options(parser, "admit every host")
    parser.add_argument("--key", metavar="FILE", help="the DH-HMAC-CHAP key "
                        "that these hosts must prove, to every subsystem")


def allow_command(args: Namespace) -> None:
    if args.key and args.any:
        raise Error("a key belongs to a host", "Name the host, not --any.")
    keys = {"dhchap_key": read_secret(args.key)} if args.key else {}
    with configfs.locked(), Undo() as undo:
        drive, hosts = chosen(args)
        target = drive.subsystem
        if hosts and target.admits_any():
            raise Error(f"{drive.name} admits any host", "To admit only some, "
                        f"first run: nvmet-cloud deny {drive.name} --any")
        for host in hosts if keys else []:
            old = subsystem.authentication(host).get("dhchap_key")
            if old and old != keys["dhchap_key"]:
                confirm(f"This replaces the key of {host}", args.yes)
        for host in hosts:
            target.allow(host, keys, undo)
        if args.any:
            for host in target.hosts():
                if subsystem.authentication(host):
                    confirm(f"{drive.name} will no longer ask {host} for its "
                            "key", args.yes)
                target.deny(host, undo)
            target.admit_any(True, undo)
    prepare_local_host(args.any, hosts)
    report(drive, args.json)
    if not args.json:
        for port in Ports().of(drive.nqn):
            say("  " + summary.connect_line(port, drive.nqn, hosts))
    unsaved.remind(drive, [unsaved.HOSTS])


def deny_options(parser: ArgumentParser) -> None:
    host_options(parser, "admit no host at all")


def deny_command(args: Namespace) -> None:
    with configfs.locked(), Undo() as undo:
        drive, hosts = chosen(args)
        target = drive.subsystem
        if hosts and target.admits_any():
            raise Error(f"{drive.name} admits any host, with no exceptions",
                        f"Run 'nvmet-cloud deny {drive.name} --any', then "
                        "allow the others.")
        for host in hosts or target.hosts():
            if host not in target.hosts():
                raise Error(f"{drive.name} does not list {host}",
                            f"See 'nvmet-cloud show {drive.name}'.")
            target.deny(host, undo)
        target.admit_any(False, undo)
    report(drive, args.json)
    if any(host not in target.hosts() for _, host in drive.controllers()):
        note("a denied host is still connected; 'nvmet-cloud power-cycle "
             f"{drive.name}' drops its TCP and RDMA connections")
    unsaved.remind(drive, [unsaved.HOSTS])

# SPDX-License-Identifier: GPL-2.0
"""create: from nothing to a drive that a host can connect to."""
import hashlib
import os
import stat
from argparse import ArgumentParser, ArgumentTypeError, Namespace
from collections.abc import Callable

from .. import (backing, changes, configfs, names, ports, summary, target,
                units)
from ..changes import Change
from ..console import Error, confirm, emit, note, say
from ..drive import SETTINGS, Drive, all_drives
from ..plan import Plan
from ..ports import Port, Ports
from ..undo import Undo

DEFAULT_DIR = "/var/lib/nvmet-cloud"
MODEL = "nvmet-cloud SSD"
MIN_SIZE, MAX_SIZE, SIZE_STEP = 1 << 20, 1 << 50, 4096


def drive_size(text: str) -> int:
    size = units.size(text)
    if not MIN_SIZE <= size <= MAX_SIZE:
        raise ArgumentTypeError(f"{text!a} is not from 1M to 1P")
    return -(-size // SIZE_STEP) * SIZE_STEP


def address(text: str) -> str:
    if not (result := ports.ip_address(text)):
        raise ArgumentTypeError(f"{text!a} is not an IPv4 or IPv6 address")
    return result


def identifier(length: int) -> Callable[[str], str]:
    def parse(text: str) -> str:
        if not (0 < len(text.strip()) <= length and text.isascii() and
                text.isprintable()):
            raise ArgumentTypeError(
                f"{text!a} is not 1 to {length} ASCII characters")
        return text.strip()
    return parse


def create_options(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("name", type=names.nqn, metavar="NAME",
        help="a short name, or an NQN")
    add("device", nargs="?", metavar="DEVICE",
        help="a block device or an image file; its contents are kept")
    add("--size", type=drive_size, help="in place of DEVICE, a sparse file")
    add("--count", type=units.between(1, 100000), metavar="N",
        help="with --size: a fleet, NAME1 to NAMEN")
    add("--dir", default=DEFAULT_DIR,
        help="for state files and sparse files (default %(default)s)")
    add("--state", metavar="FILE", help="with DEVICE: the state file")
    add("--rebind", action="store_true",
        help="tie an existing state file to DEVICE, though it was made for "
        "another")
    add("--literal", action="store_true",
        help="NAME is the NQN, though it does not start with 'nqn.'")
    add("--allow", action="append", default=[], type=names.nqn,
        metavar="HOST", help="admit a host NQN, or 'local' for this machine")
    add("--allow-any", action="store_true", help="admit every host")
    add("--transport", choices=("tcp", "rdma", "loop", "none"), default="tcp",
        help="default tcp")
    add("--address", type=address, help="to listen on (default 127.0.0.1)")
    add("--port", type=units.between(1, 65535), help="default 4420")
    add("--profile", choices=("generic", "facebook", "microsoft"))
    add("--block-size", choices=("512", "4096"), help="the LBA size")
    add("--blank", action="store_true",
        help="count the device's contents as unused")
    add("--serial", type=identifier(20), help="default: made from the NQN")
    add("--model", type=identifier(40), default=MODEL)
    add("--set", action="append", default=[], type=changes.assignment,
        metavar="KEY=VALUE", help="as the set command does")
    add("--inject", action="append", default=[], type=changes.panic,
        metavar="TYPE[:READS]", help="arm a panic")
    add("--play", metavar="SCENARIO", help="then play this scenario")


def check_options(args: Namespace) -> None:
    addressed = args.transport in ("tcp", "rdma")
    for wrong, cause, remedy in (
            (bool(args.device) == bool(args.size),
             "a drive stands on either a device or a new sparse file",
             "Give DEVICE or --size."),
            (args.count and not args.size, "a fleet stands on sparse files",
             "Give --size in place of DEVICE."),
            (args.count and (args.serial or args.play),
             "--serial and --play are for a single drive",
             "Leave them out, or --count."),
            (args.state and args.size,
             "a sparse file has its state file beside it",
             "Give --dir in place of --state."),
            (args.allow and args.allow_any,
             "a drive admits either listed hosts or any",
             "Give --allow or --allow-any."),
            (not ports.can_bind(args.transport, args.address or "127.0.0.1"),
             "RDMA cannot be confined to loopback",
             "Give the --address of an RDMA device; 'rdma link' lists them."),
            (not addressed and (args.address or args.port),
             f"the transport {args.transport} has no address",
             "Leave out --address and --port.")):
        if wrong:
            raise Error(cause, remedy)


def chosen_ports(args: Namespace) -> list[Port]:
    if args.transport == "none":
        return []
    if args.transport == "loop":
        return [Port("loop", ports.LOOP_ADDRESS, None, {})]
    return [Port(args.transport, args.address or "127.0.0.1",
                 args.port or 4420, {})]


def make_plan(args: Namespace, name: str) -> Plan:
    whole = args.literal or name.startswith("nqn.")
    if len(name.encode()) > names.MAX_NQN:
        raise Error(f"{name} is too long", "Choose a shorter name.")
    nqn = name if whole else names.qualify(name)
    stem = os.path.join(os.path.abspath(args.dir), name)
    device, file = "", f"{stem}.img"
    if args.device:
        device, file = os.path.abspath(args.device), ""
        mode = os.stat(device).st_mode
        if stat.S_ISREG(mode):
            device, file = file, device
        elif not stat.S_ISBLK(mode):
            raise Error(f"{device} is neither a block device nor a file",
                        "lsblk lists the block devices.")
    settings = {"profile": args.profile, "block_size": args.block_size}
    if args.blank or args.size and not os.path.exists(file):
        settings["blank"] = "1"
    if args.count:
        # Drives that all calibrated at once would measure each other.
        settings["perf/auto_calibrate"] = "0"
    serial = hashlib.sha256(nqn.encode()).hexdigest()[:16].upper()
    return Plan(
        nqn=nqn, device=device, file=file,
        state=os.path.abspath(args.state or f"{stem}.state"), enable=True,
        settings={key: value for key, value in settings.items() if value},
        subsystem={"serial": args.serial or serial, "model": args.model},
        ports=chosen_ports(args), allow_any_host=args.allow_any,
        hosts={names.host(host): {} for host in args.allow})


def check_plans(plans: list[Plan], args: Namespace) -> None:
    taken = {drive.name for drive in all_drives()}
    inherited = []
    for plan in plans:
        drive = Drive(plan.nqn)
        if drive.exists() or (plan.nqn.startswith(names.PREFIX) and
                              drive.name in taken):
            raise Error(f"there already is a drive {drive.name}",
                        "Choose another name, or delete that drive.")
        if drive.subsystem.exists():
            raise Error(f"there already is a subsystem {plan.nqn}",
                        "Choose another name.")
        reused = args.size and os.path.exists(plan.file)
        if reused and (size := os.path.getsize(plan.file)) != args.size:
            raise Error(f"{plan.file} exists, and has {size} bytes",
                        "Give that --size to use it again, or choose another "
                        "name.")
        if target.has_state(plan.state) and not (reused or args.rebind):
            inherited.append(plan.state)
    if inherited:
        # On the wrong device, an erase that it records would resume.
        confirm(f"{inherited[0]} is an earlier drive's state file: its "
                "namespaces, and any unfinished erase, will apply to this "
                "device", args.yes)


def bring_up(plan: Plan, args: Namespace, storage: target.Storage,
             undo: Undo) -> Drive:
    backing.make_folder(os.path.dirname(plan.state), undo)
    if args.size and not os.path.exists(plan.file):
        backing.make_sparse(plan.file, args.size, undo)
    new = not target.has_state(plan.state)
    drive = target.assemble(plan, storage, undo)
    if args.rebind:
        target.rebind(drive, args.yes)
    wanted = [changes.prepare(drive, change) for change in args.set]
    if args.inject:
        wanted.append(Change("faults/inject", " ".join(args.inject)))
    if not new and (question := changes.consequence(drive, wanted)):
        confirm(question, args.yes)
    wanted.insert(0, Change("enable", "1"))
    for key, value in sorted(wanted, key=lambda c: c.key not in SETTINGS):
        drive[key] = value
    return drive


def report(plans: list[Plan], present: Ports, args: Namespace) -> None:
    made = [summary.summarize(Drive(plan.nqn), present) for plan in plans]
    first = plans[0]
    if args.json:
        emit(made, indent=None if args.play else 2)
        return
    summary.print_table(made, present)
    if not first.ports:
        return
    say()
    if not (first.hosts or first.allow_any_host):
        name = "DRIVE" if args.count else made[0]["name"]
        say("No host is admitted yet. To admit this machine, or another by "
            "its NQN:")
        say(f"  nvmet-cloud allow {name} local")
    say("To connect, on the host:")
    say("  " + summary.connect_line(present.of(first.nqn)[0],
                                    None if args.count else first.nqn,
                                    list(first.hosts)))


def create_command(args: Namespace) -> None:
    check_options(args)
    if args.play:
        from .. import player, scenario
        script = scenario.load(args.play)
    plans = [make_plan(args, f"{args.name}{suffix}") for suffix in
             (range(1, args.count + 1) if args.count else [""])]
    with configfs.locked(), Undo() as undo:
        configfs.load_module()
        check_plans(plans, args)
        new = not target.has_state(plans[0].state)
        storage, present = target.Storage(), Ports()
        drives = [bring_up(plan, args, storage, undo) for plan in plans]
        if args.play:
            show = player.Player(script, drives[0])
            if not new and show.consequence():
                confirm(show.consequence(), args.yes)
        for plan in plans:
            for port in plan.ports:
                present.open(plan.nqn, port, undo)
    if plans[0].ports:
        target.prepare_local_host(args.allow_any, list(plans[0].hosts))
    report(plans, present, args)
    for drive in drives:
        target.warn_if_unconfirmed(drive)
    note("not saved yet; 'nvmet-cloud save' keeps new drives for the next "
         "boot")
    if args.play:
        from .play import announcer
        if not args.json:
            say()
        show.play(announcer(args.json))

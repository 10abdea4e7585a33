# SPDX-License-Identifier: GPL-2.0
"""set, inject, power-cycle and recover: each writes to one drive."""
from argparse import ArgumentParser, ArgumentTypeError, Namespace

from .. import changes, target, units, unsaved
from ..changes import Change
from ..console import Error, confirm, emit, note, say
from ..drive import Drive, find


def perform(drive: Drive, wanted: list[Change], args: Namespace) -> None:
    wanted = [changes.prepare(drive, change) for change in wanted]
    if question := changes.consequence(drive, wanted):
        confirm(question, args.yes)
    changes.apply(drive, wanted)
    status = drive["status"]
    on = status != "off"
    panic = drive["faults/panic"] if on else None
    armed = drive.armed() if on else []
    if args.json:
        emit({"name": drive.name, "nqn": drive.nqn, "status": status,
              "panic": panic, "armed": armed})
    else:
        say(f"{drive.name}: {status}" +
            (f" ({panic})" if status == "panic" else "") +
            (f"; armed: {' '.join(armed)}" if armed else ""))
    if on and any(key == "enable" for key, _ in wanted):
        target.warn_if_unconfirmed(drive)
    unsaved.remind(drive, (key for key, _ in wanted))


def set_options(parser: ArgumentParser) -> None:
    parser.add_argument("drive", metavar="DRIVE")
    parser.add_argument("changes", nargs="+", type=changes.assignment,
                        metavar="KEY=VALUE",
                        help="a configfs file, such as temperature=80")


def set_command(args: Namespace) -> None:
    perform(find(args.drive), args.changes, args)


def inject_options(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("drive", metavar="DRIVE")
    add("fault", nargs="+", metavar="FAULT",
        help="TYPE[:READS]... to panic after that many reads; 'unreadable "
        "SLBA COUNT', 'slow SLBA COUNT MS' or 'heal SLBA COUNT'; or 'none'")
    add("--notify", choices=("aen", "cfs"),
        help="how hosts learn of a panic, from now on")
    add("--nsid", type=units.between(1, 2**32 - 2), default=1, metavar="N",
        help="the namespace of a media fault (default 1)")
    parser.epilog = f"The panics are {', '.join(changes.PANICS)}."


def inject_command(args: Namespace) -> None:
    try:
        wanted = changes.injection(args.fault, args.nsid)
    except ArgumentTypeError as problem:
        raise Error(str(problem), "See 'nvmet-cloud inject --help'.") from None
    if args.notify:
        wanted.insert(0, Change("faults/notify", args.notify))
    drive = find(args.drive)
    drive.require_on()
    perform(drive, wanted, args)


def power_cycle_options(parser: ArgumentParser) -> None:
    parser.add_argument("drive", metavar="DRIVE")
    parser.add_argument(
        "kind", nargs="?", type=changes.cycle, default="graceful",
        metavar="KIND", help="graceful (default), sudden, or plp_failure, "
        "which leaves the drive degraded")


def power_cycle_command(args: Namespace) -> None:
    perform(find(args.drive), [Change("power_cycle", args.kind)], args)


def recover_options(parser: ArgumentParser) -> None:
    parser.add_argument("drive", metavar="DRIVE")


def recover_command(args: Namespace) -> None:
    drive = find(args.drive)
    perform(drive, [Change("recover", "1")], args)
    if drive["status"] in ("read_only", "write_through"):
        cures = [f"{key}=100" for key in ("available_spare", "plp_health")
                 if drive.number(f"health/{key}") == 0]
        note("its health is still poor; to mend that: nvmet-cloud set "
             f"{drive.name} {' '.join(cures)}")

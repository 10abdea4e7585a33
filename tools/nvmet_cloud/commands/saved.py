# SPDX-License-Identifier: GPL-2.0
"""save and restore: the drives' configuration as a JSON file."""
import json
import os
import re
from argparse import ArgumentParser, Namespace

from .. import backing, configfs, files, plan, target
from ..console import Error, confirm, emit, explain, note, say
from ..drive import Drive, all_drives
from ..plan import Plan
from ..ports import Ports
from ..undo import Undo

# The status of a restore that failed for some of its drives
PARTLY = 3


def file_option(parser: ArgumentParser, stream: str) -> None:
    parser.add_argument("file", nargs="?", default=plan.DEFAULT_FILE,
                        metavar="FILE",
                        help=f"default %(default)s; - is standard {stream}")


def save_options(parser: ArgumentParser) -> None:
    file_option(parser, "output")


def present_plans() -> list[Plan]:
    ports, lasting = Ports(), backing.lasting_names()
    plans = []
    for drive in all_drives():
        found = target.describe(drive, ports)
        if not (found.state and (found.device or found.file)):
            note(f"{drive.name} is left out: it has no device or state file")
            continue
        if found.file and not os.path.exists(found.file):
            note(f"{drive.name} is left out: its file was removed")
            continue
        # After a reboot /dev/sdb may be another disk, with other data.
        if re.fullmatch(r"/dev/[^/]+", found.device) and not os.path.islink(
                found.device):
            if found.device not in lasting:
                note(f"{drive.name}: {found.device} has no lasting name; see "
                     "that it is the same device after a reboot")
            found = found._replace(
                device=lasting.get(found.device, found.device))
        plans.append(found)
    return plans


def check_overwrite(path: str, plans: list[Plan], yes: bool) -> None:
    if files.is_stream(path) or not target.has_state(path):
        return
    if any(backing.same_file(path, used) for item in plans
           for used in (item.file, item.state)):
        raise Error(f"{path} belongs to a drive", "Name another file.")
    try:
        lost = ({item.nqn for item in plan.load(path)} -
                {item.nqn for item in plans})
    except Error:
        confirm(f"This overwrites {path}, which is not a valid saved "
                "configuration", yes)
        return
    if lost:
        more = f" and {len(lost) - 1} more" if len(lost) > 1 else ""
        confirm(f"This drops {Drive(min(lost)).name}{more} from {path}, as "
                "no such drive exists now", yes)


def save_command(args: Namespace) -> None:
    with configfs.locked(), Undo() as undo:
        plans = present_plans()
        if args.file == "-":
            emit(plan.dump(plans))
            return
        check_overwrite(args.file, plans, args.yes)
        if args.file == plan.DEFAULT_FILE:
            backing.make_folder(os.path.dirname(args.file), undo)
        text = json.dumps(plan.dump(plans), indent=2) + "\n"
        # It may hold the hosts' keys.
        files.replace(args.file, text.encode(), 0o600)
    if files.is_stream(args.file):
        return
    if args.json:
        emit({"file": args.file, "drives": [item.nqn for item in plans]})
    else:
        say(f"{args.file}: saved {len(plans)} drive{'s' * (len(plans) != 1)}")


def restore_options(parser: ArgumentParser) -> None:
    file_option(parser, "input")
    parser.add_argument("--if-present", action="store_true",
                        help="do nothing if the file does not exist")
    parser.add_argument("--dry-run", action="store_true",
                        help="only check the file, and print what it holds")


def power_up(item: Plan, loops: backing.Loops, undo: Undo, yes: bool) -> bool:
    """False if the drive is there already."""
    drive = Drive(item.nqn)
    if drive.exists():
        if drive["state_path"] != item.state:
            raise Error("a drive of this name exists, with another state file",
                        "Delete it, and restore again.")
        return False
    if not os.path.exists(path := item.file or item.device):
        raise Error(f"{path} does not exist",
                    "Attach the device or mount its file system, and restore "
                    "again.")
    if item.enable and not target.has_state(item.state):
        confirm(f"{item.state} is missing or empty, so this would be a new "
                "drive", yes)
    target.assemble(item, loops, undo)
    if item.enable:
        drive["enable"] = "1"
    return True


def restore(plans: list[Plan], yes: bool) -> dict[str, str | Error]:
    """A drive that fails is undone alone. No port opens before every drive
    is on, so a host never finds one of them empty."""
    results: dict[str, str | Error] = {}
    undos = {item.nqn: Undo() for item in plans}
    loops, ports = backing.Loops(), Ports()
    with Undo() as everything:
        for undo in undos.values():
            everything.add(undo.roll_back)
        for item in plans:
            try:
                with undos[item.nqn] as undo:
                    made = power_up(item, loops, undo, yes)
                results[item.nqn] = "restored" if made else "present"
            except (Error, OSError) as problem:
                results[item.nqn] = explain(problem)
        for item in plans:
            try:
                with undos[item.nqn] as undo:
                    if results[item.nqn] == "restored":
                        for port in item.ports:
                            ports.open(item.nqn, port, undo)
            except (Error, OSError) as problem:
                results[item.nqn] = explain(problem)
    return results


def print_plans(plans: list[Plan], as_json: bool) -> None:
    if as_json:
        emit(plan.dump([item._replace(hosts={host: {} for host in item.hosts})
                        for item in plans]))
        return
    for item in plans:
        say(f"{item.nqn}: {item.file or item.device}, "
            f"{'on' if item.enable else 'off'}, "
            f"{', '.join(map(str, item.ports)) or 'no port'}")


def restore_command(args: Namespace) -> int:
    absent = args.file != "-" and not os.path.lexists(args.file)
    if absent and not args.if_present:
        raise Error(f"{args.file} does not exist",
                    "'nvmet-cloud save' writes it.")
    plans = [] if absent else plan.load(args.file)
    if args.dry_run:
        print_plans(plans, args.json)
        return 0
    results = {}
    if plans:
        with configfs.locked():
            configfs.load_module()
            results = restore(plans, args.yes)
    documents = []
    for nqn, result in results.items():
        name = Drive(nqn).name
        outcome: dict[str, object] = {"result": result}
        if isinstance(result, Error):
            outcome = {"result": "failed", **result.as_json()}
            named = result.cause.startswith(f"{name}: ")
            (result if named else result.within(name)).report()
        elif not args.json:
            say(f"{name}: {result}")
        documents.append({"name": name, "nqn": nqn, **outcome})
    if args.json:
        emit(documents)
    failed = sum(isinstance(result, Error) for result in results.values())
    return 0 if not failed else 1 if failed == len(results) else PARTLY

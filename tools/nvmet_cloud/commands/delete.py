# SPDX-License-Identifier: GPL-2.0
"""delete and stop: take drives down."""
from argparse import ArgumentParser, Namespace

from .. import backing, configfs, plan, target
from ..console import Error, confirm, emit, note, say
from ..drive import Drive, all_drives, find_all


def listed(items: list[str]) -> str:
    more = f" and {len(items) - 4} more" if len(items) > 4 else ""
    return ", ".join(items[:4]) + more


def own_files(drive: Drive) -> list[str]:
    """The state file, and the sparse file if create made one."""
    state = drive["state_path"]
    found = [state] if target.has_state(state) else []
    image = backing.file_behind(drive["device_path"])
    beside = state.removesuffix(".state") + ".img"
    if image and backing.same_file(image, beside):
        found.append(image)
    return found


def disconnection(drives: list[Drive]) -> str:
    count = sum(len(drive.controllers()) for drive in drives)
    return (f", and disconnects {count} controller{'s' * (count > 1)}"
            if count else "")


def delete_options(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("drives", nargs="*", metavar="DRIVE")
    add("--all", action="store_true", help="every drive")
    add("--purge", action="store_true",
        help="also remove the state file, and the sparse file of --size")


def delete_command(args: Namespace) -> None:
    if bool(args.drives) == args.all:
        raise Error("which drives?", "Give their names, or --all.")
    with configfs.locked():
        drives = all_drives() if args.all else find_all(args.drives)
        paths = {drive.nqn: own_files(drive) for drive in drives}
        every = [path for found in paths.values() for path in found]
        if drives:
            loss = (f"; it removes {listed(every)} for good"
                    if args.purge and every else "; the data stays")
            confirm(f"This deletes {listed([d.name for d in drives])}"
                    f"{disconnection(drives)}{loss}", args.yes)
        target.take_down(drives)
        for path in every if args.purge else []:
            target.remove_file(path)
    fate = "removed" if args.purge else "kept"
    if args.json:
        emit([{"name": drive.name, "nqn": drive.nqn, "removed": [], "kept": [],
               fate: paths[drive.nqn]} for drive in drives])
    else:
        for drive in drives:
            files = " and ".join(paths[drive.nqn]) or "no file"
            say(f"{drive.name}: deleted; {fate} {files}")
    if paths.keys() & plan.saved_nqns(plan.DEFAULT_FILE):
        note(f"{plan.DEFAULT_FILE} still lists what was deleted; "
             "'nvmet-cloud save' updates it")


def stop_options(parser: ArgumentParser) -> None:
    parser.epilog = "Every file stays; restore brings the saved drives back."


def stop_command(args: Namespace) -> None:
    with configfs.locked():
        drives = all_drives()
        saved = plan.saved_nqns(plan.DEFAULT_FILE)
        unsaved = [drive.name for drive in drives if drive.nqn not in saved]
        if drives:
            loss = (f"; not saved, so not restored later: {listed(unsaved)}"
                    if unsaved else "")
            confirm(f"This stops every drive{disconnection(drives)}{loss}",
                    args.yes)
        target.take_down(drives)
    if args.json:
        emit([{"name": drive.name, "nqn": drive.nqn,
               "saved": drive.nqn in saved} for drive in drives])
        return
    for drive in drives:
        say(f"{drive.name}: stopped"
            f"{'' if drive.nqn in saved else '; it was not saved'}")

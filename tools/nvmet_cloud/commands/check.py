# SPDX-License-Identifier: GPL-2.0
"""check: an exit status that says whether all is well."""
import os
from argparse import ArgumentParser, Namespace
from collections.abc import Iterator

from .. import differences, findings, plan, target
from ..console import Error, emit, explain, say
from ..drive import Drive, all_drives, find_all
from ..findings import Finding
from ..plan import Plan
from ..ports import Ports

SAVE = "'nvmet-cloud save' keeps what runs now for the next boot."


def check_options(parser: ArgumentParser) -> None:
    parser.add_argument("drives", nargs="*", metavar="DRIVE",
                        help="default: all that exist or are saved")
    parser.add_argument("--strict", action="store_true",
                        help="fail for a notice too, such as an unsaved "
                        "change")
    parser.epilog = "The exit status is 0 if all is well, and otherwise 1."


def against_saved(drive: Drive, saved: Plan | None,
                  ports: Ports) -> Iterator[Finding]:
    if not saved:
        yield Finding("unsaved", "it is not saved", SAVE, problem=False)
    elif not drive.is_lost():
        running = target.describe(drive, ports)
        if saved.ports and not running.ports:
            yield Finding("closed", "none of its saved ports is open",
                          "'nvmet-cloud restore' opens them.")
        for _, text in differences.between(saved, running):
            yield Finding("differs", text, SAVE, problem=False)


def examine(drive: Drive, saved: dict[str, Plan] | None,
            ports: Ports) -> list[Finding]:
    if not drive.exists():
        return [Finding("missing", "it is saved, but does not exist",
                        "'nvmet-cloud restore' brings it back, and "
                        "'nvmet-cloud save' forgets it.")]
    found = findings.of(drive, ports)
    if saved is not None:
        found += against_saved(drive, saved.get(drive.nqn), ports)
    return found


def load_saved() -> tuple[dict[str, Plan] | None, list[Finding]]:
    """None if the file cannot be read, and then why."""
    try:
        return {item.nqn: item for item in plan.load(plan.DEFAULT_FILE)}, []
    except FileNotFoundError:
        return {}, []
    except (Error, OSError) as problem:
        error = explain(problem)
        return None, [Finding("configuration", error.cause, error.remedy,
                              not isinstance(problem, PermissionError))]


def print_findings(prefix: str, found: list[Finding]) -> None:
    found = sorted(found, key=lambda finding: not finding.problem)
    for finding, following in zip(found, [*found[1:], None]):
        say(f"{prefix}{'notice: ' * (not finding.problem)}{finding.text}")
        if finding.remedy != (following.remedy if following else ""):
            say(f"  {finding.remedy}")


def check_command(args: Namespace) -> int:
    saved, general = load_saved()
    if os.path.exists(plan.recovery_file()):
        general.append(Finding("upgrade", "an upgrade is unfinished",
                               "Run 'nvmet-cloud upgrade' again."))
    drives = all_drives()
    drives += [drive for nqn in saved or {}
               if not (drive := Drive(nqn)).exists()]
    if args.drives:
        drives = find_all(args.drives, drives)
    ports = Ports()
    found = [examine(drive, saved, ports) for drive in drives]

    def is_well(some: list[Finding]) -> bool:
        return not any(finding.problem or args.strict for finding in some)

    well = all(map(is_well, [general, *found]))
    if args.json:
        emit({"ok": well, "findings": [item._asdict() for item in general],
              "drives": [{"name": drive.name, "nqn": drive.nqn,
                          "ok": is_well(own),
                          "findings": [item._asdict() for item in own]}
                         for drive, own in zip(drives, found)]})
    else:
        print_findings("", general)
        for drive, own in zip(drives, found):
            if is_well(own):
                say(f"{drive.name}: ok")
            print_findings(f"{drive.name}: ", own)
        if not drives:
            say("There are no drives.")
    return 0 if well else 1

# SPDX-License-Identifier: GPL-2.0
"""play: a timed script of faults."""
import re
from argparse import ArgumentParser, ArgumentTypeError, Namespace
from collections.abc import Callable

from .. import scenario, units
from ..console import Error, confirm, emit, say, table
from ..drive import find_all
from ..player import Player
from ..scenario import Step


def factor(text: str) -> float:
    if not (re.fullmatch(r"[0-9]{1,6}(\.[0-9]{1,2})?", text) and float(text)):
        raise ArgumentTypeError(f"{text!a} is not a factor such as 10 or 0.5")
    return float(text)


def add_pace_options(parser: ArgumentParser) -> None:
    parser.add_argument("--speed", type=factor, metavar="X",
                        help="run the scenario's clock X times as fast")
    parser.add_argument("--timeout", type=units.duration, metavar="TIME",
                        help="fail if a wait step takes longer")


def play_options(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("file", nargs="?", metavar="FILE",
        help="a scenario file, or a name from --list")
    add("drive", nargs="?", metavar="DRIVE")
    add_pace_options(parser)
    add("--dry-run", action="store_true",
        help="only check and print the steps; DRIVE may be left out")
    add("--list", action="store_true",
        help="list the scenarios that come with the tool")


def announcer(as_json: bool) -> Callable[[Step], None]:
    def announce(step: Step) -> None:
        if as_json:
            emit({"seconds": step.seconds, "line": step.line,
                  "say" if step.kind == "say" else "step": step.text},
                 indent=None)
        else:
            say(f"{step.seconds:7g} s  {step.text}")
    return announce


def list_scenarios(as_json: bool) -> None:
    found = [{"name": name, "title": scenario.load(path).title, "file": path}
             for name, path in scenario.shipped().items()]
    if as_json:
        emit(found)
    else:
        table((item["name"], item["title"]) for item in found)


def play_command(args: Namespace) -> None:
    if args.list:
        list_scenarios(args.json)
        return
    if not (args.file and (args.drive or args.dry_run)):
        raise Error("play needs a scenario and a drive",
                    "'nvmet-cloud play --list' shows the scenarios.")
    script = scenario.load(args.file)
    announce = announcer(args.json)
    player = Player(script, find_all([args.drive]) if args.drive else [])
    if args.dry_run:
        player.rehearse()
        for step in script.steps:
            announce(step)
        return
    if question := player.consequence():
        confirm(question, args.yes)
    player.play(announce, args.speed or 1, args.timeout)

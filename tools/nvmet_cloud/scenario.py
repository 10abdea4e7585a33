# SPDX-License-Identifier: GPL-2.0
"""Reads a scenario: lines of TIME STEP ARGUMENT..., and comments."""
import os
import re
import shlex
from argparse import ArgumentTypeError
from collections.abc import Callable
from typing import NamedTuple

from . import changes, configfs, files, units
from .changes import Change
from .console import Error

SHIPPED = os.path.join(os.path.dirname(__file__), "scenarios")
SUFFIX = ".scenario"
MAX_BYTES, MAX_LINES, MAX_LINE = 8 * files.MIB, 100_000, 8192
COUNTERS = {"reads": "health/host_read_commands",
            "writes": "health/host_write_commands"}


class Step(NamedTuple):
    """`kind` says what to do with `items`: write, raise or say, or wait until
    a key is filled, equals a value, has grown by one, or has changed."""
    line: int
    seconds: float
    text: str
    kind: str
    items: list[Change]


class Scenario(NamedTuple):
    path: str
    title: str
    steps: list[Step]


Meaning = tuple[str, list[Change]]


def parse_set(words: list[str]) -> Meaning:
    if not words:
        raise ArgumentTypeError("KEY=VALUE is missing")
    return "write", [changes.assignment(word) for word in words]


def parse_raise(words: list[str]) -> Meaning:
    return "raise", [Change(key, str(units.size(value)))
                     for key, value in parse_set(words)[1]]


def parse_inject(words: list[str]) -> Meaning:
    nsid = 1
    if words and words[-1].lower().startswith("nsid="):
        nsid = units.between(1, 2**32 - 2)(words.pop()[5:])
        if not words or changes.keyword(words[0]) not in changes.MEDIA:
            raise ArgumentTypeError("only a media fault takes an nsid")
    if not words:
        raise ArgumentTypeError("the fault is missing")
    return "write", changes.injection(words, nsid)


def parse_power_cycle(words: list[str]) -> Meaning:
    return "write", [Change("power_cycle",
                            changes.cycle(" ".join(words) or "graceful"))]


def parse_recover(words: list[str]) -> Meaning:
    if words:
        raise ArgumentTypeError("recover takes no argument")
    return "write", [Change("recover", "1")]


def parse_wait(words: list[str]) -> Meaning:
    match [word.lower() for word in words]:
        case ["host"]:
            return "filled", [Change("controllers", "")]
        case [_, "changes"]:
            return "changed", [Change(words[0], "")]
        case [counter, count] if counter in COUNTERS:
            return "grown", [Change(
                COUNTERS[counter], str(units.between(1, 2**64 - 1)(count)))]
        case [word] if "=" in word:
            return "equals", [changes.assignment(words[0])]
    raise ArgumentTypeError("wait takes host, reads N, writes N, KEY=VALUE or "
                            "KEY changes")


VERBS: dict[str, Callable[[list[str]], Meaning]] = {
    "set": parse_set, "raise": parse_raise, "inject": parse_inject,
    "power_cycle": parse_power_cycle, "recover": parse_recover,
    "wait": parse_wait,
}


def parse_step(number: int, line: str) -> Step:
    found = re.fullmatch(r"(\S+(?: (?:ms|s|min|m|h))?) (\S+) ?(.*)", line,
                         re.IGNORECASE)
    if not found:
        raise ArgumentTypeError(f"{line!a} is not a time and a step")
    time, verb, rest = found[1], changes.keyword(found[2]), found[3]
    seconds = 0 if time == "0" else units.duration(time)
    if verb == "say":
        return Step(number, seconds, rest, verb, [])
    if verb not in VERBS:
        raise ArgumentTypeError(
            f"{found[2]!a} is not a step; there are set, raise, inject, "
            "power-cycle, recover, wait and say")
    rest = re.sub(" ?= ?", "=", rest)
    try:
        # shlex is slow, and most lines do not need it.
        words = (shlex.split(rest) if re.search(r"['\"\\]", rest) else
                 rest.split())
    except ValueError:
        raise ArgumentTypeError("a quote is not closed") from None
    text = " ".join([verb.replace("_", "-"), *words])
    return Step(number, seconds, text, *VERBS[verb](words))


def split_lines(path: str, text: str) -> list[str]:
    lines = text.removesuffix("\n").split("\n", MAX_LINES)
    if len(lines) > MAX_LINES:
        raise Error(f"{path} has more than {MAX_LINES:,} lines, the limit",
                    "Split it, and play the parts in turn.")
    for number, line in enumerate(lines, 1):
        if len(line) > MAX_LINE:
            raise Error(f"{path}: line {number}: it has more than "
                        f"{MAX_LINE:,} characters, the limit",
                        "Check that it is the file that you meant.")
    return lines


def parse(path: str, text: str) -> Scenario:
    title = ""
    steps: list[Step] = []
    for number, raw in enumerate(split_lines(path, text), 1):
        line, _, comment = " ".join(["", *raw.split()]).partition(" #")
        if not (title or steps or line or "SPDX-" in comment):
            title = comment.strip()
        if not line:
            continue
        try:
            step = parse_step(number, line.strip())
            if steps and step.seconds < steps[-1].seconds:
                raise ArgumentTypeError(
                    "its time is before the last step's; times count from "
                    "the start")
        except ArgumentTypeError as problem:
            raise Error(f"{path}: line {number}: {problem}",
                        "See SCENARIOS in nvmet-cloud(8).") from None
        steps.append(step)
    if not steps:
        raise Error(f"{path} has no steps", "See SCENARIOS in nvmet-cloud(8).")
    return Scenario(path, title, steps)


def shipped() -> dict[str, str]:
    return {name.removesuffix(SUFFIX): f"{SHIPPED}/{name}"
            for name in configfs.names(SHIPPED) if name.endswith(SUFFIX)}


def load(word: str) -> Scenario:
    """A file, or else the name of a scenario that comes with the tool."""
    path = word
    if word != "-" and (os.path.isdir(word) or not os.path.exists(word)):
        path = shipped().get(word.removesuffix(SUFFIX), "")
    if not path:
        raise Error(f"{word} is neither a file nor a scenario's name",
                    f"The names are {', '.join(shipped())}.")
    return parse(path, files.read_text(path, MAX_BYTES))

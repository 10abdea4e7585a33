# SPDX-License-Identifier: GPL-2.0
"""Plays a scenario on drives, all of them in step."""
import time
from collections.abc import Callable

from . import changes, keys, units, unsaved
from .changes import Change
from .console import Error, explain, listed, note
from .drive import Drive
from .scenario import Scenario, Step

POLL_SECONDS = 0.1
WRITING = ("write", "raise")
WEAR = "health/percentage_used"


def check_range(fault: str, blocks: dict[int, int]) -> None:
    """`blocks` has the size of each namespace."""
    match [units.integer(word) for word in fault.split()[1:]]:
        case [int(nsid), int(slba), int(count), *_] if (
                slba + count > blocks.get(nsid, 0)):
            raise Error(f"namespace {nsid} has {blocks.get(nsid, 'no')} "
                        "blocks", "Choose a range that it has.")


def worn(before: int, value: str, kind: str) -> int:
    wanted = int(keys.checked(WEAR, value))
    if wanted < before and kind == "write":
        raise Error(f"{WEAR} cannot fall below {before}",
                    "Use raise, which leaves a higher value alone.")
    return max(before, wanted)


class Player:
    def __init__(self, scenario: Scenario, drives: list[Drive]) -> None:
        """Every key and value is checked here, before the first step is
        taken. That needs no drive."""
        self.path, self.drives = scenario.path, drives
        self.steps = []
        # The drives' power as the steps leave it, as far as that is known
        self.powers = {drive["enable"] for drive in drives}
        for step in scenario.steps:
            try:
                self.steps.append(step._replace(items=[
                    self.prepare(step.kind, item) for item in step.items]))
            except (Error, OSError) as problem:
                raise self.at(step, problem) from None
        watched = {key for step in self.steps if step.kind == "changed"
                   for key, _ in step.items}
        # What a key held at the start, or when it was last seen to change
        self.seen = {(drive.nqn, key): drive.get(key)
                     for drive in drives for key in watched}

    def at(self, step: Step, problem: Error | OSError) -> Error:
        return explain(problem).within(f"{self.path}: line {step.line}")

    def prepare(self, kind: str, item: Change) -> Change:
        key = (self.drives[0].resolve(item.key) if self.drives else
               keys.resolve(item.key))
        if kind != "write" and key in keys.WRITE_ONLY:
            raise Error(f"{key} cannot be read", "Use it with set.")
        if kind == "raise" and not key.startswith("health/"):
            raise Error(f"{key} is not a health value", "Use it with set.")
        if kind not in WRITING:
            # Whatever it waits for may come with a change of power.
            self.powers = set()
            return Change(key, item.value)
        for drive in self.drives if key == "enable" else []:
            changes.prepare(drive, item)
        item = changes.spell(key, item.value)
        self.follow_power(kind, key, keys.checked(*item))
        return item

    def follow_power(self, kind: str, key: str, value: str) -> None:
        if "1" in self.powers and key in keys.ONLY_WHILE_OFF:
            raise Error(f"the drive must be off for {key}",
                        f"Write: set enable=0 {key}={value} enable=1")
        if "0" in self.powers and (kind == "raise" or
                                   key in keys.ONLY_WHILE_ON):
            raise Error("the drive is off at this step",
                        "Power it on first, with: set enable=1")
        if key == "enable":
            self.powers = {value}
        elif key in ("health/temperature", "health/thermal_shutdown"):
            self.powers.discard("1")

    def rehearse(self) -> None:
        """For a dry run: what fails if hosts leave the drives as they are."""
        for drive in self.drives:
            if drive["enable"] != "1":
                continue
            blocks = {ns.nsid: ns.blocks for ns in drive.namespaces()}
            wear = int(drive[WEAR])
            for step in self.steps:
                try:
                    for key, value in step.items * (step.kind in WRITING):
                        if key == "faults/media":
                            check_range(value, blocks)
                        elif key == WEAR:
                            wear = worn(wear, value, step.kind)
                except Error as error:
                    raise self.at(step, error.within(drive.name)) from None

    def consequence(self) -> str:
        return changes.consequence(self.drives, [
            item for step in self.steps for item in step.items
            if step.kind in WRITING])

    def condition(self, drive: Drive, kind: str, key: str,
                  value: str) -> Callable[[], bool]:
        if kind == "filled":
            return lambda: bool(drive.get(key))
        if kind == "equals":
            number = units.integer(value)
            return lambda: (now := drive.get(key) or "") == value or (
                number is not None and units.integer(now) == number)
        if kind == "grown":
            goal = int(drive[key]) + int(value)
            return lambda: (drive.number(key) or 0) >= goal

        def changed() -> bool:
            before = self.seen[drive.nqn, key]
            self.seen[drive.nqn, key] = drive.get(key) or before
            return self.seen[drive.nqn, key] != before

        return changed

    def wait(self, step: Step, timeout: float | None) -> None:
        waiting = [self.condition(drive, step.kind, *step.items[0])
                   for drive in self.drives]
        start = time.monotonic()
        while waiting := [reached for reached in waiting if not reached()]:
            if timeout is not None and time.monotonic() - start >= timeout:
                raise Error(f"'{step.text}' did not end in {timeout:g} s",
                            "Have a host do what the scenario waits for, or "
                            "give a longer --timeout.")
            time.sleep(POLL_SECONDS)

    def take(self, step: Step, timeout: float | None) -> float:
        """Returns for how long the scenario's clock stood still."""
        if step.kind == "write":
            changes.apply(self.drives, step.items)
        elif step.kind == "raise":
            for drive in self.drives:
                drive.require_on()
                changes.apply([drive], [
                    item for item in step.items
                    if int(drive[item.key]) < int(item.value)])
        elif step.kind != "say":
            start = time.monotonic()
            self.wait(step, timeout)
            return time.monotonic() - start
        return 0

    def play(self, announce: Callable[[Step], None], speed: float = 1,
             timeout: float | None = None) -> None:
        origin = time.monotonic()
        for step in self.steps:
            try:
                delay = origin + step.seconds / speed - time.monotonic()
                if delay > 0:
                    time.sleep(delay)
                announce(step)
                origin += self.take(step, timeout)
            except BrokenPipeError:
                raise
            except (Error, OSError) as problem:
                raise self.at(step, problem) from None
            except KeyboardInterrupt:
                note(f"stopped at line {step.line}; the faults so far stay on "
                     f"{listed([drive.name for drive in self.drives])}")
                raise
        unsaved.remind(self.drives, (
            item.key for step in self.steps for item in step.items
            if step.kind in WRITING))

# SPDX-License-Identifier: GPL-2.0
"""Plays a scenario on a drive."""
import stat
import time
from collections.abc import Callable

from . import changes, units, unsaved
from .changes import Change
from .console import Error, explain, note
from .drive import Drive
from .scenario import Scenario, Step

POLL_SECONDS = 0.1


class Player:
    def __init__(self, scenario: Scenario, drive: Drive) -> None:
        """Every key is checked here, before the first step is taken."""
        self.path, self.drive = scenario.path, drive
        self.steps = []
        for step in scenario.steps:
            try:
                self.steps.append(step._replace(items=[
                    self.prepare(step.kind, item) for item in step.items]))
            except (Error, OSError) as problem:
                raise self.at(step, problem) from None
        # What a key held at the start, or when it was last seen to change
        self.seen = {key: drive.get(key) for step in self.steps
                     if step.kind == "changed" for key, _ in step.items}

    def at(self, step: Step, problem: Error | OSError) -> Error:
        return explain(problem).within(f"{self.path}: line {step.line}")

    def prepare(self, kind: str, item: Change) -> Change:
        if kind in ("write", "raise"):
            item = changes.prepare(self.drive, item)
        key = self.drive.resolve(item.key)
        if kind != "write" and not self.drive.permits(key, stat.S_IRUSR):
            raise Error(f"{key} cannot be read", "Use it with set.")
        if kind == "raise" and not key.startswith("health/"):
            raise Error(f"{key} is not a health value", "Use it with set.")
        return Change(key, item.value)

    def consequence(self) -> str:
        return changes.consequence(self.drive, [
            item for step in self.steps for item in step.items
            if step.kind in ("write", "raise")])

    def condition(self, kind: str, key: str, value: str) -> Callable[[], bool]:
        drive = self.drive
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
            before = self.seen[key]
            self.seen[key] = drive.get(key) or before
            return self.seen[key] != before

        return changed

    def wait(self, step: Step, timeout: float | None) -> None:
        reached = self.condition(step.kind, *step.items[0])
        start = time.monotonic()
        while not reached():
            if timeout is not None and time.monotonic() - start >= timeout:
                raise Error(f"'{step.text}' did not end in {timeout:g} s",
                            "Have a host do what the scenario waits for, or "
                            "give a longer --timeout.")
            time.sleep(POLL_SECONDS)

    def take(self, step: Step, timeout: float | None) -> float:
        """Returns for how long the scenario's clock stood still."""
        if step.kind == "write":
            changes.apply(self.drive, step.items)
        elif step.kind == "raise":
            self.drive.require_on()
            changes.apply(self.drive, [
                item for item in step.items
                if int(self.drive[item.key]) < int(item.value)])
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
                note(f"stopped at line {step.line}; {self.drive.name} keeps "
                     "the faults so far")
                raise
        unsaved.remind(self.drive, (
            item.key for step in self.steps for item in step.items
            if step.kind in ("write", "raise")))

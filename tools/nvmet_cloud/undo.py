# SPDX-License-Identifier: GPL-2.0
"""Takes back the steps of a job that fails, or is interrupted, halfway."""
import contextlib
import signal
from collections.abc import Callable, Iterator

from .console import Error, explain, note


@contextlib.contextmanager
def uninterrupted() -> Iterator[None]:
    """Ctrl-C and its kin take effect at the end of the block."""
    before = signal.pthread_sigmask(
        signal.SIG_BLOCK, {signal.SIGINT, signal.SIGTERM, signal.SIGHUP})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


class Undo:
    """A context manager that rolls back if an exception leaves it."""

    def __init__(self) -> None:
        self.steps: list[Callable[[], object]] = []

    def add(self, reverse: Callable[[], object]) -> None:
        self.steps.append(reverse)

    def do(self, step: Callable[[], object],
           reverse: Callable[[], object]) -> None:
        with uninterrupted():
            step()
            self.add(reverse)

    def roll_back(self) -> None:
        with uninterrupted():
            while self.steps:
                try:
                    self.steps.pop()()
                except (Error, OSError) as problem:
                    note(f"could not undo a step: {explain(problem).cause}")

    def __enter__(self) -> "Undo":
        return self

    def __exit__(self, kind: object, *details: object) -> None:
        if kind:
            self.roll_back()

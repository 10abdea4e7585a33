# SPDX-License-Identifier: GPL-2.0
"""One test body for a short run with a fixed seed and for a long one."""
import math
import os
import random
import time

import pytest


def soak_seed():
    return int(os.environ.get("SOAK_SEED") or time.time())


def budget(seconds):
    """What the options of scripts/soak make of a run's usual time."""
    return float(os.environ.get("SOAK_SECONDS") or
                 seconds * float(os.environ.get("SOAK_SCALE") or 1))


def report(reached):
    """scripts/soak repeats these lines at its end."""
    print(reached)
    if path := os.environ.get("SOAK_REPORT"):
        test = os.environ["PYTEST_CURRENT_TEST"].split("::")[1].split()[0]
        with open(path, "a") as file:
            print(f"{test}: {reached}", file=file)


def turns(seconds):
    """Counts from 1 for as long as the caller goes on. Under scripts/soak it
    takes ever longer steps once its time is up, which the seed chooses."""
    limit = budget(seconds) if "SOAK_SCALE" in os.environ else math.inf
    start, draw, turn = time.monotonic(), random.Random(soak_seed()), 0
    while time.monotonic() - start < limit:
        yield (turn := turn + 1)
    report(f"an operation had each of {turn} turns, then a sample")
    while True:
        yield (turn := turn + draw.randint(1, turn + 1))


class Run:
    """Iterating counts to `rounds`. A long run has `seconds`, and ends when
    they have passed, but not before `least` rounds: a test may rely on what
    its short run reaches."""

    def __init__(self, least, rounds, seconds=None):
        self.least, self.rounds = least, rounds
        self.seed, self.seconds = 1, math.inf
        if seconds:
            self.seed, self.seconds = soak_seed(), budget(seconds)
        self.random = random.Random(self.seed)

    def __iter__(self):
        print(f"\nseed {self.seed}")
        start, done = time.monotonic(), 0
        while done < self.least or (done < self.rounds and
                                    time.monotonic() - start < self.seconds):
            yield done
            done += 1
        report(f"{done} of {self.rounds} rounds in "
               f"{time.monotonic() - start:.0f} s")


def rounds(short, long, kernels=("lts", "debug"), seconds=35):
    """Gives the test an argument `run`. `kernels` have the short run. The
    long one has `seconds` for each of the test's other parameters."""
    return pytest.mark.parametrize("run", [
        pytest.param((short, short), id="short",
                     marks=pytest.mark.kernels(*kernels)),
        pytest.param((short, long, seconds), id="long",
                     marks=pytest.mark.soak)], indirect=True)

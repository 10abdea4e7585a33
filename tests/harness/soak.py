# SPDX-License-Identifier: GPL-2.0
"""One test body for a short run with a fixed seed and for a long one."""
import math
import os
import random
import time

import pytest


class Run:
    """Iterating counts to `rounds`. A long run has `seconds`, and ends when
    they have passed, but not before `least` rounds: a test may rely on what
    its short run reaches. scripts/soak sets the environment."""

    def __init__(self, name, least, rounds, seconds=None):
        self.name, self.least, self.rounds = name, least, rounds
        self.seed, self.seconds = 1, math.inf
        if seconds:
            given = os.environ.get
            self.seed = int(given("SOAK_SEED") or time.time())
            self.seconds = float(given("SOAK_SECONDS") or
                                 seconds * float(given("SOAK_SCALE") or 1))
        self.random = random.Random(self.seed)

    def __iter__(self):
        print(f"\nseed {self.seed}")
        start, done = time.monotonic(), 0
        while done < self.least or (done < self.rounds and
                                    time.monotonic() - start < self.seconds):
            yield done
            done += 1
        self.report(f"{done} of {self.rounds} rounds in "
                    f"{time.monotonic() - start:.0f} s")

    def report(self, reached):
        """scripts/soak repeats these lines at its end."""
        print(reached)
        if path := os.environ.get("SOAK_REPORT"):
            with open(path, "a") as file:
                print(f"{self.name}: {reached}", file=file)


def rounds(short, long, kernels=("lts", "debug"), seconds=40):
    """Gives the test an argument `run`. `kernels` have the short run. The
    long one has `seconds` for each of the test's other parameters."""
    return pytest.mark.parametrize("run", [
        pytest.param((short, short), id="short",
                     marks=pytest.mark.kernels(*kernels)),
        pytest.param((short, long, seconds), id="long",
                     marks=pytest.mark.soak)], indirect=True)

# SPDX-License-Identifier: GPL-2.0
"""One test body for a short run with a fixed seed and for a long one."""
import os
import random
import time

import pytest


class Run:
    """Iterating counts to `rounds`. A long run takes its seed from SOAK_SEED,
    and ends early after SOAK_SECONDS."""

    def __init__(self, rounds, long):
        self.rounds, self.seed, self.seconds = rounds, 1, float("inf")
        if long:
            self.seed = int(os.environ.get("SOAK_SEED") or time.time())
            self.seconds = float(os.environ.get("SOAK_SECONDS") or "inf")
        self.random = random.Random(self.seed)

    def __iter__(self):
        print(f"\nseed {self.seed}")
        start, done = time.monotonic(), 0
        while done < self.rounds and time.monotonic() - start < self.seconds:
            yield done
            done += 1
        print(f"{done} of {self.rounds} rounds in "
              f"{time.monotonic() - start:.0f} s")


def rounds(short, long, kernels=("lts", "debug")):
    """Gives the test an argument `run`. `kernels` have the short run."""
    return pytest.mark.parametrize("run", [
        pytest.param(Run(short, False), id="short",
                     marks=pytest.mark.kernels(*kernels)),
        pytest.param(Run(long, True), id="long", marks=pytest.mark.soak)])

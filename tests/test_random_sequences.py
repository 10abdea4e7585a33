# SPDX-License-Identifier: GPL-2.0
"""Seeded sequences of I/O, Format, namespace commands, Sanitize, self-tests
and power cycles from two hosts, against the model of harness/model.py."""
import pytest

from harness.backing import slow_device
from harness.model import Walk
from harness.rig import MIB

pytestmark = pytest.mark.usefixtures("hooks_held")

SIZE = 2 * MIB
DEVICES = {
    "loop": lambda rig: rig.loop(SIZE),
    "no_discard": lambda rig: rig.null_blk(SIZE),
    # Background zeroing is still under way when the next commands come.
    "slow": lambda rig: slow_device(rig, SIZE, ms=2),
}


def walk(rig, device, seed, steps):
    drive = rig.drive(DEVICES[device](rig), blank=1)
    with Walk(drive, SIZE, seed) as model:
        try:
            model.run(steps)
        except Exception as error:
            error.add_note("\n".join(["The last steps:", *model.trail[-40:]]))
            raise


@pytest.mark.parametrize("seed, device", list(enumerate(DEVICES)))
def test_a_short_random_sequence_matches_the_model(rig, device, seed):
    walk(rig, device, seed, 200)


@pytest.mark.soak
@pytest.mark.parametrize("device", DEVICES)
@pytest.mark.parametrize("seed", range(100, 105))
def test_a_long_random_sequence_matches_the_model(rig, device, seed):
    walk(rig, device, seed, 3000)

# SPDX-License-Identifier: GPL-2.0
"""The scripts that build the module and start the guest."""
import os
import shutil
from pathlib import Path

import pytest

from harness.rig import sh

pytestmark = pytest.mark.kernels("lts")

SCRIPTS = Path(__file__).parents[2] / "scripts"
RELEASE = os.uname().release
MODULES = Path("/lib/modules", RELEASE)


def probe(*modules):
    return sh([SCRIPTS / "probe-layout", f"/usr/src/linux-headers-{RELEASE}",
               RELEASE, *modules], check=False)


def test_the_probe_does_not_guess_what_the_loop_host_does(tmp_path):
    target = MODULES / "kernel/drivers/nvme/target"
    lone = shutil.copy(target / "nvmet.ko.xz", tmp_path)
    stopped = probe(lone)
    assert stopped.returncode and "NVME_LOOP_KO" in stopped.stderr
    assert "NVME_LOOP_CANCELS" not in stopped.stdout

    told = probe(lone, target / "nvme-loop.ko.xz")
    assert told.returncode == 0, told.stderr
    assert "#define NVME_LOOP_CANCELS 1" in told.stdout


def test_taking_a_turn_leaves_the_descriptors_that_dash_can_name(tmp_path):
    """mmdebstrap's shell stops with "Bad fd number" at one above 9."""
    done = sh(["env", "-u", "NVMET_CLOUD_TURN",
               f"NVMET_CLOUD_CACHE={tmp_path}", "bash", "-ec",
               '. "$0"; take_turn; ls /proc/$$/fd; '
               'flock -n "$CACHE/lock" true || echo taken',
               SCRIPTS / "guest/lib.sh"])
    *descriptors, turn = done.stdout.split()
    assert turn == "taken"
    assert not set(map(int, descriptors)) & set(range(3, 10))

# SPDX-License-Identifier: GPL-2.0
"""The target's disks lose power at a random moment. scripts/soak-kill does
the same to the whole guest."""
import time

import pytest

from harness.ledger import Ledger, Workload, audit
from harness.mains import Mains
from harness.nvme import Io
from harness.rig import wait_for
from harness.soak import rounds
from harness.tcp import Client


@pytest.mark.kernels("lts")
def test_the_cut_loses_what_was_not_flushed(rig):
    """Or the next test would pass with a drive that never flushes."""
    mains = Mains(rig)
    drive = rig.drive(mains.device, state=mains.folder / "state")
    with Client(drive) as host:
        host.write(0, b"a" * 512)
        host.flush()
        host.write(0, b"b" * 512)
        mains.cut()
        # The later ones find nothing left to write.
        assert all(host.io(Io.FLUSH, 1).status for _ in range(3))
    drive["enable"] = 0
    mains.restore()
    drive["enable"] = 1
    with Client(drive) as host:
        assert host.read(0) == b"a" * 512


@rounds(2, 200)
def test_a_power_cut_loses_nothing_flushed_or_acknowledged(rig, run):
    mains, ledger, steps = Mains(rig), Ledger(), 0
    drive = rig.drive(mains.device, state=mains.folder / "state")
    audit(drive, ledger)
    for _ in run:
        work = Workload(drive, ledger, run.random.random())
        least = run.random.randrange(12)
        wait_for(lambda: work.errors or work.steps[1] >= least, "progress")
        time.sleep(run.random.random() / 10)
        work.power_is_off = True
        mains.cut()
        drive["enable"] = 0
        work.join()
        mains.restore()
        drive["enable"] = 1
        audit(drive, ledger)
        steps += work.steps[1]
    print(f"{steps} changes were acknowledged")
    assert steps

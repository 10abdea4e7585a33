# SPDX-License-Identifier: GPL-2.0
"""The guest's half of scripts/soak-kill: check what the last life left on the
two disks, then work until killed.

usage: one_life.py FOLDER     with the ledger, and a seed or the word last"""
import os
import sys
from pathlib import Path

from harness.ledger import Ledger, Workload, audit
from harness.mains import confirm
from harness.pause import pause
from harness.rig import Rig, sh, wait_for

sh("modprobe -a nvmet-cloud nvmet-tcp loop")
rig, folder = Rig("/tmp"), Path(sys.argv[1])
# The first drive on patches the kernel, which need not be repeated.
rig.drive(transport=None)
pause()

ledger, seed = Ledger(folder / "ledger"), (folder / "seed").read_text().strip()
sh("mkfs.ext4 -q /dev/vdc && " * (not ledger.allowed) + "mount /dev/vdc /mnt")
drive = rig.drive("/dev/vdb", state="/mnt/state")
if confirm(drive):
    print("rebound", flush=True)
audit(drive, ledger)
if seed != "last":
    work = Workload(drive, ledger, seed)
    print("working", flush=True)
    wait_for(lambda: work.errors, "the kill", 600)
    print(f"the workload failed: {work.errors!r}", flush=True)
    os._exit(1)

# SPDX-License-Identifier: GPL-2.0
"""The guest's half of scripts/soak-kill: check what the last life left on the
two disks, then work until killed.

usage: one_life.py LEDGER SEED|last"""
import os
import sys

from harness.ledger import Ledger, Workload, audit
from harness.rig import Rig, sh, wait_for

ledger, seed = Ledger(sys.argv[1]), sys.argv[2]
sh("modprobe -a nvmet-cloud nvmet-tcp" +
   " && mkfs.ext4 -q /dev/vdc" * (not ledger.allowed) +
   " && mount /dev/vdc /mnt")
drive = Rig("/tmp").drive("/dev/vdb", state="/mnt/state")
audit(drive, ledger)
if seed != "last":
    work = Workload(drive, ledger, seed)
    print("working", flush=True)
    wait_for(lambda: work.errors, "the kill", 600)
    print(f"the workload failed: {work.errors!r}", flush=True)
    os._exit(1)

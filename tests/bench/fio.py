# SPDX-License-Identifier: GPL-2.0
"""The workloads, and the devices that they run on."""
import contextlib
import json
import subprocess
import tempfile
import time
from collections import namedtuple

from harness.rig import MIB, Rig, sh

GIB, TIB = 1 << 30, 1 << 40
SPAN = 16 * GIB
TIMER = 2       # null_blk's irqmode
BATCHES = ("--iodepth=16 --iodepth_batch_submit=16 "
           "--iodepth_batch_complete_min=16 --iodepth_batch_complete_max=16")

# A blank drive enters each write in its usage map, and a full one each trim.
# null_blk discards only when it keeps data.
Row = namedtuple("Row", "title job blank device", defaults=(0, {}))
ROWS = {
    "randread": Row("4 KiB random read", "--rw=randread --bs=4k"),
    "randwrite": Row("4 KiB random rewrite", "--rw=randwrite --bs=4k"),
    "firstwrite": Row("4 KiB random first write", "--rw=randwrite --bs=4k", 1),
    "read": Row("128 KiB read", "--rw=read --bs=128k"),
    "write": Row("128 KiB first write", "--rw=write --bs=128k", 1),
    "mix": Row("4 KiB 70/30 mix", "--rw=randrw --rwmixread=70 --bs=4k", 1),
    "trim": Row("4 KiB random trim", "--rw=randtrim --bs=4k", 0,
                {"memory_backed": 1, "discard": 1}),
}


@contextlib.contextmanager
def fresh_rig():
    with tempfile.TemporaryDirectory() as made, Rig(made) as rig:
        yield rig


def null_device(rig, size=SPAN, **options):
    return rig.null_blk(size, **{"memory_backed": 0, "irqmode": 0,
                                 "max_sectors": 2048, **options})


def slow_folder(rig, ns=1000000):
    """On ext4 with `ns` to a request, so that a save has to wait."""
    device = rig.null_blk(256 * MIB, irqmode=TIMER, completion_nsec=ns)
    folder = rig.folder / "slow"
    folder.mkdir()
    sh(f"mkfs.ext4 -q -E lazy_itable_init=0 {device} && "
       f"mount {device} {folder}")
    rig.callback(sh, ["umount", folder])
    return folder


def namespace(rig, target):
    return rig.connect(target, queue_size=128).ns()


def fio(device, job, ms, meanwhile=None):
    """The job's results. `meanwhile` is called ten times a second."""
    command = ("fio --name=bench --thread --ioengine=io_uring --direct=1 "
               "--norandommap --time_based --disk_util=0 --eta=never "
               f"--output-format=json --runtime={ms}ms --filename={device} "
               f"{job}").split()
    with tempfile.TemporaryFile() as output:
        with subprocess.Popen(command, stdout=output) as process:
            while meanwhile and process.poll() is None:
                meanwhile()
                time.sleep(0.1 - time.monotonic() % 0.1)
        output.seek(0)
        text = output.read()
    assert not process.returncode, text.decode()
    return json.loads(text)["jobs"][0]


def iops(device, row, ms, extra=""):
    result = fio(device, f"{row.job} {BATCHES} --gtod_reduce=1 {extra}", ms)
    return round(sum(result[kind]["iops"]
                     for kind in ("read", "write", "trim")))

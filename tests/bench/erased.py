# SPDX-License-Identifier: GPL-2.0
"""Throughput right after a quick Format, while the device is being zeroed.
Stock nvmet has no Format, and serves the same device as it is."""
import time
from collections import namedtuple
from statistics import median_low

from harness.nvme import Passthru

from .fio import (BATCHES, GIB, TIMER, fio, fresh_rig, null_device,
                  slow_folder)
from .report import Table

# It has no Write Zeroes and no discard, so zeroing it takes minutes.
SIZE, LATENCY_NS = 64 * GIB, 100000
SSD = dict(blocksize=4096, irqmode=TIMER, completion_nsec=LATENCY_NS, mbps=500)
# null_blk takes flushes only when it has a cache, and so keeps data.
CACHED = dict(SSD, memory_backed=1, cache_size=256)
FSYNC = "--rw=randwrite --ioengine=psync --fsync=1 --group_reporting"

Row = namedtuple("Row", "title job device format", defaults=[True])
ROWS = [
    Row("erased: read", f"--rw=randread {BATCHES}", SSD),
    Row("erased: write", f"--rw=randwrite {BATCHES}", SSD),
    Row("erased: fsync, 1 writer", FSYNC, CACHED),
    Row("erased: fsync, 16", f"{FSYNC} --numjobs=16", CACHED),
    Row("no Format: fsync, 1", FSYNC, CACHED, False),
]


def stock(rig, device, row, transport):
    return rig.connect(rig.stock(device, transport), queue_size=128).ns()


def drive(rig, device, row, transport):
    """A Flush saves which units are no longer erased, so the state file is on
    a disk too, one as quick as the drive's."""
    made = rig.drive(device, transport,
                     state=slow_folder(rig, LATENCY_NS) / "state")
    host = rig.connect(made, queue_size=128)
    namespace = host.ns()
    if row.format:
        Passthru(host).format()
        # Zeroing is in full swing when the first command comes.
        time.sleep(0.5)
        assert "zeroing" in made["namespaces"]
    return namespace


def measure(setup, row, transport, ms):
    with fresh_rig() as rig:
        device = setup(rig, null_device(rig, SIZE, **row.device), row,
                       transport)
        result = fio(device, f"--bs=4k --gtod_reduce=1 {row.job}", ms)
    return round(result["read"]["iops"] + result["write"]["iops"])


def erased(options):
    table = Table("4 KiB random commands a second after a quick Format",
                  "Workload", "Transport", "Stock", "Drive", "Drive/stock")
    for row in ROWS:
        for transport in options.transports:
            theirs, ours = (
                median_low(measure(setup, row, transport, options.ms)
                           for _ in range(options.turns))
                for setup in (stock, drive))
            table.row(row.title, transport, theirs, ours, ours / theirs)

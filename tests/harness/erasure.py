# SPDX-License-Identifier: GPL-2.0
"""Drives with old data to erase, and how far the erasure has come."""
from .block import write_direct
from .rig import MIB, wait_for

OLD = b"old data"


def fill_with_old_data(device, size, offset=0):
    write_direct(device, offset, OLD * (MIB // len(OLD)), size // MIB)
    return device


def zeroing(drive):
    return "zeroing" in drive["namespaces"]


def wait_zeroed(drive):
    wait_for(lambda: not zeroing(drive), "the namespaces' zeroing")
    wait_for(lambda: drive["erase_status"] == "idle", "all zeroing")
    assert drive["erase_pending"] == "0"

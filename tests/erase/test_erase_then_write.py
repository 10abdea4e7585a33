# SPDX-License-Identifier: GPL-2.0
"""Writes that follow an erase at once, on each kind of backing device."""
import pytest

from harness.backing import BACKINGS, same, whole
from harness.block import pattern, write_direct
from harness.manager import manage, power_cycle
from harness.rig import MIB, wait_for

pytestmark = [pytest.mark.usefixtures("hooks_held"),
              pytest.mark.kernels("lts")]

SIZE = 6 * MIB
ERASES = {
    "quick_format": lambda host: host.format(),
    "secure_format": lambda host: host.format(ses=1),
    "new_namespace": lambda host: host.partition(SIZE // 512, shared=True),
}
# Offsets in the last MiB, which background zeroing reaches last, and lengths:
# a unit, a sector, parts of two units, and parts of three of dm-thin's chunks.
WRITES = [(0, 4096), (9728, 512), (19456, 2048), (126976 + 512, 73728)]


@pytest.mark.parametrize("erase", ERASES)
@pytest.mark.parametrize("backing", BACKINGS)
def test_new_data_stays_and_old_data_goes(rig, backing, erase):
    device = BACKINGS[backing](rig, SIZE)
    write_direct(device, 0, b"\xAA" * MIB, SIZE // MIB)
    drive = rig.drive(device)
    host = manage(rig, drive)
    # Zeroing yields to a host that is busy, so the writes get there first.
    host.read(0)
    ERASES[erase](host)

    expected = bytearray(SIZE)
    for offset, length in WRITES:
        at, data = SIZE - MIB + offset, pattern(length, offset)
        host.write(at // 512, data)
        expected[at:at + length] = data
    last = (SIZE - MIB) // 512
    assert same(host.read(last, 512), expected[-MIB:][:512 * 512])

    host = power_cycle(rig, drive, "sudden")
    wait_for(lambda: drive["erase_status"] == "idle", "the erasure")
    assert same(host.read(last, 512), expected[-MIB:][:512 * 512])
    drive["enable"] = 0
    assert same(whole(device), expected)

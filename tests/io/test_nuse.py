# SPDX-License-Identifier: GPL-2.0
"""Namespace utilization (OCP section 4.4.2), and what its map costs."""
import re
from pathlib import Path

import pytest

from harness.block import device_stats, pattern, write_direct
from harness.manager import manage, power_cycle
from harness.nvme import ALL
from harness.rig import MIB, sh

pytestmark = pytest.mark.usefixtures("hooks_held")

TIB = 1 << 40
# The blocks that one page of the map describes
LEAF = 128 * MIB // 512


def nuse(host, nsid=1):
    used = host.id_ns(nsid).nuse
    assert host.cloud_smart(nsid=nsid).nuse == used     # SMART-23
    return used


@pytest.mark.parametrize("discards", [True, False])
def test_nuse_counts_the_units_that_hold_data(rig, discards):
    """NUSE-1, SMART-23"""
    host = manage(rig, rig.drive(rig.loop() if discards else rig.null_blk(),
                                 blank=1))
    assert nuse(host) == 0
    for change, units in (
            (lambda: host.write(0, pattern(65536)), 16),
            (lambda: host.write(8, pattern(8192)), 16),
            (lambda: host.write(807, pattern(1024)), 18),
            (lambda: host.read(4000, 64), 18),
            (lambda: host.write_zeroes(1601, 8), 20),
            (lambda: host.dsm([(1, 14)]), 20),
            (lambda: host.dsm([(0, 64)], attributes=3), 20),
            (lambda: host.dsm([(7, 18), (800, 8), (16, 16), (9000, 99)]), 16),
            (lambda: host.write_zeroes(64, 32, deallocate=True), 12),
            (lambda: host.dsm([(0, 131072)]), 0)):
        change()
        assert nuse(host) == 8 * units


def test_an_adopted_device_is_full_to_its_last_odd_block(rig):
    host = manage(rig, rig.drive(rig.loop(MIB + 1536)))
    assert nuse(host) == host.id_ns().nsze == 2051
    host.dsm([(2048, 3)])
    assert nuse(host) == 2048
    host.format()
    host.write(2050, bytes(512))
    assert nuse(host) == 3


def test_each_namespace_has_its_own_nuse_and_it_persists(rig, drive):
    """NUSE-1, SMART-23, SLOG-1"""
    host = manage(rig, drive)
    host.partition(1000, 1000)
    host.write(0, pattern(4096))
    for kind, lba in ("graceful", 0), ("sudden", 16), ("plp_failure", 32):
        host.write(lba, pattern(8192), nsid=2)
        host = power_cycle(rig, drive, kind)
        assert (nuse(host, 1), nuse(host, 2)) == (8, lba + 16)
    assert host.cloud_smart(nsid=ALL).nuse == int(drive["health/nuse"]) == 56


def test_no_read_depends_on_a_map_that_a_crash_left_behind(rig):
    drive = rig.drive(blank=1)
    host = manage(rig, drive)
    host.write(800, pattern(4096))
    host = power_cycle(rig, drive, "crash")
    assert nuse(host) in (0, 8)
    assert host.read(800, 8) == pattern(4096)
    host.write(800, pattern(4096))
    assert nuse(host) == 8


def kernel_memory():
    text = Path("/proc/meminfo").read_text()
    return 1024 * sum(map(int, re.findall(
        r"(?:SUnreclaim|VmallocUsed): *(\d+)", text)))


@pytest.mark.alone
@pytest.mark.kernels("lts")
def test_the_map_of_a_tebibyte_is_small_even_when_fragmented(rig):
    device = rig.null_blk(TIB, memory_backed=0)
    start = kernel_memory()
    host = manage(rig, rig.drive(device))
    assert nuse(host) == TIB // 512
    full = kernel_memory()
    assert full - start < 2 * MIB

    for first in range(0, TIB // 512, 256 * LEAF):
        host.dsm([(first + n * LEAF, 8) for n in range(256)])
    assert nuse(host) == TIB // 512 - 8192 * 8
    assert 16 * MIB < kernel_memory() - full <= 40 * MIB


@pytest.mark.kernels("lts")
def test_a_save_writes_only_the_part_of_the_map_that_changed(rig):
    disk = rig.loop()
    folder = rig.mount(disk)
    # Or else ext4 zeroes its inode tables at moments of its own choosing.
    sh(["mount", "-o", "remount,noinit_itable", folder])
    drive = rig.drive(rig.null_blk(TIB, memory_backed=0),
                      state=folder / "state")

    def bytes_saved(ranges):
        before = device_stats(disk).written_sectors
        with manage(rig, drive) as host:
            for at in range(0, len(ranges), 256):
                host.dsm(ranges[at:at + 256])
            host.shutdown()
        return 512 * (device_stats(disk).written_sectors - before)

    assert bytes_saved([(n * LEAF, 8) for n in range(1024)]) >= 4 * MIB
    assert bytes_saved([(8, 8)]) < MIB // 2
    assert nuse(power_cycle(rig, drive, "crash")) == TIB // 512 - 1025 * 8


@pytest.mark.kernels("lts")
def test_nvme_cli_shows_the_example_of_nuse_1(rig):
    """NUSE-1, in MiB for its GB"""
    host = rig.connect(rig.drive(rig.loop(20 * MIB)))

    def used():
        return host.json("id-ns", "-n", 1)["nuse"] * 512 / MIB

    host.nvme("format", "-n", 1, "--ses", 1, "--force")
    assert used() == 0
    write_direct(host.ns(), 0, pattern(MIB))
    assert used() == 1
    write_direct(host.ns(), 0, pattern(MIB), repeat=20)
    assert used() == 20
    sh(["blkdiscard", "-f", "-l", str(10 * MIB), host.ns()])
    assert used() == 10

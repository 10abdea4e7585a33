# SPDX-License-Identifier: GPL-2.0
"""Read, Write, Flush, Dataset Management and Write Zeroes."""
import os

import pytest

from harness.backing import same
from harness.block import (block_sysfs, device_stats, pattern, read_direct,
                           write_direct)
from harness.nvme import ALL, CAPABILITIES, FUA, Io, Status, lbas, refused
from harness.rig import MIB, NULLB, put, sh
from harness.tcp import connect

pytestmark = pytest.mark.usefixtures("hooks_held")

BLOCKS = 64 * MIB // 512
WRITE_CACHE = 0x06


@pytest.mark.parametrize("device_block, block", [
    pytest.param(512, 512, marks=pytest.mark.smoke), (512, 4096),
    (4096, 4096)])
def test_the_namespace_is_the_device_block_for_block(rig, device_block, block):
    device = rig.loop(4 * MIB, device_block)
    image = bytearray(pattern(4 * MIB))
    write_direct(device, 0, image)
    client = connect(rig, rig.drive(device, block_size=block))
    client.block_size, last = block, 4 * MIB // block - 1
    assert client.id_ns().nsze == last + 1
    assert client.read(0, MIB // block) == image[:MIB]

    for slba, size in ((0, block), (3, 5 * block), (17, 256 << 10),
                       (601, MIB), (last, block)):
        data = pattern(size, slba + 1)
        client.write(slba, data)
        image[slba * block:slba * block + size] = data
        assert client.read(slba, size // block) == data
    assert read_direct(device, 0, 4 * MIB) == image


def test_blocks_beyond_2_to_the_32_are_reached(rig):
    drive = rig.drive(rig.loop(3 << 40), blank=1)
    client, slba = connect(rig, drive), (1 << 32) + 8
    client.write(slba, pattern(4096))
    assert read_direct(drive.device, slba * 512, 4096) == pattern(4096)
    assert client.read(8, 8) == bytes(4096)


def test_flush_and_fua_reach_a_device_with_a_cache(drive, client):
    def flushes(action, *args, **options):
        # A loop device has no FUA, so the block layer follows with a flush.
        before = device_stats(drive.device).flushes
        action(*args, **options)
        return device_stats(drive.device).flushes - before

    assert client.id_ctrl().vwc & 1
    assert flushes(client.write, 0, pattern(512)) == 0
    assert flushes(client.write, 0, pattern(512), control=FUA) == 1
    assert flushes(client.flush) == 1
    assert flushes(client.flush, ALL) == 1
    assert flushes(client.io, Io.WRITE_ZEROES, 1, **lbas(0, 8, FUA)) == 1
    client.set_feature(WRITE_CACHE, 0)
    assert flushes(client.write, 0, pattern(512)) == 1
    assert flushes(client.shutdown) >= 1


def test_without_a_cache_flush_and_its_feature_are_acknowledged(rig):
    drive = rig.drive(rig.null_blk())
    client = connect(rig, drive)
    # The device may gain a cache later, and hosts read this bit only once.
    assert client.id_ctrl().vwc & 1
    client.set_feature(WRITE_CACHE, 0)
    assert client.get_feature(WRITE_CACHE).result == 0
    client.get_feature(WRITE_CACHE, CAPABILITIES)
    client.write(0, pattern(512), control=FUA)
    client.flush()
    assert client.read(0) == pattern(512)
    stats = device_stats(drive.device)
    assert (stats.written_sectors, stats.flushes) == (1, 0)


@pytest.mark.smoke
def test_deallocate_discards_its_ranges_and_nothing_else(drive, client):
    image = bytearray(pattern(3 * MIB))
    write_direct(drive.device, 0, image)
    before = device_stats(drive.device)
    client.dsm([(0, 64)], attributes=3)
    with refused(Status.LBA_RANGE):
        client.dsm([(0, 64), (BLOCKS - 1, 2)])
    client.dsm([(8, 0)])
    assert device_stats(drive.device, before).discards == 0

    ranges = [(16 * n, 8) for n in range(256)]
    client.dsm(ranges)
    for slba, count in ranges:
        image[slba * 512:(slba + count) * 512] = bytes(count * 512)
    assert read_direct(drive.device, 0, 3 * MIB) == image
    assert device_stats(drive.device, before).discarded_sectors == 256 * 8


def test_deallocate_leaves_data_unchanged_where_there_is_no_discard(rig):
    client = connect(rig, rig.drive(rig.null_blk()))
    client.write(0, pattern(8192))
    client.dsm([(0, 16)])
    assert client.read(0, 16) == pattern(8192)


@pytest.mark.parametrize("kind", ["loop", "null_blk"])
def test_write_zeroes_zeroes_exactly_its_range(rig, kind):
    drive = rig.drive(getattr(rig, kind)())
    client, image = connect(rig, drive), bytearray(pattern(4 * MIB))
    write_direct(drive.device, 0, image)
    for slba, count, deallocate in ((1, 1, False), (5, 30, True),
                                    (99, 3000, False), (4001, 3000, True)):
        client.write_zeroes(slba, count, deallocate=deallocate)
        image[slba * 512:(slba + count) * 512] = bytes(count * 512)
    assert read_direct(drive.device, 0, 4 * MIB) == image


def test_bad_commands_are_refused_and_touch_nothing(drive, client):
    def status(opcode, slba=0, count=1, nsid=1, length=None):
        if length is None:
            length = 0 if opcode == Io.WRITE_ZEROES else count * 512
        reply = client.io(opcode, nsid, length=length, **lbas(slba, count))
        assert reply.dnr and not reply.data
        return reply.status

    before = device_stats(drive.device)
    for opcode in (Io.READ, Io.WRITE, Io.WRITE_ZEROES):
        for slba, count in ((BLOCKS, 1), (BLOCKS - 1, 2), (2**64 - 1, 2),
                            (1 << 55, 1), (1 << 32, 1)):
            assert status(opcode, slba, count) == Status.LBA_RANGE
        for nsid in (0, 2, 65, ALL):
            assert status(opcode, nsid=nsid) == Status.INVALID_NS
    too_many = (8 << client.id_ctrl().mdts) + 1
    for opcode in (Io.READ, Io.WRITE):
        assert status(opcode, count=too_many) == Status.INVALID_FIELD
        for length in (0, 512, 1536):
            assert status(opcode, count=2, length=length) == Status.SGL_LENGTH
    assert client.io(Io.DSM, 1, bytes(16), cdw10=1,
                     cdw11=4).status == Status.SGL_LENGTH
    with refused(Status.INVALID_NS):
        client.flush(2)

    stats, smart = device_stats(drive.device, before), client.smart()
    assert (stats.writes, stats.discards) == (0, 0)
    assert (smart.data_units_read, smart.data_units_written) == (0, 0)
    assert smart.media_errors == 0


@pytest.mark.smoke
def test_errors_of_the_device_become_statuses_and_are_counted(rig):
    drive = rig.drive(rig.null_blk())
    client = connect(rig, drive)
    put(NULLB / os.path.basename(drive.device) / "badblocks", "+800-807")
    with refused(Status.READ_ERROR):
        client.read(800, 8)
    with refused(Status.WRITE_FAULT):
        client.write(800, bytes(4096))
    with refused(Status.WRITE_FAULT):
        client.write_zeroes(800, 8)
    # Only one of this command's bios fails.
    with refused(Status.READ_ERROR):
        client.read(0, 2048)
    assert client.read(808, 8) == bytes(4096)

    assert client.smart().media_errors == 4
    assert client.cloud_smart().uncorrectable_reads == 2
    assert [(e.status_field >> 1 & 0x7FF, e.sqid, e.nsid, e.lba)
            for e in client.errors()[-2:]] == [
        (Status.WRITE_FAULT, 1, 1, 800), (Status.READ_ERROR, 1, 1, 800)]


def test_a_flush_that_fails_is_a_write_fault(rig):
    device = rig.mapped(f"0 8192 flakey {rig.loop()} 0 0 600 1 error_writes")
    client = connect(rig, rig.drive(device))
    for nsid in 1, ALL:
        with refused(Status.WRITE_FAULT):
            client.flush(nsid)
    assert client.smart().media_errors == 2


def test_a_device_that_times_out_is_no_media_error(rig):
    drive = rig.drive(rig.null_blk(irqmode=2, completion_nsec=3 * 10**9))
    client = connect(rig, drive)
    put(block_sysfs(drive.device) / "queue/io_timeout", 10)
    with refused(Status.INTERNAL):
        client.read(0)
    assert client.smart().media_errors == 0
    assert client.errors()[0].status_field >> 1 & 0x7FF == Status.INTERNAL


@pytest.mark.kernels("lts")
def test_a_full_thin_device_is_capacity_exceeded(rig):
    pool = rig.mapped(f"0 2048 thin-pool {rig.loop(4 * MIB)} {rig.loop(MIB)} "
                      "128 0 1 error_if_no_space")
    sh(["dmsetup", "message", pool, "0", "create_thin 0"])
    client = connect(rig, rig.drive(rig.mapped(f"0 8192 thin {pool} 0")))
    client.write(0, pattern(MIB))
    with refused(Status.CAPACITY_EXCEEDED):
        client.write(4096, pattern(4096))
    assert client.read(0, 2048) == pattern(MIB)
    assert client.smart().media_errors == 0


@pytest.mark.kernels("lts")
def test_fio_verifies_parallel_random_writes(rig, drive):
    host = rig.connect(drive)
    sh(f"fio --name=verify --filename={host.ns()} --direct=1 --rw=randwrite "
       "--ioengine=io_uring --iodepth=16 --bs=8k --size=2m --numjobs=2 "
       "--offset_increment=2m --verify=crc32c --verify_state_save=0 --thread")
    assert drive["health/host_write_commands"] == "512"


def test_a_transfer_above_mdts_is_served_only_on_request(drive, client):
    data = pattern(2 * MIB + 4096)
    with refused(Status.INVALID_FIELD):
        client.write(3, data)
    drive["large_transfers"] = 1
    client.format()
    client.write(3, data)
    assert same(client.read(0, len(data) // 512 + 4),
                bytes(1536) + data + bytes(512))
    smart = client.smart()
    assert (smart.host_write_commands, smart.host_read_commands) == (1, 1)

# SPDX-License-Identifier: GPL-2.0
"""Logs 02h, C0h, C1h and C2h: their bytes, and what they count."""
import time

import pytest

from harness.block import pattern
from harness.nvme import (ALL, CLOUD_SMART, GUIDS, RECOVERY, SMART, Admin, Io,
                          encode, firmware_image, lbas, number)
from harness.rig import MIB, sh
from harness.snapshot import Snapshot
from harness.tcp import connect

pytestmark = pytest.mark.usefixtures("hooks_held")

U64 = 2**64 - 1


def power_on_ms(client):
    """From a new telemetry capture, since SMART counts whole hours."""
    return number(client.get_log(0x07, 2560, lsp=1), 2064, 8)


@pytest.mark.smoke
def test_a_new_drives_pages_are_exact(client):
    assert client.get_log(0x02, 512) == encode(
        SMART, 512, temperature=308, sensor1=308, available_spare=100,
        available_spare_threshold=10, power_cycles=1)
    assert client.get_log(0xC0, 512) == encode(
        CLOUD_SMART, 512, bad_user_blocks_normalized=100,
        bad_system_blocks_normalized=100, free_blocks=100, plp_health=100,
        nuse=64 * MIB // 512, endurance_estimate=3000 * 64 * MIB, version=2,
        guid=GUIDS[0xC0])
    assert client.get_log(0xC1, 512) == encode(
        RECOVERY, 512, capabilities=3, version=1, guid=GUIDS[0xC1])
    assert client.get_log(0xC2, 4096) == (
        b"\xC2" + bytes(4077) + b"\1\0" + GUIDS[0xC2].to_bytes(16, "little"))


def test_every_field_is_in_its_place_and_outlasts_power(rig, drive, client):
    # Each wide field gets bytes that no other has, up to 64 bits of them.
    given = {name: number(pattern(8, name), 0, min(size, 8)) >> 1
             for name, (_, size) in {**SMART, **CLOUD_SMART}.items()
             if size >= 4 and name not in ("nuse", "security_version", "guid")}
    given.update(
        available_spare=71, available_spare_threshold=12, percentage_used=43,
        bad_user_blocks_normalized=94, bad_system_blocks_normalized=85,
        system_data_used=206, throttle_events=37, free_blocks=58,
        plp_health=309)
    for name, value in given.items():
        drive[f"health/{name}"] = value
    drive["health/temperature"] = -7
    client.fw_update(firmware_image("2.0", 0x0102030405060708), 2, 3)

    def check(client):
        def part(layout):
            return {name: given[name] for name in layout if name in given}

        assert client.get_log(0x02, 512) == encode(
            SMART, 512, **part(SMART), temperature=266, sensor1=266)
        assert client.get_log(0xC0, 512) == encode(
            CLOUD_SMART, 512, **part(CLOUD_SMART), nuse=64 * MIB // 512,
            security_version=0x0102030405060708, version=2, guid=GUIDS[0xC0])
        assert {name: int(drive[f"health/{name}"]) for name in given} == given

    check(client)
    drive["power_cycle"] = "graceful"
    given["power_cycles"] += 1
    given["unaligned_writes"] = 0
    check(connect(rig, drive))


@pytest.mark.smoke
def test_traffic_of_all_queues_and_hosts_is_counted(rig, drive):
    first, second = connect(rig, drive, io_queues=4), connect(rig, drive)
    writes = [first.queues[1 + n % 4].submit(
        Io.WRITE, 1, bytes(4096), **lbas(8 * n, 8)) for n in range(125)]
    assert not any(write.wait().status for write in writes)
    for _ in range(3):
        second.read(0, 1000)
    smart, cloud = first.smart(), first.cloud_smart()
    assert (smart.host_write_commands, smart.data_units_written) == (125, 1)
    assert (smart.host_read_commands, smart.data_units_read) == (3, 3)
    assert cloud.media_bytes_written == 512000 * 120 // 100
    assert cloud.media_bytes_read == 3 * 512000

    # Data units round up, and commands without data do not count.
    second.write(0, bytes(512))
    second.read(0)
    second.flush()
    second.dsm([(0, 4096)])
    second.write_zeroes(0, 4096)
    smart = first.smart()
    assert (smart.data_units_written, smart.data_units_read) == (2, 4)
    assert (smart.host_write_commands, smart.host_read_commands) == (126, 4)


def test_only_a_writes_start_makes_it_unaligned(rig, drive, client):
    for slba, count in ((0, 1), (8, 3), (16, 8), (1, 8), (15, 1), (20, 4)):
        client.write(slba, bytes(512 * count))
    client.read(3)
    assert client.cloud_smart().unaligned_writes == 3
    drive["power_cycle"] = "graceful"
    assert connect(rig, drive).cloud_smart().unaligned_writes == 0


def test_wear_follows_writes_and_not_time(rig):
    drive = rig.drive(rig.loop(2 * MIB), health__write_amplification=200,
                      health__endurance_estimate=100 * MIB)
    client = connect(rig, drive)
    for written in (1, 2, 3):
        client.write(0, bytes(MIB))
        cloud = client.cloud_smart()
        assert cloud.media_bytes_written == 2 * written * MIB
        assert cloud.max_erase_count == cloud.min_erase_count == written
        assert client.smart().percentage_used == 2 * written

    # A write programs each 4 KiB unit that it touches.
    client.write(7, bytes(1024))
    client.read(0, 2048)
    drive["health/age_hours"] = 50000
    assert client.cloud_smart().media_bytes_written == 6 * MIB + 2 * 8192
    client.format(ses=1)
    assert client.smart().percentage_used >= 6


def test_counters_go_on_from_the_operators_value_and_saturate(
        rig, drive, client):
    wide = ("host_write_commands", "host_read_commands", "data_units_read",
            "data_units_written", "error_log_entries", "unaligned_writes",
            "media_bytes_written", "media_bytes_read")

    def after_traffic():
        client.write(1, bytes(512000))
        client.read(0, 1000)
        client.admin(0xC0)
        both = {**vars(client.smart()), **vars(client.cloud_smart())}
        return {name: both[name] for name in wide}

    for name in wide:
        drive[f"health/{name}"] = 1000
    assert after_traffic() == {
        **dict.fromkeys(wide, 1001), "media_bytes_read": 513000,
        "media_bytes_written": 1000 + 126 * 4096 * 120 // 100}

    for name in wide:
        drive[f"health/{name}"] = U64 - 1
    for _ in range(2):
        assert after_traffic() == dict.fromkeys(wide, U64)

    drive["health/throttle_events"] = 300
    drive["health/age_bytes"] = 1 << 62
    drive["health/power_cycles"] = U64
    drive["power_cycle"] = "graceful"
    client = connect(rig, drive)
    smart, cloud = client.smart(), client.cloud_smart()
    assert (smart.percentage_used, smart.power_cycles) == (255, U64)
    assert (cloud.throttle_events, cloud.max_erase_count) == (255, ALL)


def test_power_cycles_and_unsafe_shutdowns_are_counted(rig, drive, client):
    def counts():
        smart = connect(rig, drive).smart()
        return (smart.power_cycles, smart.unsafe_shutdowns,
                smart.host_write_commands)

    client.write(0, bytes(512))
    client.close()
    assert counts() == (1, 0, 1)
    drive["enable"] = 0
    drive["enable"] = 1
    assert counts() == (2, 0, 1)
    drive["power_cycle"] = "sudden"
    assert counts() == (3, 1, 1)


def test_power_on_time_runs_only_while_the_drive_is_on(rig, drive, client):
    began, first = time.monotonic(), power_on_ms(client)
    time.sleep(0.3)
    drive["enable"] = 0
    time.sleep(0.5)
    drive["enable"] = 1
    counted = power_on_ms(connect(rig, drive)) - first
    assert 280 <= counted <= 1000 * (time.monotonic() - began) - 480


def test_logs_and_io_do_not_wait_for_each_other(rig):
    device = rig.mapped(f"0 8192 linear {rig.loop()} 0")
    drive = rig.drive(device)
    client, slow_reader = connect(rig, drive), connect(rig, drive)
    # More than its socket holds, and nobody takes it out yet
    for lid in (0x02, 0xC0, 0x07) * 3:
        slow_reader.queues[0].submit(Admin.GET_LOG, ALL, length=MIB,
                                     cdw10=lid | 0xFFFF << 16, cdw11=3)
    client.write(0, pattern(4096))
    assert client.read(0, 8) == pattern(4096)

    sh(["dmsetup", "suspend", "--nolockfs", "--noudevsync", device])
    try:
        stuck = client.queues[1].submit(Io.READ, 1, length=512, **lbas(0, 1))
        assert client.smart().host_write_commands == 1
        assert client.cloud_smart().guid == GUIDS[0xC0]
        assert stuck.poll() is None
    finally:
        sh(["dmsetup", "resume", "--noudevsync", device])
    assert stuck.wait().data == pattern(4096)[:512]


@pytest.mark.slow
@pytest.mark.kernels("lts")
def test_a_busy_minute_is_counted_and_saved_unasked(rig, tmp_path):
    drive = rig.drive(rig.null_blk(irqmode=2, completion_nsec=500_000_000),
                      blank=1)
    idle = connect(rig, rig.drive())
    idle.read(0)
    client = connect(rig, drive)
    client.write(0, bytes(4096))
    client.write(800, bytes(8192))
    for _ in range(140):
        client.read(0)

    state = Snapshot(drive.state).write(tmp_path / "crashed")
    crashed = connect(rig, rig.drive(state=state))
    smart = crashed.smart()
    assert smart.host_read_commands > 0 and smart.unsafe_shutdowns == 1
    assert crashed.id_ns().nuse == 24
    assert client.smart().controller_busy_time == 1
    assert idle.smart().controller_busy_time == 0

# SPDX-License-Identifier: GPL-2.0
"""The state file: what it keeps, and what it is never allowed to cost."""
import errno
from concurrent.futures import ThreadPoolExecutor

import pytest

from harness.block import device_stats, pattern, read_direct, write_direct
from harness.kmsg import refusal
from harness.nvme import SAVED, firmware_image
from harness.rig import MIB
from harness.snapshot import Snapshot
from harness.tcp import connect

pytestmark = pytest.mark.usefixtures("hooks_held")

COPIES = 0, MIB


def flip(path, offset):
    with open(path, "rb+") as file:
        file.seek(offset)
        byte = file.read(1)[0]
        file.seek(offset)
        file.write(bytes([byte ^ 0x40]))


def after_a_crash(rig, drive):
    """A client of another drive, made from the file as it is right now."""
    copy = Snapshot(drive.state).write(f"{drive.state}.crashed")
    return connect(rig, rig.drive(state=copy))


@pytest.mark.smoke
def test_what_a_host_was_told_is_in_the_file_at_once(rig, drive, client):
    client.set_feature(0x02, 4, save=True)
    client.fw_update(firmware_image("2.0"), 2, 3)
    client.set_feature(0x1C, 0xC1, save=True,
                       data=pattern(16).ljust(4096, b"\0"))
    drive["health/available_spare"] = 5

    survivor = after_a_crash(rig, drive)
    assert survivor.get_feature(0x02, SAVED).result == 4
    assert survivor.id_ctrl().fr == "2.0"
    assert survivor.get_log(0xC2, 4096) == client.get_log(0xC2, 4096)
    assert survivor.get_feature(0x1C, cdw11=0xC1, length=16).data == \
        pattern(16)
    assert survivor.id_ns().nguid == client.id_ns().nguid
    smart, cloud = survivor.smart(), survivor.cloud_smart()
    assert (smart.critical_warning, smart.unsafe_shutdowns) == (1, 1)
    assert (cloud.plp_starts, cloud.incomplete_shutdowns) == (1, 0)
    assert survivor.read(0) == bytes(512)


def test_a_shutdown_notification_saves_the_counters(rig, drive, client):
    client.write(0, bytes(512))
    client.shutdown()
    assert after_a_crash(rig, drive).smart().host_write_commands == 1


def test_the_file_opens_at_any_moment_of_a_run_of_saves(rig):
    drive = rig.drive(rig.loop(4 * MIB), blank=1)
    other = rig.drive(rig.loop(4 * MIB), transport=None, on=False)
    host = connect(rig, drive)

    def save():
        for unit in range(200):
            host.write(unit * 8, bytes(512))
            host.set_feature(0x04, 400 + unit, save=True)

    with ThreadPoolExecutor() as pool:
        saving, snapshots = pool.submit(save), []
        while not saving.done():
            snapshots.append(Snapshot(drive.state))
        saving.result()
    moments = {repr(each.content): each for each in snapshots}
    assert len(moments) > 3
    for snapshot in list(moments.values())[:40]:
        snapshot.write(other.state)
        other["enable"] = 1
        other["enable"] = 0


def test_either_copy_alone_is_enough(rig, drive, client):
    client.fw_update(firmware_image("2.0"), 2, 3)
    for copy in COPIES:
        for offset in (0, 200):
            drive["enable"] = 0
            flip(drive.state, copy + offset)
            drive["enable"] = 1
            assert drive["firmware/revision"] == "2.0"
    assert connect(rig, drive).read(0) == bytes(512)


def test_a_file_with_no_good_copy_is_refused_and_left_alone(drive):
    def refuse():
        content = drive.state.read_bytes()
        refusal(drive, "enable", 1, errno.EUCLEAN)
        assert drive.state.read_bytes() == content

    drive["health/power_on_hours"] = 77
    drive["enable"] = 0
    good = drive.state.read_bytes()
    for copy in COPIES:
        flip(drive.state, copy + 20)
    refuse()
    for content in (good[:10], b"somebody's notes\n", pattern(3 * MIB)):
        drive.state.write_bytes(content)
        refuse()

    drive.state.write_bytes(good)
    drive["enable"] = 1
    assert drive["health/power_on_hours"] == "77"


def test_an_empty_file_starts_a_new_drive(rig, tmp_path):
    (tmp_path / "empty").touch()
    drive = rig.drive(state=tmp_path / "empty", transport=None)
    assert drive["health/power_cycles"] == "1"


def test_a_device_that_shrank_is_refused_and_one_that_grew_is_not(rig, drive):
    drive["enable"] = 0
    drive["device_path"] = rig.loop(64 * MIB - 4096)
    refusal(drive, "enable", 1, errno.ENOSPC)
    drive["device_path"] = rig.loop(128 * MIB)
    drive["enable"] = 1
    assert connect(rig, drive).id_ns().nsze == 64 * MIB // 512


def test_the_file_is_regular_and_one_drives_alone(rig, drive, tmp_path):
    other = rig.drive(on=False, transport=None)
    (tmp_path / "alias").symlink_to(drive.state)
    before = device_stats(other.device)
    for path, code in ((drive.state, errno.EBUSY),
                       (tmp_path / "alias", errno.EBUSY),
                       (tmp_path / "absent/state", errno.ENOENT),
                       (tmp_path, errno.EINVAL), ("/dev/null", errno.EINVAL),
                       (other.device, errno.EINVAL)):
        other["state_path"] = path
        refusal(other, "enable", 1, code)
    assert device_stats(other.device, before).writes == 0


@pytest.mark.parametrize("mapped", [False, True])
def test_the_file_may_not_be_stored_on_the_device(rig, mapped):
    device = rig.loop(8 * MIB)
    holder = rig.mapped(f"0 8192 linear {device} 4096") if mapped else device
    drive = rig.drive(device, None, on=False,
                      state=rig.mount(holder) / "state")
    assert "state file" in refusal(drive, "enable", 1, errno.EBUSY)
    assert not drive.state.exists()


def test_an_adopted_device_is_given_back_unchanged(rig):
    device = rig.loop(2 * MIB)
    write_direct(device, 0, pattern(2 * MIB))
    before = device_stats(device)
    drive = rig.drive(device, blank=1, perf__auto_calibrate=1)
    client = connect(rig, drive)
    assert client.read(2048, 2048) == pattern(2 * MIB)[MIB:]
    client.fw_update(firmware_image("2.0"), 2, 3)
    client.set_feature(0x02, 1, save=True)
    drive["power_cycle"] = "sudden"
    drive.path.rmdir()
    stats = device_stats(device, before)
    assert (stats.written_sectors, stats.discards) == (0, 0)
    assert read_direct(device, 0, 2 * MIB) == pattern(2 * MIB)

# SPDX-License-Identifier: GPL-2.0
"""Something else changes the state file while its drive is on."""
import os
import shutil
import time

import pytest

from harness.backing import load_table, same, slow_device
from harness.block import pattern
from harness.erasure import zeroing
from harness.kmsg import module_log
from harness.manager import manage
from harness.nvme import SAVED, Admin
from harness.rig import MIB, sh, wait_for
from harness.snapshot import Snapshot

pytestmark = pytest.mark.usefixtures("hooks_held")

THRESHOLD = 0x04


def unlink(path):
    path.unlink()


def rename(path):
    path.rename(f"{path}.moved")


def replace(path):
    """As rsync does."""
    os.rename(shutil.copy2(path, f"{path}.new"), path)


def overwrite(path):
    with open(path, "rb+") as file:
        file.write(bytes(os.path.getsize(path)))


def truncate(path):
    os.truncate(path, 0)


MISHAPS = [unlink, rename, replace, overwrite, truncate]


def told_of(drive, lines):
    return any(drive.nqn in line and "state file" in line for line in lines)


@pytest.mark.alone
@pytest.mark.parametrize("mishap", [
    pytest.param(unlink, marks=pytest.mark.smoke), *MISHAPS[1:]])
def test_a_save_goes_to_the_file_that_is_at_the_path(rig, mishap):
    drive = rig.drive(rig.loop(MIB), blank=1)
    host = manage(rig, drive)
    host.write(0, pattern(4096))
    host.set_feature(0x02, 1, save=True)
    with module_log() as lines:
        mishap(drive.state)
        host.set_feature(THRESHOLD, 345, save=True)
    saved = Snapshot(drive.state)
    drive["enable"] = 0
    saved.write(drive.state)
    drive["enable"] = 1
    host = manage(rig, drive)
    assert host.get_feature(THRESHOLD, SAVED).result == 345
    assert (host.get_feature(0x02, SAVED).result, host.id_ns().nuse) == (1, 8)
    assert told_of(drive, lines), lines


@pytest.mark.alone
@pytest.mark.kernels("lts")
def test_an_idle_drive_writes_its_file_anew_within_seconds(rig):
    def mended(drive):
        if not drive.state.exists() or drive.state.stat().st_mtime == 0:
            return False
        with open(drive.state, "rb") as file:
            return file.read(8) == b"NVMETCST"

    drives = [rig.drive(rig.loop(MIB), None) for _ in MISHAPS]
    with module_log() as lines:
        for drive, mishap in zip(drives, MISHAPS):
            drive["health/power_on_hours"] = 77
            # A file's ctime moves in ticks. Only the next save would find a
            # change in the very tick of the last.
            time.sleep(0.02)
            mishap(drive.state)
            if mishap is replace:
                os.utime(drive.state, (0, 0))
        wait_for(lambda: all(map(mended, drives)), "the new files", 8)
    for drive in drives:
        assert told_of(drive, lines), lines
        drive["enable"] = 0
        drive["enable"] = 1
        assert drive["health/power_on_hours"] == "77"


@pytest.mark.parametrize("mishap", [unlink, replace])
def test_a_write_to_erased_space_outlasts_the_loss_of_the_file(rig, mishap):
    drive = rig.drive(slow_device(rig, 32 * MIB, ms=8))
    host = manage(rig, drive)
    host.format()
    mishap(drive.state)
    host.write(65528, pattern(4096))
    assert zeroing(drive)
    drive["enable"] = 0
    drive["enable"] = 1
    assert same(manage(rig, drive).read(65520, 16),
                bytes(4096) + pattern(4096))
    assert (drive["health/power_cycles"], drive["binding"]) == (
        "2", "confirmed")


@pytest.mark.parametrize("mode", ["rb+", "wb"], ids=["in_place", "truncating"])
def test_a_backup_that_is_put_back_during_a_save_is_written_over(rig, mode):
    sh("modprobe dm-delay")
    below = rig.null_blk(16 * MIB)
    fast = f"0 32768 linear {below} 0"
    device = rig.mapped(fast)
    drive = rig.drive(state=rig.mount(device) / "state", blank=1)
    host = manage(rig, drive)
    backup = drive.state.read_bytes()
    host.write(0, pattern(4096))
    host.set_feature(0x02, 1, save=True)

    load_table(device, f"0 32768 delay {below} 0 0 {below} 0 500")
    saving = host.queues[0].submit(Admin.SET_FEATURES,
                                   cdw10=THRESHOLD | 1 << 31, cdw11=345)
    assert not saving.poll(0.2)
    with open(drive.state, mode) as file:
        file.write(backup)
    load_table(device, fast)
    saving.wait().check()
    # The save came first if the file system made the copy wait for it.
    host.set_feature(0x02, 2, save=True)

    drive["enable"] = 0
    drive["enable"] = 1
    host = manage(rig, drive)
    assert host.get_feature(THRESHOLD, SAVED).result == 345
    assert host.id_ns().nuse == 8


@pytest.mark.kernels("lts")
def test_the_tail_of_a_backup_lands_during_a_save(rig):
    """cp has written both headers before the save, and the maps during it."""
    below = rig.null_blk(16 * MIB)
    fast = f"0 32768 linear {below} 0"
    device = rig.mapped(fast)
    drive = rig.drive(state=rig.mount(device) / "state", blank=1)
    host = manage(rig, drive)
    host.write(0, pattern(4096))
    host.set_feature(0x02, 1, save=True)
    backup = drive.state.read_bytes()
    host.write(64, pattern(4096))
    host.set_feature(0x02, 2, save=True)

    with open(drive.state, "rb+", 0) as file:
        def second_header():
            return os.pread(file.fileno(), 64, MIB)

        file.write(backup[:2 * MIB])
        before = second_header()
        load_table(device, f"0 32768 delay {below} 0 0 {below} 0 500")
        saving = host.queues[0].submit(Admin.SET_FEATURES,
                                       cdw10=THRESHOLD | 1 << 31, cdw11=345)
        wait_for(lambda: second_header() != before, "the last sync")
        file.write(backup[2 * MIB:])
    load_table(device, fast)
    saving.wait().check()
    drive["enable"] = 0
    drive["enable"] = 1
    assert manage(rig, drive).id_ns().nuse == 16

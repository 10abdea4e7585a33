# SPDX-License-Identifier: GPL-2.0
"""The files of Documentation/configfs.md: defaults, spellings and refusals."""
import errno
import os
import re
from pathlib import Path

import pytest

from harness.block import block_sysfs, pattern, read_direct
from harness.kmsg import module_log, refusal
from harness.rig import CLOUD, MIB, sh
from harness.tcp import connect

pytestmark = pytest.mark.usefixtures("hooks_held")

REFERENCE = Path(__file__).parents[2] / "Documentation/configfs.md"
ONLY_WHILE_OFF = {
    "device_path": "/dev/null", "state_path": "/tmp/other",
    "profile": "facebook", "block_size": 4096, "blank": 1,
    "namespace_uuid": "12345678-1234-1234-1234-123456789abc"}
BAD_VALUES = {
    "device_path": ["relative/path"], "state_path": ["relative/path"],
    "profile": ["", "google", "generic facebook", "face"],
    "block_size": ["1024", "-512", "512k", "4294967808"],
    "blank": ["2", ""], "namespace_uuid": ["1234", "z" * 36],
    "host_admin": ["none"], "enable": ["2", "-1", "1 1"],
    "health/temperature": ["151", "-41", "35.5", "35C", "4294967331"],
    "health/available_spare": ["101", "-1", "", "0x", "1\x002"],
    "health/percentage_used": ["256"],
    "health/critical_warning": ["32"],
    "health/media_errors": [str(2**64), "1e3"],
    "health/bad_user_blocks": [str(2**48)],
    "health/e2e_detected": [str(2**32)],
    "health/endurance_estimate": ["99"],
    "health/write_amplification": ["99", "10001"],
    "perf/auto_calibrate": ["2"], "perf/round_ms": ["9", "600001"],
    "perf/max_saveable": ["64"], "faults/notify": ["mail"],
    "firmware/policy": ["any"]}
BAD_WHILE_ON = {
    "power_cycle": ["", "1", "gracefully"], "recover": ["2"],
    "perf/calibrate": ["slow"], "perf/bucket": ["24", "automatic"],
    "health/age_hours": ["-1"], "smbus/firmware_update": ["2"]}


def snapshot(drive):
    """Every text file that can be read."""
    return {path: path.read_bytes() for path in drive.path.rglob("*")
            if path.is_file() and path.stat().st_mode & 0o400 and
            path.name not in ("data", "attributes")}


def test_the_files_are_those_of_the_reference(drive):
    documented, folder = set(), ""
    for line in REFERENCE.read_text().partition("## The drive")[2].split("\n"):
        if line.startswith("## "):
            folder = line[3:]
        elif line.startswith("| `"):
            documented |= {folder + name for name in
                           re.findall("`(.+?)`", line.split("|")[1])}
    assert documented == {str(path.relative_to(drive.path))
                          for path in drive.path.rglob("*") if path.is_file()}


@pytest.mark.smoke
def test_a_new_folder_has_the_documented_defaults(rig):
    folder = rig.mkdir(CLOUD / "nqn.2026-01.org.example:new")
    defaults = {
        "device_path": "", "state_path": "", "profile": "generic",
        "block_size": "0", "blank": "0", "host_admin": "full", "enable": "0",
        "status": "off", "health/temperature": "35",
        "health/available_spare": "100", "health/plp_health": "100",
        "perf/calibrate": "idle", "perf/auto_calibrate": "1",
        "perf/latency_ns": "0", "perf/bucket": "0x00",
        "perf/max_saveable": "63", "firmware/policy": "container"}
    assert {name: (folder / name).read_text().strip()
            for name in defaults} == defaults


def test_line_endings_and_number_bases_do_not_matter(rig):
    drive = rig.drive(on=False)
    for ending in ("", "\n", "\r\n", " \t\n"):
        for name, value in (
                ("device_path", drive.device), ("state_path", drive.state),
                ("profile", "microsoft"), ("block_size", 512), ("enable", 1),
                ("host_admin", "monitor"), ("health/temperature", -5),
                ("perf/bucket", "0x0b"), ("enable", 0)):
            drive[name] = f"{value}{ending}"
            assert (drive.path / name).read_text() == f"{value}\n"
        drive["profile"] = "generic"
        drive["host_admin"] = "full"

    drive["enable"] = 1
    for spelling, value in (("010", 10), ("0x10", 16), (" 12", 12)):
        drive["health/available_spare"] = spelling
        assert drive["health/available_spare"] == str(value)
    drive["power_cycle"] = "sudden\r\n"
    assert drive["health/unsafe_shutdowns"] == "1"


def test_a_bad_value_gets_einval_and_one_line_and_changes_nothing(rig):
    drive = rig.drive(on=False)
    for on, bad in ((0, BAD_VALUES), (1, BAD_VALUES | BAD_WHILE_ON)):
        drive["enable"] = on
        before = snapshot(drive)
        for name, values in bad.items():
            if not (on and name in ONLY_WHILE_OFF):
                for value in values:
                    refusal(drive, name, value or "\n", errno.EINVAL)
        assert snapshot(drive) == before


def test_some_files_need_the_drive_off_and_others_on(drive, client):
    for name, value in ONLY_WHILE_OFF.items():
        refusal(drive, name, value, errno.EBUSY)
    with module_log() as lines:
        drive["enable"] = 1
    assert not lines and client.smart().power_cycles == 1

    drive["enable"] = 0
    for name, value in (("power_cycle", "sudden"), ("perf/calibrate", "quick"),
                        ("health/age_hours", 1), ("health/age_bytes", 1),
                        ("perf/attribute", "0xc1 none")):
        refusal(drive, name, value, errno.ENODEV)


def test_health_written_while_off_is_applied_once_at_power_on(rig):
    drive = rig.drive(health__host_write_commands=500,
                      health__percentage_used=30)
    client = connect(rig, drive)
    client.write(0, bytes(512))
    refusal(drive, "health/percentage_used", 29, errno.EINVAL)
    drive["enable"] = 0
    drive["health/available_spare"] = 55
    drive["enable"] = 1
    smart = connect(rig, drive).smart()
    assert (smart.host_write_commands, smart.percentage_used,
            smart.available_spare) == (501, 30, 55)


def test_power_on_refuses_a_device_that_will_not_do(rig, tmp_path):
    def refuse(device, code):
        drive["device_path"] = device
        cause = refusal(drive, "enable", 1, code)
        assert drive["enable"] == "0"
        return cause

    drive = rig.drive(on=False, transport=None)
    good, read_only = drive.device, rig.loop()
    (tmp_path / "file").write_bytes(bytes(MIB))
    sh(["blockdev", "--setro", read_only])
    rig.callback(sh, ["blockdev", "--setrw", read_only])
    causes = [refuse("/dev/absent", errno.ENOENT),
              refuse(tmp_path / "file", errno.EINVAL),
              refuse(read_only, errno.EINVAL),
              refuse(rig.loop(MIB - 4096), errno.EINVAL),
              refuse(rig.drive(transport=None).device, errno.EBUSY)]
    assert len(set(causes)) == len(causes)
    drive["block_size"] = 512
    refuse(rig.loop(block_size=4096), errno.EINVAL)

    drive["device_path"] = good
    drive["enable"] = 1
    assert drive["health/power_cycles"] == "1"


@pytest.mark.kernels("lts")
def test_a_zoned_device_is_refused(rig):
    device = rig.null_blk(zoned=1, zone_size=4)
    assert (block_sysfs(device) / "queue/zoned").read_text() != "none\n"
    drive = rig.drive(device, on=False, transport=None)
    assert "zoned" in refusal(drive, "enable", 1, errno.EINVAL)


def test_the_device_is_held_until_rmdir_powers_off(rig, drive, client):
    client.write(0, pattern(4096))
    with pytest.raises(OSError) as error:
        os.open(drive.device, os.O_RDONLY | os.O_EXCL)
    assert error.value.errno == errno.EBUSY

    drive.path.rmdir()
    assert client.dropped()
    os.close(os.open(drive.device, os.O_RDONLY | os.O_EXCL))
    assert read_direct(drive.device, 0, 4096) == pattern(4096)
    smart = connect(rig, rig.drive(drive.device, state=drive.state)).smart()
    assert (smart.power_cycles, smart.unsafe_shutdowns,
            smart.host_write_commands) == (2, 0, 1)

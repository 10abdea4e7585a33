# SPDX-License-Identifier: GPL-2.0
"""The SMBus data block and its firmware lock (OCP section 10)."""
import uuid

import pytest

from harness.manager import READ_ONLY, RELIABILITY, SPARE, manage, power_cycle
from harness.nvme import Status, firmware_image, refused
from harness.rig import wait_for

pytestmark = pytest.mark.usefixtures("hooks_held")

# The command codes, and how many bytes lie between each length and its PEC
BLOCKS = {0: 6, 8: 22, 32: 16, 50: 38, 90: 4, 96: 56, 242: 4, 248: 6}
FUNCTIONAL = 1 << 5


def pec(command, data):
    """The remainder by x^8 + x^2 + x + 1, by long division."""
    rest = int.from_bytes(bytes([0xD4, command, 0xD5]) + data + b"\0", "big")
    while rest.bit_length() > 8:
        rest ^= 0x107 << rest.bit_length() - 9
    return rest


def smbus(drive):
    data = (drive.path / "smbus/data").read_bytes()
    assert len(data) == 256
    for at, length in BLOCKS.items():
        assert data[at] == length
        assert data[at + 1 + length] == pec(at, data[at:at + 1 + length])
    return data


def test_the_block_is_laid_out_as_section_10_2_says(rig):
    """SMBUS-1, SMBUS-3, SMBUS-4, SMBUS-5"""
    drive = rig.drive(rig.null_blk(2048 * 10**9 + (1 << 20), memory_backed=0))
    host = manage(rig, drive)
    host.set_feature(0x02, 6)
    ctrl, data = host.id_ctrl().raw, smbus(drive)
    assert data[1:7] == bytes([0xBB, 0xFF, 35, 0, 0, 0])
    assert data[9:31] == ctrl[1::-1] + ctrl[4:24]
    assert data[33:49] == \
        uuid.UUID("738920e5-6bee-4258-9a7a-cebdb35f0085").bytes
    assert data[51:53] == bytes([0x7F, 35])
    assert data[53:85] == ctrl[2048 + 6 * 32:][:32]
    assert data[85:89] == b"\0\0\x08\0"
    assert data[91:95] == b"\xff\0\0\0"
    assert data[97:153] == ctrl[64:72] + bytes(8) + ctrl[24:64]
    assert data[154:242] == bytes(88)
    assert data[243:247] == b"\x80\0\0\0"
    assert data[249:255] == b"\0\x03\0\0\0\0"


def test_the_block_follows_the_drives_health(rig, drive):
    drive["health/temperature"] = -5
    drive["health/percentage_used"] = 42
    drive["health/available_spare"] = 3
    manage(rig, drive).fw_update(firmware_image("2.0"), 2, 3)
    data = smbus(drive)
    assert data[2:5] == bytes([0xFF ^ SPARE, 0xFB, 42])
    assert data[97:105] == b"2.0     "

    drive["faults/inject"] = "hardware_malfunction"
    data = smbus(drive)
    assert not data[1] & FUNCTIONAL
    assert data[2] == 0xFF ^ (SPARE | RELIABILITY | READ_ONLY)
    drive["health/temperature"] = 150
    assert smbus(drive)[3] == 127
    wait_for(lambda: smbus(drive)[51] == 0xFF, "the throttling flag")


def test_the_lock_refuses_downloads_and_commits_and_persists(rig, drive):
    host = manage(rig, drive)
    host.fw_update(firmware_image("2.0"), 2, 0)
    host.fw_download(firmware_image("3.0"))
    drive["smbus/firmware_update"] = 0
    with refused(Status.FW_PROHIBITED):
        host.fw_commit(3, 3)

    host = power_cycle(rig, drive, "crash")
    assert smbus(drive)[91] == 0x3F
    with refused(Status.DENIED):
        host.fw_download(firmware_image("3.0"))
    for action in 2, 3:
        with refused(Status.FW_PROHIBITED):
            host.fw_commit(2, action)
    assert host.id_ctrl().fr == "1.0"

    drive["smbus/firmware_update"] = 1
    assert smbus(drive)[91] == 0xFF
    host.fw_update(firmware_image("3.0"), 3, 3)
    assert host.id_ctrl().fr == "3.0"

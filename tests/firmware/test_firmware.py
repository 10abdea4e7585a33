# SPDX-License-Identifier: GPL-2.0
"""Firmware Image Download, Firmware Commit and the activation history."""
import hashlib
import time

import pytest

from harness.block import pattern
from harness.nvme import (HISTORY_ENTRY, Admin, Status, encode,
                          firmware_image, refused)
from harness.rig import MIB, sh
from harness.tcp import connect

pytestmark = pytest.mark.usefixtures("hooks_held")

REPLACE, REPLACE_AT_RESET, ACTIVATE_AT_RESET, ACTIVATE_NOW = range(4)
LIMIT = 32 * MIB
BIG = firmware_image("big", payload=pattern(3 * 4096))


def slots(client):
    """The active slot, the next one, and the revision in each of four."""
    log = client.get_log(0x03, 512)
    assert not any(log[1:8] + log[40:])
    return log[0] & 7, log[0] >> 4, [
        log[at:at + 8].decode().rstrip(" \0") for at in range(8, 40, 8)]


def history(client):
    return [(e.count, e.power_cycles, e.previous, e.new, e.slot, e.action,
             e.result) for e in client.fw_history()]


def corrupt(image, offset):
    return image[:offset] + bytes([image[offset] ^ 1]) + image[offset + 1:]


def set_clock(client, seconds):
    client.set_feature(0x0E, data=(1000 * seconds).to_bytes(8, "little"))


@pytest.mark.smoke
def test_each_commit_action_does_its_part(rig, drive, client):
    ctrl = client.id_ctrl()
    # Slot 1 is writable, there are four, and action 3 needs no reset.
    assert ctrl.frmw == 0x18 and 1 <= ctrl.mtfa <= 4 and ctrl.fwug == 1
    assert slots(client) == (1, 0, ["1.0", "", "", ""])

    client.fw_update(firmware_image("two"), 2, REPLACE)
    client.reset()
    assert slots(client) == (1, 0, ["1.0", "two", "", ""])
    assert history(client) == []

    client.fw_update(firmware_image("three"), 3, REPLACE_AT_RESET)
    assert slots(client) == (1, 3, ["1.0", "two", "three", ""])
    assert connect(rig, drive).id_ctrl().fr == "1.0"
    client.reset()
    assert (client.id_ctrl().fr, slots(client)[:2]) == ("three", (3, 0))

    client.fw_commit(2, ACTIVATE_AT_RESET)
    assert (client.id_ctrl().fr, slots(client)[:2]) == ("three", (3, 2))
    client.subsystem_reset()
    client = connect(rig, drive)
    assert client.id_ctrl().fr == "two"

    client.fw_update(firmware_image("12345678"), 4, ACTIVATE_NOW)
    assert client.id_ctrl().fr == "12345678"
    client.fw_commit(1, ACTIVATE_NOW)
    assert slots(client) == (1, 0, ["1.0", "two", "three", "12345678"])
    assert history(client) == [
        (1, 1, "1.0", "three", 3, 1, 0), (2, 1, "three", "two", 2, 2, 0),
        (3, 1, "two", "12345678", 4, 3, 0), (4, 1, "12345678", "1.0", 1, 3, 0)]


@pytest.mark.kernels("lts")
def test_immediate_activation_takes_less_than_a_second(client):
    client.fw_download(firmware_image("2.0", payload=pattern(MIB)))
    began = time.monotonic()
    client.fw_commit(2, ACTIVATE_NOW)
    client.read(0)
    assert client.id_ctrl().fr == "2.0"
    assert time.monotonic() - began < 1


def test_slot_0_never_overwrites_the_running_image(drive, client):
    for n in range(6):
        before = client.id_ctrl().fr
        client.fw_update(firmware_image(f"rev{n}"), 0, REPLACE)
        assert before in slots(client)[2]
        client.fw_commit(0, ACTIVATE_AT_RESET)
        client.reset()
        assert client.id_ctrl().fr == drive["firmware/revision"] == f"rev{n}"


def test_slots_and_a_pending_activation_outlast_power(rig, drive, client):
    client.fw_update(firmware_image("2.0", 5), 2, ACTIVATE_NOW)
    client.fw_update(firmware_image("3.0", 6), 4, REPLACE_AT_RESET)
    assert drive["firmware/slots"].splitlines() == [
        "1 1.0 0", "2 2.0 5 active", "4 3.0 6 next"]
    client.fw_download(firmware_image("staged", 6))
    drive["power_cycle"] = "sudden"
    client = connect(rig, drive)
    assert slots(client) == (4, 0, ["1.0", "2.0", "", "3.0"])
    assert history(client) == [(1, 1, "1.0", "2.0", 2, 3, 0),
                               (2, 2, "2.0", "3.0", 4, 1, 0)]
    with refused(Status.FW_IMAGE):
        client.fw_commit(3, REPLACE)


def test_a_lower_security_version_is_prohibited(drive, client):
    client.fw_update(firmware_image("9.0", 7), 2, ACTIVATE_NOW)
    for action in (REPLACE, REPLACE_AT_RESET, ACTIVATE_NOW):
        with refused(Status.FW_PROHIBITED):
            client.fw_update(firmware_image("10.0", 6), 3, action)
    # The factory image is still in its slot.
    for action in (ACTIVATE_AT_RESET, ACTIVATE_NOW):
        with refused(Status.FW_PROHIBITED):
            client.fw_commit(1, action)
    client.reset()
    assert slots(client) == (2, 0, ["1.0", "9.0", "", ""])

    client.fw_update(firmware_image("8.0", 7), 3, ACTIVATE_NOW)
    assert client.id_ctrl().fr == "8.0"
    assert client.cloud_smart().security_version == 7
    assert drive["health/security_version"] == "7"


def test_a_bad_image_slot_or_action_changes_nothing(client):
    # The magic, revision, digest, CRC and payload; then a piece too few
    for image in [corrupt(BIG, at) for at in (0, 16, 40, 124, 5000)] + [
            BIG[:8192], BIG[:64], BIG + b"junk"]:
        with refused(Status.FW_IMAGE):
            client.fw_update(image, 2, REPLACE)
    client.fw_download(BIG[:4096])
    client.fw_download(BIG[8192:], 8192)
    with refused(Status.FW_IMAGE):
        client.fw_commit(2, REPLACE)
    for action in range(4):
        with refused(Status.FW_IMAGE):
            client.fw_commit(3, action)
    with refused(Status.FW_SLOT):
        client.fw_update(BIG, 5, REPLACE)
    for action in range(4, 8):
        with refused(Status.INVALID_FIELD):
            client.fw_commit(1, action)
    assert slots(client) == (1, 0, ["1.0", "", "", ""])


def test_pieces_come_in_any_order_but_may_not_overlap(client):
    for at in (12288, 4096, 0):
        client.fw_download(BIG[at:at + 4096], at)
    with refused(Status.OVERLAPPING):
        client.fw_download(BIG[4096:12288], 4096)
    with refused(Status.INVALID_FIELD):
        client.fw_download(BIG[8196:8200], 8196)
    assert client.admin(Admin.FW_DOWNLOAD, data=BIG[:512], cdw10=1023,
                        cdw11=2048).status == Status.SGL_LENGTH
    client.fw_download(BIG[8192:12288], 8192)
    client.fw_commit(2, ACTIVATE_NOW)
    assert client.id_ctrl().fr == "big"

    for filler in (b"\0", b"\xFF"):
        client.fw_update(BIG.ljust(16384, filler), 3, REPLACE)


def test_a_download_belongs_to_its_controller(rig, drive, client):
    other = connect(rig, drive)
    client.fw_download(BIG[:4096])
    with refused(Status.SEQUENCE_ERROR):
        other.fw_download(BIG[4096:], 4096)
    client.fw_download(BIG[4096:], 4096)
    with refused(Status.FW_IMAGE):
        other.fw_commit(2, REPLACE)
    client.reset()
    with refused(Status.FW_IMAGE):
        client.fw_commit(2, REPLACE)

    client.fw_download(BIG[:4096])
    other.fw_update(firmware_image("2.0"), 2, ACTIVATE_NOW)
    assert client.id_ctrl().fr == "2.0"


def test_the_first_piece_beyond_the_size_limit_is_refused(client):
    client.fw_download(bytes(4096), LIMIT - 4096)
    for offset, size in ((LIMIT, 4), (LIMIT - 8192, 8196),
                         (2**34 - 4096, 8192)):
        with refused(Status.INVALID_FIELD):
            client.fw_download(bytes(size), offset)


@pytest.mark.kernels("lts")
def test_an_image_of_the_largest_size_commits(client):
    image = firmware_image("max", payload=bytes(LIMIT - 128))
    client.fw_download(image, piece=MIB)
    client.fw_commit(2, ACTIVATE_NOW)
    assert client.id_ctrl().fr == "max"


def test_an_opaque_image_needs_the_policy(drive, client):
    client.fw_update(firmware_image("2.0", 3), 2, ACTIVATE_NOW)
    vendors = pattern(10000)
    with refused(Status.FW_IMAGE):
        client.fw_update(vendors, 3, ACTIVATE_NOW)
    drive["firmware/policy"] = "opaque"
    client.fw_update(vendors, 3, ACTIVATE_NOW)
    assert client.id_ctrl().fr == hashlib.sha256(vendors).hexdigest()[:8]
    assert client.cloud_smart().security_version == 3
    with refused(Status.FW_IMAGE):
        client.fw_update(corrupt(firmware_image("4.0", 3), 130), 4, REPLACE)


@pytest.mark.kernels("lts")
def test_an_image_from_mkfw_commits(client, tmp_path):
    sh("nvmet-cloud mkfw --revision R2.1 --security-version 4 --size 20000 "
       f"-o {tmp_path}/image")
    client.fw_update((tmp_path / "image").read_bytes(), 2, ACTIVATE_NOW)
    assert client.id_ctrl().fr == "R2.1"
    assert client.cloud_smart().security_version == 4


def test_a_history_entry_is_exact(client):
    set_clock(client, 1_800_000_000)
    client.fw_update(firmware_image("2.0"), 3, ACTIVATE_NOW)
    log = client.get_log(0xC2, 4096)
    when = client.fw_history()[0].timestamp
    assert 0 <= when - 1_800_000_000_000 < 60000
    expected = bytearray(encode(
        HISTORY_ENTRY, 64, version=1, length=64, count=1, timestamp=when,
        power_cycles=1, previous="1.0", new="2.0", slot=3, action=3))
    expected[12] = 2        # The timestamp's origin is a Set Features.
    assert log[:4078] == (b"\xC2\0\0\0\1\0\0\0" + expected).ljust(4078, b"\0")


def test_the_21st_entry_replaces_the_first(client):
    for n in range(1, 23):
        client.fw_update(firmware_image(f"rev{n}"), 1, ACTIVATE_NOW)
    assert [(e.count, e.new) for e in client.fw_history()] == [
        (n, f"rev{n}") for n in (21, 22, *range(3, 21))]


def test_the_first_example_of_section_15_2_2_1(rig, drive, client):
    """The factory's 1.0 stands for the example's 101."""
    for hour, revision, action in ((1, 102, 3), (2, 103, 1), (3, 104, 1),
                                   (4, 105, 1), (5, 106, 3), (6, 107, 1),
                                   (7, 108, 1)):
        drive["health/age_hours"] = 1
        set_clock(client, 3600 * hour)
        client.fw_update(firmware_image(str(revision)), 1, action)
        if revision == 105:
            client.reset()
        if revision == 107:
            drive["power_cycle"] = "graceful"
            client = connect(rig, drive)
    assert history(client) == [
        (1, 1, "1.0", "102", 1, 3, 0), (2, 1, "102", "105", 1, 1, 0),
        (3, 1, "105", "106", 1, 3, 0), (4, 2, "106", "107", 1, 1, 0)]
    assert [e.timestamp // 3600000 for e in client.fw_history()[:3]] == [
        1, 4, 5]


@pytest.mark.parametrize("clock", [
    "aged", pytest.param("real", marks=pytest.mark.soak)])
def test_the_second_example_of_section_15_2_2_1(drive, client, clock):
    """Reason 1 is a damaged image, reason 2 a lower security version."""
    def fail(status, image):
        with refused(status):
            client.fw_update(image, 1, ACTIVATE_NOW)

    good = firmware_image("102", 1)
    client.fw_update(good, 1, ACTIVATE_NOW)
    fail(Status.FW_IMAGE, corrupt(good, 130))
    time.sleep(20 if clock == "real" else 0)
    fail(Status.FW_IMAGE, corrupt(good, 130))
    if clock == "real":
        time.sleep(45)
    else:
        drive["health/age_hours"] = 1
    fail(Status.FW_IMAGE, corrupt(good, 130))
    fail(Status.FW_PROHIBITED, firmware_image("102", 0))
    assert history(client) == [
        (1, 1, "1.0", "102", 1, 3, 0),
        (2, 1, "102", "102", 1, 3, Status.FW_IMAGE),
        (3, 1, "102", "102", 1, 3, Status.FW_IMAGE),
        (4, 1, "102", "102", 1, 3, Status.FW_PROHIBITED)]


def test_any_difference_makes_an_activation_worth_recording(
        rig, drive, client):
    def entries_after(slot, action):
        client.fw_commit(slot, action)
        client.reset()
        return len(client.fw_history())

    client.fw_update(firmware_image("1.0"), 2, REPLACE)
    assert entries_after(1, ACTIVATE_NOW) == 1
    assert entries_after(1, ACTIVATE_NOW) == 1
    assert entries_after(2, ACTIVATE_NOW) == 2
    assert entries_after(2, ACTIVATE_AT_RESET) == 3
    assert entries_after(2, ACTIVATE_AT_RESET) == 3
    drive["power_cycle"] = "graceful"
    client = connect(rig, drive)
    assert entries_after(2, ACTIVATE_AT_RESET) == 4

# SPDX-License-Identifier: GPL-2.0
"""Feature 1Ch, Performance Characteristics (TP4077)."""
import errno
import uuid

import pytest

from harness.block import pattern
from harness.kmsg import refusal
from harness.nvme import (CAPABILITIES, CHANGEABLE, CURRENT, DEFAULT, SAVEABLE,
                          SAVED, Status, number, refused)
from harness.tcp import connect

pytestmark = pytest.mark.usefixtures("hooks_held")

FID, STANDARD, LIST, REVERT = 0x1C, 0x00, 0xC0, 1 << 8
VENDOR = range(0xC1, 0x100)
SELECTORS = CURRENT, DEFAULT, SAVED
UNUSED = bytes(4096)


def attribute(seed, length=100):
    return (pattern(16, seed) + bytes(14) + length.to_bytes(2, "little") +
            pattern(length, -seed)).ljust(4096, b"\0")


def get(client, index, sel=CURRENT):
    reply = client.get_feature(FID, sel, index, 4096)
    assert reply.result == index
    return reply.data


def save(client, index, data):
    client.set_feature(FID, index, save=True, data=data)


def id_list(sel, msvspa, usvspa, attributes):
    ids = b"".join(attributes.get(index, UNUSED)[:16] for index in VENDOR)
    return (bytes([sel, msvspa, usvspa]) + bytes(13) + ids).ljust(4096, b"\0")


def preset(drive, index, data):
    drive["perf/attribute"] = (f"{index:#x} {uuid.UUID(bytes=data[:16])} "
                               f"{data[32:32 + number(data, 30, 2)].hex()}")


@pytest.mark.smoke
def test_the_standard_attribute_holds_the_bucket(rig, drive, client):
    for sel in SELECTORS:
        assert get(client, STANDARD, sel) == UNUSED
    assert drive["perf/bucket"] == "0x00"
    for code in (0x01, 0x17, 0x0B):
        drive["perf/bucket"] = hex(code)
        assert get(client, STANDARD) == bytes([0, 0, 0, 0, code]) + bytes(4091)
    refusal(drive, "perf/bucket", "0x18", errno.EINVAL)

    drive["power_cycle"] = "sudden"
    client = connect(rig, drive)
    assert (get(client, STANDARD)[4], drive["perf/bucket"]) == (0x0B, "0x0b")
    drive["perf/bucket"] = "auto"
    assert get(client, STANDARD) == UNUSED


def test_the_feature_is_saveable_and_has_subsystem_scope(rig, drive, client):
    assert client.id_ctrl().oncs & 1 << 4
    for length in (0, 4096):
        assert client.get_feature(FID, CAPABILITIES, length=length).result == \
            SAVEABLE | CHANGEABLE
    assert number(client.get_log(0x12, 4, 4 * FID), 0, 4) >> 20 == 1 << 5
    save(client, 0xC1, attribute(1))
    other = connect(rig, drive, hostnqn="nqn.2026-01.org.example:other")
    assert other.get_feature(FID, cdw11=0xC1, length=4096,
                             nsid=1).data == attribute(1)
    assert other.get_feature(FID, cdw11=0xC1, length=64).data == \
        attribute(1)[:64]
    assert other.get_feature(FID, cdw11=0xC1).result == 0xC1


def test_all_63_attributes_are_saved_and_outlast_power(rig, drive, client):
    saved = {index: attribute(index, 0xFE0 * (index - 0xC1) // 62)
             for index in VENDOR}
    for index, data in saved.items():
        save(client, index, data)
    client.reset()
    drive["power_cycle"] = "sudden"
    client = connect(rig, drive)
    assert {index: get(client, index) for index in VENDOR} == saved
    assert get(client, LIST) == id_list(CURRENT, 63, 0, saved)
    assert (drive.path / "perf/attributes").read_bytes() == \
        b"".join(saved.values())


@pytest.mark.smoke
def test_each_selector_has_its_own_attributes_and_list(drive, client):
    for sel in SELECTORS:
        assert get(client, LIST, sel) == id_list(sel, 63, 63, {})
    defaults = {0xC1: attribute(1), 0xD0: attribute(2, 0)}
    saved = {0xD0: attribute(3), 0xFF: attribute(4)}
    for index, data in defaults.items():
        preset(drive, index, data)
    for index, data in saved.items():
        save(client, index, data)

    # NVMe has the default stand in where nothing is saved.
    for sel, expected in ((CURRENT, defaults | saved), (DEFAULT, defaults),
                          (SAVED, defaults | saved)):
        assert get(client, LIST, sel) == id_list(sel, 63, 61, expected)
        for index in (0xC1, 0xC2, 0xD0, 0xFF):
            assert get(client, index, sel) == expected.get(index, UNUSED)


def test_revert_ignores_the_buffer_and_sv_and_restores_the_default(
        rig, drive, client):
    preset(drive, 0xC1, attribute(1))
    for index, default in ((0xC1, attribute(1)), (0xC2, UNUSED)):
        for sv, data in ((False, b""), (True, b"\xFF" * 4096),
                         (False, attribute(9))):
            save(client, index, attribute(2))
            # The second time there is nothing to delete.
            for _ in range(2):
                client.set_feature(FID, index | REVERT, sv, data)
                assert get(client, index) == default
    drive["power_cycle"] = "sudden"
    assert get(connect(rig, drive), LIST, SAVED) == id_list(
        SAVED, 63, 63, {0xC1: attribute(1)})


def test_every_refusal_is_an_invalid_field_and_changes_nothing(client):
    save(client, 0xC1, attribute(1))
    for index in (0x01, 0x80, 0xBF):
        with refused(Status.INVALID_FIELD):
            get(client, index)
    for index in (STANDARD, 0x01, 0xBF, LIST):
        for revert in (0, REVERT):
            with refused(Status.INVALID_FIELD):
                save(client, index | revert, attribute(2))
    with refused(Status.INVALID_FIELD):
        client.set_feature(FID, 0xC1, save=False, data=attribute(2))
    for length in (0xFE1, 0xFFFF):
        with refused(Status.INVALID_FIELD):
            save(client, 0xC1, attribute(2)[:30] +
                 length.to_bytes(2, "little") + bytes(4064))
    assert get(client, 0xC1) == attribute(1)
    assert get(client, STANDARD) == UNUSED
    assert get(client, LIST) == id_list(CURRENT, 63, 62, {0xC1: attribute(1)})


def test_only_a_whole_attributes_valid_bytes_are_kept(client):
    clean = attribute(1, 5)
    save(client, 0xC1, clean[:16] + b"\xFF" * 14 + clean[30:37] +
         b"\xFF" * 4059)
    with refused(Status.SGL_LENGTH):
        save(client, 0xC1, attribute(2)[:512])
    assert get(client, 0xC1) == clean


def test_with_no_room_left_only_a_revert_works(drive, client):
    drive["perf/max_saveable"] = 2
    save(client, 0xC5, attribute(1))
    save(client, 0xC5, attribute(2))
    assert get(client, LIST)[1:3] == bytes([2, 1])
    save(client, 0xF0, attribute(3))
    for index in (0xC5, 0xC6):
        with refused(Status.INVALID_FIELD):
            save(client, index, attribute(4))
    refusal(drive, "perf/max_saveable", 1, errno.EINVAL)

    client.set_feature(FID, 0xF0 | REVERT)
    save(client, 0xC6, attribute(4))
    assert get(client, LIST) == id_list(
        CURRENT, 2, 0, {0xC5: attribute(2), 0xC6: attribute(4)})


def test_the_operator_presets_and_reads_attributes(
        rig, drive, client, tmp_path):
    whole = attribute(2, 0xFE0)
    (tmp_path / "whole").write_bytes(whole)
    (tmp_path / "short").write_bytes(whole[:100])
    preset(drive, 0xC1, attribute(1, 3))
    drive["perf/attribute"] = f"0xc2 @{tmp_path}/whole"
    save(client, 0xC3, attribute(3))

    name = uuid.UUID(bytes=whole[:16])
    for value in (f"0xc0 {name}", f"0x100 {name}", "0xc1", "0xc1 not-a-uuid",
                  f"0xc1 {name} abc", f"0xc1 {name} zz", f"0xc1 {name} 00 00",
                  f"0xc1 @{tmp_path}/short"):
        refusal(drive, "perf/attribute", value, errno.EINVAL)
    refusal(drive, "perf/attribute", f"0xc1 @{tmp_path}/absent", errno.ENOENT)

    drive["power_cycle"] = "sudden"
    client = connect(rig, drive)
    assert get(client, 0xC2, DEFAULT) == whole
    assert drive["perf/attribute"].splitlines() == [
        f"0xc1 {uuid.UUID(bytes=pattern(16, 1))} 3 preset",
        f"0xc2 {name} 4064 preset",
        f"0xc3 {uuid.UUID(bytes=pattern(16, 3))} 100 saved"]
    drive["perf/attribute"] = "0xc2 none"
    assert get(client, 0xC2) == UNUSED

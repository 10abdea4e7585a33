# SPDX-License-Identifier: GPL-2.0
"""Features C1h to C4h, and the UUID index."""
import pytest

from harness.nvme import (ALL, CAPABILITIES, CHANGEABLE, SAVEABLE, Status,
                          firmware_image, refused)
from harness.tcp import connect

pytestmark = pytest.mark.usefixtures("hooks_held")

CLEAR_HISTORY, EOL_MODE, CLEAR_PCIE, SILO = 0xC1, 0xC2, 0xC3, 0xC4
BIT_31 = 1 << 31
READ_ONLY, WRITE_THROUGH = 1, 2


def selections(client, fid):
    return [client.get_feature(fid, sel).result for sel in range(4)]


def test_c1h_clears_the_history_for_good(rig, drive, client):
    empty = client.get_log(0xC2, 4096)
    client.fw_update(firmware_image("2.0"), 2, 3)
    client.set_feature(CLEAR_HISTORY, 0)
    assert len(client.fw_history()) == 1
    client.set_feature(CLEAR_HISTORY, BIT_31)
    assert client.get_log(0xC2, 4096) == empty

    drive["power_cycle"] = "sudden"
    client = connect(rig, drive)
    assert client.get_log(0xC2, 4096) == empty
    # The activation counter runs from the factory.
    client.fw_commit(1, 3)
    assert [(e.count, e.new) for e in client.fw_history()] == [(2, "1.0")]


def test_c3h_clears_the_pcie_errors_and_no_other_counter(rig, drive, client):
    drive["health/soft_ecc_errors"] = 5
    before = client.get_log(0xC0, 512)
    drive["health/pcie_correctable_errors"] = 77
    client.set_feature(CLEAR_PCIE, 0)
    assert client.cloud_smart().pcie_correctable_errors == 77
    client.set_feature(CLEAR_PCIE, BIT_31)
    assert client.get_log(0xC0, 512) == before
    drive["power_cycle"] = "sudden"
    assert connect(rig, drive).cloud_smart().pcie_correctable_errors == 0


def test_c1h_and_c3h_read_as_zero_and_are_not_saveable(client):
    for fid in (CLEAR_HISTORY, CLEAR_PCIE):
        client.set_feature(fid, BIT_31)
        assert selections(client, fid) == [0, 0, 0, CHANGEABLE]
        with refused(Status.NOT_SAVEABLE):
            client.set_feature(fid, BIT_31, save=True)


@pytest.mark.parametrize("fid, default, other, shift", [
    (EOL_MODE, READ_ONLY, WRITE_THROUGH, 30), (SILO, 0, 1, 31)])
def test_c2h_and_c4h_have_current_default_and_saved_values(
        rig, drive, client, fid, default, other, shift):
    both = SAVEABLE | CHANGEABLE
    assert selections(client, fid) == [default, default, default, both]
    client.set_feature(fid, other << shift)
    assert selections(client, fid) == [other, default, default, both]
    client.set_feature(fid, other << shift, save=True)
    client.set_feature(fid, default << shift)
    assert selections(client, fid) == [default, default, other, both]
    drive["power_cycle"] = "sudden"
    assert selections(connect(rig, drive), fid) == [
        other, default, other, both]


def test_c2h_refuses_the_reserved_modes(client):
    for mode in (0, 3):
        with refused(Status.INVALID_FIELD):
            client.set_feature(EOL_MODE, mode << 30, save=True)
    assert selections(client, EOL_MODE)[:3] == [READ_ONLY] * 3


def test_either_uuid_index_and_any_usual_nsid_select_the_feature(client):
    for n, (nsid, index) in enumerate(((0, 0), (ALL, 1), (1, 1), (0, 1))):
        mode = (WRITE_THROUGH, READ_ONLY)[n % 2]
        client.set_feature(EOL_MODE, mode << 30, nsid=nsid, uuid=index)
        assert client.get_feature(EOL_MODE, nsid=nsid,
                                  uuid=1 - index).result == mode
    with refused(Status.INVALID_FIELD):
        client.set_feature(EOL_MODE, WRITE_THROUGH << 30, uuid=2)
    with refused(Status.INVALID_FIELD):
        client.get_feature(EOL_MODE, CAPABILITIES, uuid=127)
    assert client.get_feature(EOL_MODE).result == READ_ONLY

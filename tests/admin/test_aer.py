# SPDX-License-Identifier: GPL-2.0
"""Asynchronous Event Requests and Abort."""
import pytest

from harness.nvme import Admin, Status, firmware_image
from harness.rig import wait_for
from harness.tcp import connect

pytestmark = pytest.mark.usefixtures("hooks_held")

FIRMWARE_NOTICES, FIRMWARE_NOTICE = 1 << 9, 0x030102


def abort(client, cid, sqid=0):
    """Whether the command was aborted."""
    reply = client.admin(Admin.ABORT, cdw10=cid << 16 | sqid).check()
    return not reply.result & 1


@pytest.mark.smoke
def test_four_requests_are_held_and_abort_ends_one(drive, client):
    held = [client.aer() for _ in range(5)]
    # Commands keep no order, so any of them may be the one too many.
    [extra] = wait_for(lambda: [each for each in held if each.poll()])
    assert extra.reply.status == Status.AER_LIMIT
    held.remove(extra)
    assert not abort(client, 0x7777)
    assert not abort(client, held[2].cid, sqid=1)
    assert abort(client, held[2].cid)
    assert held.pop(2).wait().status == Status.ABORT_REQUESTED

    held.append(client.aer())
    client.id_ctrl()
    assert [request.poll() for request in held] == [None] * 4
    client.close()
    wait_for(lambda: drive["controllers"] == "", "the controller's end")


def test_the_activation_notice_reaches_each_host_that_asked(
        rig, drive, client):
    late, deaf = connect(rig, drive), connect(rig, drive)
    for each in (client, late):
        each.set_feature(0x0B, FIRMWARE_NOTICES)
    event, unheard = client.aer(), deaf.aer()
    client.fw_update(firmware_image("2.0"), 2, 3)
    assert event.wait().check().result == FIRMWARE_NOTICE
    assert late.aer().wait().check().result == FIRMWARE_NOTICE
    assert unheard.poll(0.2) is None


def test_a_notice_is_masked_until_its_log_is_read(client):
    client.set_feature(0x0B, FIRMWARE_NOTICES)
    client.fw_update(firmware_image("2.0"), 2, 3)
    assert client.aer().wait().result == FIRMWARE_NOTICE

    event = client.aer()
    client.get_log(0x03, 512, rae=True)
    client.fw_update(firmware_image("3.0"), 2, 3)
    assert event.poll(0.2) is None
    client.get_log(0x03, 512)
    client.fw_update(firmware_image("4.0"), 2, 3)
    assert event.wait().result == FIRMWARE_NOTICE

# SPDX-License-Identifier: GPL-2.0
"""What guards a stock subsystem guards a drive: each case goes to both."""
import base64
import contextlib
import time
import zlib
from pathlib import Path

import pytest

from harness.block import pattern, read_direct, write_direct
from harness.kmsg import module_log
from harness.nvme import (ALL, GUIDS, Admin, Io, NvmeError, Passthru, Reply,
                          Status, firmware_image, lbas, refused)
from harness.rig import HOSTNQN, Drive, put
from harness.tcp import (CONNECT, PROPERTY_GET, PSDT_SGL, Client,
                         connect)

pytestmark = [pytest.mark.smoke, pytest.mark.usefixtures("hooks_held")]

CONTENT = pattern(4096)
IMAGE = firmware_image("2.0")
ADMIN = [
    (Admin.IDENTIFY, dict(length=4096, cdw10=1)),
    (Admin.IDENTIFY, dict(nsid=1, length=4096, cdw10=0)),
    (Admin.GET_LOG, dict(nsid=ALL, length=512, cdw10=0x02 | 127 << 16)),
    (Admin.GET_LOG, dict(nsid=ALL, length=512, cdw10=0xC0 | 127 << 16)),
    (Admin.GET_FEATURES, dict(length=4096, cdw10=0x1C)),
    (Admin.SET_FEATURES, dict(cdw10=0xC2 | 1 << 31, cdw11=2 << 30)),
    (Admin.FW_DOWNLOAD, dict(data=IMAGE, cdw10=len(IMAGE) // 4 - 1)),
    (Admin.FW_COMMIT, dict(cdw10=2 | 3 << 3)),
    (Admin.FORMAT, dict(nsid=1, cdw10=1 << 9)),
    (Admin.SANITIZE, dict(cdw10=2)),
    (Admin.NS_MANAGEMENT, dict(nsid=1, cdw10=1)),
    (Admin.AER, {}), (Admin.ABORT, {}), (Admin.KEEP_ALIVE, {}), (0xC0, {})]
IO = [
    (Io.READ, dict(length=512, **lbas(0, 1))),
    (Io.WRITE, dict(data=bytes(512), **lbas(0, 1))),
    (Io.WRITE_ZEROES, lbas(1, 1)),
    (Io.FLUSH, {})]


def secret(seed):
    key = pattern(32, seed)
    text = base64.b64encode(key + zlib.crc32(key).to_bytes(4, "little"))
    return f"DHHC-1:00:{text.decode()}:"


def admin_replies(client, **extra):
    return [client.admin(opcode, **fields, **extra)
            for opcode, fields in ADMIN]


def io_replies(client, **extra):
    return [client.io(opcode, 1, **fields, **extra) for opcode, fields in IO]


def outcome(replies):
    return [(reply.status, reply.dnr, reply.data) for reply in replies]


@pytest.fixture
def pair(rig, drive):
    """A stock subsystem and a drive, with the same contents."""
    stock = rig.stock(device := rig.loop())
    stock.device = device
    for target in (stock, drive):
        write_direct(target.device, 0, CONTENT)
    return stock, drive


def intruder(rig, target):
    """Newer kernels do not even let it enable its controller."""
    client = connect(rig, target, enable=False, io_queues=0)
    with contextlib.suppress(NvmeError):
        client.enable()
    client.add_queue()
    return client


def intruders_io(client, target):
    """Stock nvmet 7.2 serves it. A drive must refuse that too."""
    refusal = Reply(Status.AUTH_REQUIRED, True, 0, b"")
    return [reply if reply.status or isinstance(target, Drive) else refusal
            for reply in io_replies(client)]


def test_only_listed_hosts_connect(rig, pair):
    for target in pair:
        rig.allow(target, HOSTNQN)
        with refused(Status.CONNECT_INVALID_HOST):
            Client(target, hostnqn="nqn.2026-01.org.example:unlisted")
        assert connect(rig, target).read(0, 8) == CONTENT


def test_a_host_that_skips_authentication_gets_nothing(rig, pair):
    seen = []
    for target in pair:
        rig.allow(target, HOSTNQN, secret(1))
        client = intruder(rig, target)
        assert client.must_authenticate
        replies = admin_replies(client) + intruders_io(client, target)
        assert {(r.status, r.data) for r in replies} <= {
            (Status.AUTH_REQUIRED, b""), (Status.SEQUENCE_ERROR, b"")}
        seen.append(outcome(replies))
    assert seen[0] == seen[1]
    assert read_direct(pair[1].device, 0, 4096) == CONTENT
    assert pair[1]["controllers"] == ""
    assert pair[1]["firmware/revision"] == "1.0"
    assert pair[1]["status"] == "ready"


def test_an_unauthenticated_host_resets_nothing(rig, drive):
    rig.allow(drive, HOSTNQN, secret(1))
    rig.allow(drive, trusted := "nqn.2026-01.org.example:trusted")
    owner = connect(rig, drive, hostnqn=trusted)
    owner.fw_update(IMAGE, 2, 1)

    stranger = intruder(rig, drive)
    with contextlib.suppress(NvmeError):
        stranger.reset()
    assert stranger.admin(Admin.FABRICS, 0, cdw11=0x20,
                          cdw12=0x4E564D65).status
    assert owner.id_ctrl().fr == "1.0"


@contextlib.contextmanager
def short_admin_timeout():
    """nvmet may close the connection before it has sent its refusal. The host
    then waits out this timeout, and no other connect can begin."""
    file = Path("/sys/module/nvme_core/parameters/admin_timeout")
    usual = file.read_text()
    put(file, 4)
    try:
        yield
    finally:
        put(file, usual)


@pytest.mark.alone
def test_the_right_secret_opens_a_drive_and_a_wrong_one_does_not(rig, pair):
    for target in pair:
        rig.allow(target, HOSTNQN, secret(1))
        with short_admin_timeout(), pytest.raises(OSError):
            rig.connect(target, dhchap_secret=secret(2))
        host = rig.connect(target, dhchap_secret=secret(1))
        assert read_direct(host.ns(), 0, 4096) == CONTENT
    assert Passthru(host).cloud_smart().guid == GUIDS[0xC0]


def test_bad_flags_and_a_disabled_controller_get_stocks_refusal(rig, pair):
    seen = []
    for target in pair:
        client, replies = connect(rig, target), []
        # The first and second of a fused pair, PRPs, and a metadata SGL
        for flags in (PSDT_SGL | 1, PSDT_SGL | 2, 0, 0x80):
            replies += admin_replies(client, flags=flags)
            replies += io_replies(client, flags=flags)
        assert {reply.status for reply in replies} == {Status.INVALID_FIELD}

        client.disable()
        disabled = admin_replies(client) + io_replies(client)
        assert {reply.status for reply in disabled} == {Status.SEQUENCE_ERROR}
        seen.append(outcome(replies + disabled))
        client.enable()
        assert client.read(0, 8) == CONTENT
    assert seen[0] == seen[1]


@pytest.mark.alone
def test_a_flood_of_refusals_gets_stocks_answers_but_not_its_log(rig, pair):
    def flood(target):
        client = connect(rig, target, hostnqn=trusted)
        stranger = intruder(rig, target)
        start = time.monotonic()
        with module_log("") as lines:
            replies = admin_replies(client, flags=0) + io_replies(
                client, flags=PSDT_SGL | 1)
            for _ in range(5):
                replies += [client.admin(Admin.FABRICS, 0x40),
                            client.admin(Admin.FABRICS, CONNECT, bytes(1024)),
                            client.io(Admin.FABRICS, PROPERTY_GET),
                            stranger.admin(Admin.FABRICS, PROPERTY_GET,
                                           cdw11=0x14)]
            replies += admin_replies(stranger) + intruders_io(stranger, target)
            client.disable()
            replies += admin_replies(client) + io_replies(client)
            with contextlib.suppress(NvmeError):
                stranger.disable()
            replies += admin_replies(stranger) + intruders_io(stranger, target)
        return outcome(replies), lines, time.monotonic() - start

    trusted = "nqn.2026-01.org.example:trusted"
    for target in pair:
        rig.allow(target, HOSTNQN, secret(1))
        rig.allow(target, trusted)
    (theirs, _, _), (ours, lines, seconds) = map(flood, pair)
    assert ours == theirs
    # Ten refusals in five seconds, of two lines each, and a count of the rest
    assert len(lines) <= 21 * (2 + seconds // 5), lines

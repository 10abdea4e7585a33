# SPDX-License-Identifier: GPL-2.0
"""A command that a host has given up never lands after a later one."""
import os
import time

import pytest

from harness.backing import only, same
from harness.block import pattern, read_direct, write_direct
from harness.manager import manage
from harness.nvme import SAVED, Admin, Io, Passthru, lbas
from harness.rig import HOSTNQN, MIB, put, wait_for
from harness.stalls import (A_WHILE, PROMPTLY, Background, HalfStalling,
                            arrived, frozen, promptly, start_save)
from harness.tcp import CC, CC_ENABLED, CSTS, PROPERTY_SET

pytestmark = pytest.mark.usefixtures("hooks_held")
lts = pytest.mark.kernels("lts")

OLD, FIRST, SECOND = pattern(32768), b"1" * 4096, b"2" * 4096
OTHER = HOSTNQN + "-other"
PATH_ERRORS = 3
THRESHOLD = 0x04
# A write that heals a marked range has to wait for a worker.
MARK = "slow 1 0 16 1"
# The opcode, data and dwords of commands that each change a part of OLD
CHANGES = [(Io.WRITE, FIRST, lbas(0, 8)),
           (Io.WRITE_ZEROES, b"", lbas(8, 8)),
           (Io.WRITE_UNCORRECTABLE, b"", lbas(16, 8))]


@pytest.fixture
def disk(rig):
    disk = HalfStalling(rig)
    write_direct(disk.device, 0, OLD)
    return disk


@pytest.fixture
def drive(rig, disk):
    drive = rig.drive(disk.device)
    drive["faults/media"] = MARK
    return drive


@pytest.fixture
def other(rig, drive):
    return manage(rig, drive, hostnqn=OTHER)


def send_changes(host):
    sent = [host.queues[1].submit(opcode, 1, data, **dwords)
            for opcode, data, dwords in CHANGES]
    arrived(host)
    assert not any(command.poll() for command in sent)
    return sent


def assert_unchanged(drive, host):
    assert same(host.read(0, 64), OLD)
    assert host.id_ns().nuse == host.id_ns().nsze
    assert drive["faults/media"] == MARK
    drive["enable"] = 0
    assert same(read_direct(drive.device, 0, len(OLD)), OLD)


def start_reset(host):
    return host.queues[0].submit(Admin.FABRICS, PROPERTY_SET, cdw11=CC,
                                 cdw12=CC_ENABLED & ~1)


def hang_up(drive, host):
    host.close()
    promptly(wait_for, lambda: HOSTNQN not in drive["controllers"].split())


def reset(drive, host):
    start_reset(host).wait(PROMPTLY).check()


def begin_hang_up(host):
    """The controller ends only when its commands that have a worker do."""
    host.close()
    time.sleep(2 * A_WHILE)


def begin_reset(host):
    start_reset(host).poll(2 * A_WHILE)


def outwait_the_limit(host):
    time.sleep(8)


@pytest.mark.smoke
@pytest.mark.parametrize("end", [hang_up, reset])
def test_waiting_io_ends_with_its_controller(rig, disk, drive, other, end):
    host = manage(rig, drive)
    with disk.workers_taken(other):
        send_changes(host)
        end(drive, host)
    assert_unchanged(drive, other)


@lts
def test_io_that_has_waited_8_s_fails_with_a_path_error(rig, disk, drive,
                                                        other):
    host = manage(rig, drive)
    with disk.workers_taken(other):
        start = time.monotonic()
        for command in send_changes(host):
            reply = command.wait(12)
            assert (reply.status >> 8, reply.dnr) == (PATH_ERRORS, False)
            assert time.monotonic() - start > 7
    assert_unchanged(drive, other)


@lts
def test_io_waits_for_less_than_its_hosts_keep_alive_timeout(rig, disk, drive,
                                                             other):
    """The path falls silent, and the target does not know yet."""
    with disk.workers_taken(other):
        silent = manage(rig, drive, kato_ms=5000)
        send_changes(silent)
        time.sleep(4)
    assert_unchanged(drive, other)


@lts
def test_so_does_a_format(rig):
    folder = rig.mount(rig.null_blk(8 * MIB))
    drive = rig.drive(state=folder / "state")
    live = manage(rig, drive)
    with frozen(folder):
        saving = start_save(live)
        manage(rig, drive, kato_ms=5000).start_format(ses=0)
        time.sleep(4)
        live.write(0, SECOND)
        live.flush()
    saving.wait().check()
    # This takes its turn after the Format.
    live.set_feature(0x02, 2, save=True)
    time.sleep(A_WHILE)
    assert same(live.read(0, 8), SECOND)


@pytest.mark.parametrize("transport", [
    "loop", pytest.param("tcp", marks=lts), pytest.param("rdma", marks=lts),
    pytest.param("fc", marks=lts)])
def test_waiting_io_ends_when_linux_resets(rig, disk, drive, other, transport):
    if transport != "tcp":
        rig.export(drive, transport)
    host = rig.connect(drive, transport, nr_io_queues=1)
    linux = Passthru(host)
    host.ns()
    with disk.workers_taken(other):
        sent = [Background(linux.io, opcode, 1, data, **dwords).blocked()
                for opcode, data, dwords in CHANGES]
        arrived(linux)
        promptly(host.reset)
        for command in sent:
            assert command.exception(PROMPTLY) or command.result().status
    host.disconnect()
    assert_unchanged(drive, other)


@pytest.mark.parametrize("cause", ["reset", pytest.param("timeout",
                                                         marks=lts)])
def test_a_write_retried_on_another_path_does_not_land_twice(rig, disk, drive,
                                                             other, cause):
    hosts = [rig.connect(drive, nr_io_queues=1) for _ in range(2)]
    ns, = {host.ns() for host in hosts}
    paths = {host: next(host.sysfs.glob("nvme*c*n1")) for host in hosts}
    if cause == "timeout":
        for path in paths.values():
            put(path / "queue/io_timeout", 2000)

    def carrier():
        return [host for host, path in paths.items()
                if (path / "inflight").read_text().split()[1] != "0"]

    with disk.workers_taken(other):
        write = Background(write_direct, ns, 0, FIRST)
        busy, = wait_for(carrier, "the write")
        arrived(Passthru(busy))
        # The retry, and the next write, then need no worker.
        drive["faults/media"] = "none"
        assert not write.done()
        if cause == "reset":
            promptly(busy.reset)
        write.result(PROMPTLY + 2)
        write_direct(ns, 0, SECOND)
        with open(ns, "rb") as file:
            os.fsync(file.fileno())
    for host in hosts:
        host.wait_live()
        host.disconnect()
    drive["enable"] = 0
    assert only(read_direct(drive.device, 0, 4096), b"2")


def write_to_the_stalled_half(disk, host):
    write = host.queues[1].submit(Io.WRITE, 1, FIRST, **lbas(disk.LBA, 8))
    arrived(host)
    return write


def test_a_reset_waits_for_writes_at_the_device(rig, disk, drive):
    host = manage(rig, drive)
    with disk.stalled():
        write_to_the_stalled_half(disk, host)
        disable = start_reset(host)
        assert not disable.poll(A_WHILE) or host.get_property(CSTS) & 1
    disable.wait().check()
    wait_for(lambda: not host.get_property(CSTS) & 1, "CSTS.RDY to clear")
    assert only(read_direct(drive.device, MIB, 4096), b"1")


def test_a_hosts_new_writes_wait_for_those_of_its_ended_queue(rig, disk, drive,
                                                              other):
    old, new = manage(rig, drive), manage(rig, drive)
    with disk.stalled():
        write_to_the_stalled_half(disk, old)
        begin_hang_up(old)
        write = new.queues[1].submit(Io.WRITE, 1, SECOND, **lbas(64, 8))
        promptly(other.write, 72, FIRST)
        assert same(promptly(new.read, 72, 8), FIRST)
        assert not write.poll(A_WHILE)
    write.wait().check()
    assert same(new.read(64, 8), SECOND)


@pytest.mark.parametrize("ses", [0, pytest.param(1, marks=lts)])
def test_formats_that_wait_for_the_media_keep_nothing_else_waiting(
        rig, disk, drive, other, ses):
    host = manage(rig, drive, kato_ms=60000)
    with disk.stalled():
        write_to_the_stalled_half(disk, other)
        formats = [host.start_format(ses=ses) for _ in range(8)]
        for each in host, other, promptly(manage, rig, drive):
            assert promptly(each.id_ctrl).nn
            assert promptly(each.id_ns).nsze == 4096
            assert promptly(each.smart).power_cycles == 1
            promptly(each.errors)
        promptly(host.admin, Admin.KEEP_ALIVE).check()
        assert not any(each.reply and not each.reply.status
                       for each in formats)
    assert 0 in [each.wait().status for each in formats]
    assert only(host.contents())


@pytest.mark.parametrize("end", [begin_hang_up,
                                 pytest.param(begin_reset, marks=lts)])
def test_a_format_that_waits_for_the_media_ends_with_its_controller(
        rig, disk, drive, other, end):
    host = manage(rig, drive)
    with disk.stalled():
        write = write_to_the_stalled_half(disk, other)
        formats = [host.start_format(ses=0) for _ in range(2)]
        assert not formats[0].poll(A_WHILE)
        end(host)
    write.wait().check()
    # This takes its turn after the Formats.
    other.detach(1)
    other.attach(1)
    assert_unchanged(drive, other)


@pytest.mark.parametrize("end", [begin_hang_up,
                                 pytest.param(begin_reset, marks=lts),
                                 pytest.param(outwait_the_limit, marks=lts)])
def test_changes_that_wait_for_the_state_file_end_with_their_controller(
        rig, disk, end):
    folder = rig.mount(rig.null_blk(8 * MIB))
    drive = rig.drive(disk.device, state=folder / "state")
    drive["faults/media"] = MARK
    host, other = manage(rig, drive), manage(rig, drive, hostnqn=OTHER)
    before = other.get_feature(THRESHOLD, SAVED).result
    with frozen(folder):
        first = other.queues[0].submit(Admin.SET_FEATURES,
                                       cdw10=0x02 | 1 << 31, cdw11=1)
        assert not first.poll(A_WHILE)
        sent = [host.queues[0].submit(Admin.SET_FEATURES,
                                      cdw10=THRESHOLD | 1 << 31, cdw11=345),
                host.start_format(ses=0),
                host.queues[1].submit(Io.WRITE_UNCORRECTABLE, 1,
                                      **lbas(16, 8))]
        assert not sent[0].poll(A_WHILE)
        end(host)
    first.wait().check()
    if end is not begin_hang_up:
        assert all(command.wait().status for command in sent)
    other.set_feature(0x02, 2, save=True)
    assert other.get_feature(THRESHOLD, SAVED).result == before
    assert_unchanged(drive, other)


def test_a_save_that_was_given_up_does_not_undo_a_later_setting(rig):
    folder = rig.mount(rig.null_blk(8 * MIB))
    drive = rig.drive(state=folder / "state")
    old = manage(rig, drive)
    with frozen(folder):
        start_save(old)
        begin_hang_up(old)
        new = manage(rig, drive)
        promptly(new.set_feature, THRESHOLD, 350)
    # This takes its turn after the first save.
    new.set_feature(0x02, 2, save=True)
    assert new.get_feature(THRESHOLD).result == 350

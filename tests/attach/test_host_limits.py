# SPDX-License-Identifier: GPL-2.0
"""What a host can make the target hold or print is bounded:
Documentation/threat-model.md."""
import pytest

from harness.block import block_sysfs
from harness.kmsg import module_log
from harness.manager import NAMESPACE_NOTICES, Event, Manager, manage
from harness.memory import meminfo
from harness.nvme import Admin, Io, Status, firmware_image, lbas, refused
from harness.rig import HOSTNQN, MIB, sh, wait_for
from harness.tcp import connect

HOSTILE = "nqn.2026-01.org.example:\x1b[2J\x07\r\nforged line \\ \udcff%n"
ATTACHMENT_LIMIT = 0x127


@pytest.mark.alone
def test_many_hosts_stage_one_image_and_it_goes_with_them(rig, drive):
    def staged():
        """An allocation of this size comes from vmalloc."""
        return meminfo()["VmallocUsed"] - before

    hosts = [manage(rig, drive, io_queues=0) for _ in range(4)]
    before = meminfo()["VmallocUsed"]
    for host in hosts:
        host.fw_download(bytes(4096))
        host.fw_download(bytes(4096), 32 * MIB - 4096)
    wait_for(lambda: staged() < 40 * MIB, "one image")
    assert staged() > 24 * MIB
    hosts[-1].close()
    wait_for(lambda: staged() < 8 * MIB, "the image's release")


@pytest.mark.alone
@pytest.mark.kernels("lts")
def test_all_drives_together_stage_256_mib(rig):
    def stage(host):
        host.fw_download(bytes(4096), 32 * MIB - 4096)

    *eight, ninth = (manage(rig, rig.drive(rig.loop(MIB)), io_queues=0)
                     for _ in range(9))
    for host in eight:
        stage(host)
    with refused(Status.INTERNAL):
        ninth.fw_download(bytes(4096))
    eight[0].reset()
    stage(ninth)


@pytest.mark.alone
def test_a_drive_takes_32_workers_and_the_rest_of_its_io_waits(rig, drive):
    def reading():
        return int((block_sysfs(slow) / "inflight").read_text().split()[0])

    slow = rig.null_blk(irqmode=2, completion_nsec=10**9, hw_queue_depth=128)
    host, other = connect(rig, rig.drive(slow)), connect(rig, drive)
    sent = [host.queues[1].submit(Io.VERIFY, 1, **lbas(64 * number, 1))
            for number in range(100)]
    wait_for(lambda: reading() >= 32, "32 reads")
    other.io(Io.VERIFY, 1, **lbas(0, 1)).check()
    assert sent[-1].poll() is None
    while sent[-1].poll(0.05) is None:
        assert reading() <= 32
    assert not any(command.wait().status for command in sent)


@pytest.mark.parametrize("end", ["hang_up", "power_off"])
def test_io_that_waits_for_a_worker_ends_with_its_queue(rig, end):
    slow = rig.null_blk(irqmode=2, completion_nsec=10**9, hw_queue_depth=128)
    drive = rig.drive(slow)
    host = connect(rig, drive)
    sent = [host.queues[1].submit(Io.VERIFY, 1, **lbas(64 * number, 1))
            for number in range(100)]
    sent[0].wait().check()
    assert sent[-1].poll() is None
    if end == "hang_up":
        host.close()
    else:
        drive["enable"] = 0
        drive["enable"] = 1
    wait_for(lambda: not drive["controllers"], "the controller's end")
    connect(rig, drive).io(Io.VERIFY, 1, **lbas(0, 1)).check()


def test_requests_for_events_hold_no_buffer_and_no_fifth(rig, drive):
    host = manage(rig, drive, io_queues=0)
    assert host.admin(Admin.AER, length=MIB).status == Status.SGL_LENGTH
    requests = [host.aer() for _ in range(24)]
    wait_for(lambda: sum(bool(r.poll()) for r in requests) >= 20, "refusals")
    host.id_ctrl()
    assert [r.reply.status for r in requests if r.poll()] == \
        [Status.AER_LIMIT] * 20


def test_events_that_no_one_collects_do_not_pile_up(rig, drive):
    deaf, busy = (manage(rig, drive, io_queues=0) for _ in range(2))
    deaf.listen(NAMESPACE_NOTICES)
    for _ in range(10):
        busy.detach(1)
        busy.attach(1)
    assert deaf.event() == Event.NAMESPACE
    assert deaf.changed_namespaces() == [1]
    assert deaf.quiet()


@pytest.mark.kernels("lts")
def test_attachments_are_remembered_for_64_hosts(drive):
    def detach(number):
        with Manager(drive, 0, f"{HOSTNQN}{number}") as host:
            host.detach(1)

    for number in range(64):
        detach(number)
    with refused(ATTACHMENT_LIMIT):
        detach(64)
    with Manager(drive, 0, f"{HOSTNQN}0") as host:
        host.attach(1)
    detach(64)


@pytest.mark.alone
def test_commands_that_succeed_log_no_line_each(rig, drive):
    """The fuzzer sees to those that fail."""
    host = manage(rig, drive)
    with module_log("") as lines:
        for number in range(25):
            host.fw_update(firmware_image(str(number)), 2, 3)
            host.inject(bytes([3, 0, 1]))
            host.reset()
    assert len(lines) <= 20, lines


@pytest.mark.alone
def test_commands_that_a_reset_overtakes_log_no_line_each(rig, drive):
    host = connect(rig, drive, io_queues=0)
    with module_log("") as lines:
        for _ in range(10):
            sent = [host.queues[0].submit(Admin.IDENTIFY, length=4096, cdw10=1)
                    for _ in range(24)]
            host.disable()
            assert {command.wait().status for command in sent} <= {
                0, Status.SEQUENCE_ERROR}
            host.enable()
    assert len(lines) <= 30, lines


@pytest.mark.alone
def test_a_hosts_name_is_escaped_wherever_it_is_shown(rig, drive):
    with module_log() as lines:
        host = manage(rig, drive, hostnqn=HOSTILE)
        host.detach(1)
        host.fw_update(firmware_image("%n%s\\"), 2, 3)
        host.inject(bytes([3, 0, 1]))
        host.reset()
    assert not any("forged" in line or "%n" in line for line in lines), lines
    plain = manage(rig, drive, io_queues=0)
    assert drive["controllers"] == (
        f"{host.cntlid} nqn.2026-01.org.example:\\x1b[2J\\x07\\x0d\\x0a"
        "forged\\x20line\\x20\\x5c\\x20\\xff%n\n"
        f"{plain.cntlid} {HOSTNQN}")


@pytest.mark.alone
@pytest.mark.kernels("lts")
def test_the_tool_prints_no_control_character_of_a_hosts(rig, drive):
    manage(rig, drive, hostnqn=HOSTILE)
    shown = sh(["nvmet-cloud", "show", drive.nqn]).stdout
    assert "forged" in shown and "\nforged" not in shown
    assert not set(shown) & set("\x1b\x07\ufffd")

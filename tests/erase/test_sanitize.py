# SPDX-License-Identifier: GPL-2.0
"""Sanitize, and log 81h."""
import pytest

from harness.backing import broken, only, slow_device, whole
from harness.block import pattern, read_direct, write_direct
from harness.manager import (BLOCK_ERASE, CRYPTO_ERASE, EXIT_FAILURE,
                             OVERWRITE, SHORT, Event, manage, power_cycle)
from harness.nvme import Admin, Passthru, Status, firmware_image, refused
from harness.rig import MIB, wait_for

pytestmark = pytest.mark.usefixtures("hooks_held")

UNRESTRICTED, INVERT, NO_DEALLOCATE = 1 << 3, 1 << 8, 1 << 9
NEVER, DONE, RUNNING, FAILED, ERASED = 0, 1, 2, 3, 1 << 8
WORD, BYTES = 0x11223344, b"\x44\x33\x22\x11"


def passes(count):
    return count << 4


@pytest.fixture
def drive(rig):
    device = rig.null_blk(MIB)
    write_direct(device, 0, pattern(MIB))
    return rig.drive(device)


def test_a_block_erase_clears_the_whole_device_and_says_so(rig, drive):
    host, other = manage(rig, drive), manage(rig, drive)
    assert host.id_ctrl().sanicap & 7 == 0b110
    log = host.sanitize_log()
    assert (log.progress, log.sstat) == (0xFFFF, NEVER)
    host.partition(64)
    host.fill(pattern(32768))
    host.uncorrectable(3)

    host.start_sanitize(BLOCK_ERASE)
    assert host.event() == other.event() == Event.SANITIZED
    assert only(whole(drive.device)) and only(host.contents())
    assert host.id_ns().nuse == 0
    host = power_cycle(rig, drive, "crash")
    log = host.sanitize_log()
    assert (log.progress, log.sstat, log.cdw10) == (0xFFFF, DONE | ERASED, 2)

    host.write(0, pattern(512))
    assert host.sanitize_log().sstat == DONE
    assert power_cycle(rig, drive, "crash").sanitize_log().sstat == DONE


@pytest.mark.parametrize("count, flags", [(1, 0), (2, INVERT), (3, INVERT)])
def test_an_overwrite_ends_on_the_hosts_pattern(rig, drive, count, flags):
    host = manage(rig, drive)
    flags |= NO_DEALLOCATE | passes(count)
    log = host.sanitize(OVERWRITE | flags, WORD)
    assert log.sstat == DONE | count << 3 | ERASED
    assert only(whole(drive.device), BYTES) and only(host.contents(), BYTES)
    assert host.id_ns().nuse == 2048
    assert host.cloud_smart().media_bytes_written >= count * MIB
    host.partition(64)
    assert only(host.contents())


def test_a_bad_sanitize_is_refused_and_erases_nothing(rig, drive):
    host = manage(rig, drive)
    for action in 0, CRYPTO_ERASE, 7:
        with refused(Status.INVALID_FIELD):
            host.start_sanitize(action)
    host.start_sanitize(EXIT_FAILURE)
    host.fw_update(firmware_image("2.0"), 2, 1)
    assert host.admin(Admin.SANITIZE, cdw10=BLOCK_ERASE).status
    assert host.sanitize_log().sstat == NEVER
    assert host.read(0) == pattern(512)


def test_a_sanitize_bars_the_media_and_resumes_after_power_losses(rig):
    device = slow_device(rig, 6 * MIB)
    places = 0, 3 * MIB, 6 * MIB - 512
    for offset in places:
        write_direct(device, offset, pattern(512))
    drive = rig.drive(device)
    host = manage(rig, drive)
    host.start_sanitize(OVERWRITE | passes(1), WORD)
    for command in (lambda: host.read(0), lambda: host.write(0, bytes(512)),
                    host.format, host.start_sanitize,
                    lambda: host.delete_ns(1),
                    lambda: host.start_self_test(SHORT),
                    lambda: host.fw_download(firmware_image("2.0"))):
        with refused(Status.SANITIZING):
            command()
    assert host.id_ns().nsze and host.smart().power_cycles == 1
    assert drive["status"] == "sanitizing"
    wait_for(lambda: host.sanitize_log().progress, "some progress")

    host = power_cycle(rig, drive, "crash")
    assert host.sanitize_log().sstat & 7 == RUNNING
    with refused(Status.SANITIZING):
        host.read(0)
    host = power_cycle(rig, drive, "sudden")
    assert host.sanitize_end().sstat & 7 == DONE
    assert all(only(read_direct(device, at, 512), BYTES) for at in places)


def test_a_failed_sanitize_bars_the_media_until_one_succeeds(rig, drive):
    host = manage(rig, drive)
    with broken(drive.device, 1024, 1031):
        assert host.sanitize(BLOCK_ERASE).sstat == FAILED
    assert host.event() == Event.SANITIZED
    host = power_cycle(rig, drive)
    assert drive["status"] == "sanitize_failed"
    for command in (lambda: host.read(2047), host.format,
                    lambda: host.start_sanitize(EXIT_FAILURE),
                    lambda: host.start_sanitize(BLOCK_ERASE | UNRESTRICTED)):
        with refused(Status.SANITIZE_FAILED):
            command()
    assert host.sanitize(BLOCK_ERASE).sstat == DONE | ERASED
    assert only(whole(drive.device))
    assert host.telemetry().reason == "0x00020004 sanitize_failed"


@pytest.mark.parametrize("who", ["host", "operator"])
def test_leaving_the_failure_mode_shows_no_old_data(rig, drive, who):
    host = manage(rig, drive)
    with broken(drive.device, 1024, 1031):
        log = host.sanitize(BLOCK_ERASE | UNRESTRICTED * (who == "host"))
        assert log.sstat == FAILED
    if who == "host":
        host.start_sanitize(EXIT_FAILURE)
    else:
        drive["recover"] = 1
    assert only(host.contents())
    host.write(0, pattern(512))


@pytest.mark.kernels("lts")
def test_nvme_cli_sanitizes_and_reads_the_log(rig, drive):
    host = rig.connect(drive)
    host.ns()
    host.nvme("sanitize", "--sanact", OVERWRITE, "--owpass", 1,
              "--ovrpat", WORD)
    wait_for(lambda: Passthru(host).get_log(0x81, 4)[2] & 7 != RUNNING,
             "the end of the sanitize")
    log, = host.json("sanitize-log").values()
    assert (log["sprog"], log["sstat"]["global_erased"]) == (0xFFFF, 1)
    assert log["sstat"]["status"].startswith("(1)")
    assert only(whole(host.ns()), BYTES)

# SPDX-License-Identifier: GPL-2.0
"""Faults that people have met with nvme-cli, on stock nvmet or on real
drives. Each docstring names the public report."""
import fcntl
import struct

import pytest

from harness.block import pattern, read_direct, write_direct
from harness.nvme import ALL, Passthru, firmware_image, number
from harness.rig import MIB, sh, wait_for

pytestmark = [pytest.mark.kernels("lts"),
              pytest.mark.usefixtures("hooks_held")]

BLKSSZGET = 0x1268


@pytest.fixture
def host(rig, drive):
    connected = rig.connect(drive)
    connected.ns()
    return connected


def sector_size(device):
    with open(device, "rb", 0) as file:
        return struct.unpack("i", fcntl.ioctl(file, BLKSSZGET, bytes(4)))[0]


def fails_with(done, status):
    """nvme-cli prints the status with its DNR and More bits."""
    assert done.returncode
    printed = (done.stdout + done.stderr).rpartition("(0x")[2]
    assert int(printed.partition(")")[0], 16) & 0x7FF == status, done


def test_smart_is_plausible_and_format_is_accepted(host):
    """linux-nvme/nvme-cli#461"""
    before = Passthru(host).smart()
    write_direct(host.ns(), 0, pattern(MIB))
    read_direct(host.ns(), 0, MIB)
    smart = host.json("smart-log")
    assert (smart["temperature"] - 273, smart["avail_spare"]) == (35, 100)
    for name in ("data_units_read", "data_units_written",
                 "host_read_commands", "host_write_commands"):
        assert int(smart[name]) > getattr(before, name)
    assert host["firmware_rev"] == "1.0"
    sh(f"nvme format {host.ns()} -f")
    assert "0030:" in host.nvme("get-log", "-i", 2, "-l", 64).stdout


def test_an_empty_drive_does_not_show_as_full(rig):
    """linux-nvme/nvme-cli#849"""
    def used():
        nuse = nvme.id_ns().nuse
        assert nvme.cloud_smart().nuse == nuse
        return nuse

    device = rig.null_blk(1100 * MIB, memory_backed=0, max_sectors=2048)
    host = rig.connect(rig.drive(device, "loop"))
    nvme = Passthru(host)
    sh(f"nvme format {host.ns()} -s 1 -f")
    assert used() == 0
    write_direct(host.ns(), 0, bytes(4 * MIB), repeat=256)
    assert host.json("id-ns", "-n", 1)["nuse"] == used() == 1024 * MIB // 512
    write_direct(host.ns(), 0, bytes(4 * MIB), repeat=16)
    assert used() == 1024 * MIB // 512
    sh(["blkdiscard", "-f", host.ns()])
    assert used() == 0


def test_the_revision_is_new_everywhere_after_action_3(host):
    """linux-nvme/nvme-cli#2941"""
    nvme = Passthru(host)
    assert nvme.id_ctrl().oaes & nvme.get_feature(0x0B).result & 1 << 9
    nvme.fw_download(firmware_image("2.0"))
    host.nvme("fw-commit", "-s", 2, "-a", 3)
    wait_for(lambda: host["firmware_rev"] == "2.0", "the new revision")
    host.wait_live()
    log = nvme.get_log(0x03, 512)
    assert (nvme.id_ctrl().fr, log[0], log[16:24]) == ("2.0", 2, b"2.0     ")
    assert " 2.0" in sh("nvme list").stdout


def test_the_revision_is_new_after_action_1_and_a_reset(host):
    """linux-nvme/libnvme#682"""
    def state():
        return (nvme.id_ctrl().fr, nvme.get_log(0x03, 512)[0],
                len(nvme.fw_history()))

    nvme = Passthru(host)
    nvme.fw_download(firmware_image("2.0"))
    host.nvme("fw-commit", "-s", 2, "-a", 1)
    assert state() == ("1.0", 0x21, 0)
    host.nvme("reset")
    host.wait_live()
    assert state() == ("2.0", 0x02, 1)


def test_a_broken_download_can_start_over(host, tmp_path):
    """oxidecomputer/hubris#1807"""
    image = firmware_image("2.0", payload=pattern(40004))
    (tmp_path / "half").write_bytes(image[:20480])
    (tmp_path / "whole").write_bytes(image)
    host.nvme("fw-download", "-f", tmp_path / "half")
    host.nvme("fw-download", "-f", tmp_path / "whole")
    host.nvme("fw-commit", "-s", 2, "-a", 0)
    assert Passthru(host).get_log(0x03, 512)[16:24] == b"2.0     "


def test_hosts_follow_a_format_to_another_block_size(rig):
    """linux-nvme/nvme-cli#2651"""
    def seen_by_second():
        [path] = second.sysfs.glob("nvme*n*")
        return int((path / "queue/logical_block_size").read_text())

    drive = rig.drive(block_size=4096)
    host = rig.connect(drive)
    second = rig.connect(drive, hostnqn="nqn.2026-01.org.example:second")
    second.ns()
    for size in (512, 4096):
        sh(f"nvme format {host.ns()} -b {size} -f")
        assert sector_size(host.ns()) == size
        wait_for(lambda: seen_by_second() == size, "the second host")


def test_create_ns_tells_no_room_from_a_bad_format(host):
    """linux-nvme/nvme-cli#2721"""
    def create(blocks, flbas):
        return host.nvme("create-ns", "-s", blocks, "-c", blocks, "-f", flbas,
                         check=False)

    write_direct(host.ns(), 0, pattern(MIB))
    host.nvme("delete-ns", "-n", 1)
    wait_for(lambda: not host.namespaces(), "the namespace to go")
    blocks = 64 * MIB // 512
    fails_with(create(blocks + 1, 0), 0x115)
    fails_with(create(8, 7), 0x10A)
    assert create(blocks, 0).returncode == 0
    host.nvme("attach-ns", "-n", 1)
    assert read_direct(host.ns(), 0, MIB) == bytes(MIB)
    assert Passthru(host).id_ns().nuse == 0


def test_a_vendor_feature_takes_each_nsid_that_tools_send(host):
    """linux-nvme/nvme-cli#2192"""
    for nsid, mode in ((0, 2), (ALL, 1), (1, 2)):
        host.nvme("set-feature", "-n", nsid, "-f", 0xC2, "-V", mode << 30)
        assert f"value:{mode:#010x}" in host.nvme(
            "get-feature", "-n", nsid, "-f", 0xC2).stdout


def test_the_uuid_index_is_optional(host):
    """linux-nvme/nvme-cli#2582"""
    nvme = Passthru(host)
    for lid, size in ((0xC0, 512), (0xC1, 512), (0xC2, 4096)):
        assert nvme.get_log(lid, size) == nvme.get_log(lid, size, uuid=1)
    get_log = ("get-log", "-i", 0xC1, "-l", 512, "--uuid-index")
    assert "44 d9 31 21" in host.nvme(*get_log, 1).stdout
    fails_with(host.nvme(*get_log, 2, check=False), 0x002)

    for options in ([], ["--no-uuid"]):
        assert nvme.admin(0x10, cdw10=4 | 2 << 3).status
        assert len(nvme.fw_history()) == 1
        host.nvme("ocp clear-fw-activate-history", *options)
        assert nvme.fw_history() == []


def test_telemetry_can_be_read_again_without_a_new_capture(host, tmp_path):
    """linux-nvme/nvme-cli#2626"""
    host.nvme("telemetry-log", "-O", tmp_path / "first")
    host.nvme("telemetry-log", "-g", 0, "-O", tmp_path / "again")
    first = (tmp_path / "first").read_bytes()
    assert len(first) == (number(first, 12, 2) + 1) * 512 > 512
    assert (tmp_path / "again").read_bytes() == first

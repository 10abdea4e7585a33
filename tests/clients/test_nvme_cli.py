# SPDX-License-Identifier: GPL-2.0
"""The commands of UTIL-1 through unmodified nvme-cli, and smartctl."""
import json
import re

import pytest

from harness.block import pattern, read_direct, write_direct
from harness.nvme import Passthru, firmware_image
from harness.rig import MIB, sh, wait_for

pytestmark = [pytest.mark.kernels("lts"),
              pytest.mark.usefixtures("hooks_held")]


@pytest.fixture
def host(rig, drive):
    """The kernel's initiator, after 1 MiB of writes."""
    connected = rig.connect(drive)
    write_direct(connected.ns(), 0, pattern(MIB))
    return connected


@pytest.mark.alone
def test_list_and_identify(drive, host):
    [listed] = json.loads(sh("nvme list -o json").stdout)["Devices"]
    assert (listed["DevicePath"], listed["Firmware"], listed["PhysicalSize"],
            listed["SectorSize"]) == (host.ns(), "1.0", 64 * MIB, 512)
    ctrl = host.json("id-ctrl")
    assert (ctrl["fr"].strip(), ctrl["ver"], ctrl["subnqn"]) == (
        "1.0", 0x10400, drive.nqn)
    assert [state["max_power"] for state in ctrl["psds"]][::8] == [3500, 825]
    ns = host.json("id-ns", "-n", 1)
    assert ns["nsze"] == 64 * MIB // 512
    assert [lbaf["ds"] for lbaf in ns["lbafs"]] == [9, 12]
    assert ns["nguid"] in host.nvme("ns-descs", "-n", 1).stdout
    assert "c194d55b-e094-4794-a21d-29998f56be6f" in \
        host.nvme("id-uuid").stdout


def test_health_and_the_standard_logs(drive, host):
    drive["health/available_spare"] = 5
    smart = host.json("smart-log")
    assert (smart["critical_warning"], smart["avail_spare"],
            smart["temperature"]) == (1, 5, 308)
    assert int(smart["data_units_written"]) == 3

    Passthru(host).admin(0xC0)
    newest = host.json("error-log")["errors"][0]
    assert newest["status_field"] & 0x7FF == 1
    assert newest["error_count"] == int(drive["health/error_log_entries"])
    assert re.search(r"frs1 .*\(1\.0", host.nvme("fw-log").stdout)
    effects = host.nvme("effects-log").stdout
    for name in ("Format NVM", "Firmware Commit", "Namespace Management",
                 "Dataset Management", "Write Zeroes"):
        assert name in effects
    assert "0xc0" in host.nvme("supported-log-pages").stdout


def test_the_vendor_logs(drive, host, tmp_path):
    drive["health/bad_user_blocks"] = 7
    drive["health/e2e_detected"] = 3
    drive["health/pcie_correctable_errors"] = 9
    smart = host.json("ocp smart-add-log", "--output-format-version", 1)
    assert smart["Physical media units written"] == {
        "hi": 0, "lo": int(drive["health/media_bytes_written"])}
    assert (smart["Bad user nand blocks - Raw"],
            smart["End to end detected errors"],
            smart["PCIe correctable error count"],
            smart["Log page version"]) == (7, 3, 9, 2)
    host.nvme("ocp clear-pcie-correctable-errors")
    assert drive["health/pcie_correctable_errors"] == "0"

    recovery = host.json("ocp error-recovery-log")
    assert (recovery["Panic ID"], recovery["Device Capabilities"]) == (0, 3)
    assert "SEC-2" in host.nvme("ocp unsupported-reqs-log").stdout
    sh(f"nvme get-log {host.dev} -i 0xc0 -l 512 -b >{tmp_path}/c0")
    assert (tmp_path / "c0").read_bytes() == Passthru(host).get_log(0xC0, 512)


def test_get_and_set_features(drive, host, tmp_path):
    nvme = Passthru(host)
    sh(f"nvme set-feature {host.ns()} -f 2 -V 5 --save")
    assert nvme.get_feature(0x02, 2).result == 5
    # The walk over all identifiers ends at the first unusual status. It
    # exits with that of FFh, so only its output tells how far it came.
    walk = host.nvme("get-feature", check=False)
    assert not walk.stderr
    walked = re.findall(r"^get-feature:(0x\w+)", walk.stdout, re.MULTILINE)
    assert {int(fid, 16) for fid in walked} >= {
        0x01, 0x02, 0x04, 0x05, 0x06, 0x07, 0x08, 0x09, 0x0A, 0x0B, 0x0E,
        0x0F, 0x1C, 0xC0, 0xC1, 0xC2, 0xC3, 0xC4, 0xCF}

    host.nvme("ocp eol-plp-failure-mode", "-m", 2, "--save")
    assert "Write through" in host.nvme("ocp eol-plp-failure-mode").stdout
    host.nvme("ocp set-enable-ieee1667-silo", "-e")
    assert nvme.get_feature(0xC4).result == 1

    attribute = pattern(16).ljust(4096, b"\0")
    (tmp_path / "in").write_bytes(attribute)
    host.nvme("set-feature", "-f", 0x1C, "-V", 0xC1, "--save", "-l", 4096,
              "-d", tmp_path / "in")
    sh(f"nvme get-feature {host.dev} -f 0x1c -c 0xc1 -l 4096 -b "
       f">{tmp_path}/out")
    assert (tmp_path / "out").read_bytes() == attribute


def test_a_firmware_update_is_loaded_by_a_reset(host, tmp_path):
    (tmp_path / "image").write_bytes(
        firmware_image("2.0", payload=pattern(50000)))
    host.nvme("fw-download", "-f", tmp_path / "image")
    host.nvme("fw-commit", "-a", 1)
    host.nvme("reset")
    host.wait_live()
    assert host["firmware_rev"] == "2.0"
    [entry] = host.json("ocp fw-activate-history")["entries"]
    assert (entry["previous firmware"].strip(), entry["new firmware"].strip(),
            entry["commit action type"], entry["result"]) == (
        "1.0", "2.0", 1, 0)
    assert read_direct(host.ns(), 0, MIB) == pattern(MIB)


def test_format_and_secure_erase(rig):
    drive = rig.drive(rig.loop(4 * MIB))
    host = rig.connect(drive)
    for ses in (0, 1, 2):
        write_direct(host.ns(), 0, pattern(MIB))
        sh(f"nvme format {host.ns()} -s {ses} -f")
        assert not ses or read_direct(drive.device, 0, MIB) == bytes(MIB)
        assert read_direct(host.ns(), 0, MIB) == bytes(MIB)


def test_namespace_management(host):
    host.nvme("detach-ns", "-n", 1, "-c", host["cntlid"])
    host.nvme("delete-ns", "-n", 1)
    wait_for(lambda: not host.namespaces(), "the namespace to go")
    assert "nsid:1" in host.nvme("create-ns", "-s", 2001, "-c", 2001,
                                 "-b", 4096).stdout
    assert re.findall(r"]:(\w+)", host.nvme("list-ns", "-a").stdout) == ["0x1"]
    host.nvme("attach-ns", "-n", 1)
    assert read_direct(host.ns(), 0, 8 * MIB) == bytes(2001 * 4096)


def test_smartctl_reads_everything_and_sees_a_failing_drive(drive, host):
    report = sh(["smartctl", "-x", host.ns()]).stdout
    for line in (r"self-assessment test result: PASSED",
                 r"Firmware Version: +1\.0", r"NVMe Version: +1\.4",
                 r"Temperature: +35 Celsius", r"Available Spare: +100%",
                 r"Data Units Written: +3 ", r"8 \+ +8\.25W",
                 r"Error Information \(NVMe Log 0x01",
                 r"No Self-tests Logged"):
        assert re.search(line, report), report
    assert "failed" not in report

    drive["health/available_spare"] = 5
    failing = sh(["smartctl", "-H", "-l", "nvmelog,0xc0,0x200", host.ns()],
                 check=False)
    assert failing.returncode == 8
    assert "available spare has fallen below threshold" in failing.stdout
    assert "c5 af 10 28 ea bf f2 a4" in failing.stdout

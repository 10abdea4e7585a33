# SPDX-License-Identifier: GPL-2.0
"""A drive behind a port that demands TLS, with Linux's own host. Debian's
tlshd makes the handshakes of both ends."""
import contextlib
import os
import re
import subprocess
import uuid
from pathlib import Path

import pytest

from harness.backing import same
from harness.block import pattern, read_direct, write_direct
from harness.nvme import GUIDS, Passthru, firmware_image
from harness.rig import ADDRESSES, MIB, NVMET, Host, put, sh, wait_for

# The debug kernel has no TLS.
pytestmark = [pytest.mark.smoke, pytest.mark.kernels("lts", "latest"),
              pytest.mark.usefixtures("hooks_held", "tlshd")]

# No other file lists this host, so its secret is ours to set.
HOSTNQN = "nqn.2026-01.org.example:tls-host"
DATA = pattern(65536)
REPLACE_AT_RESET = 1
NETLINK_GENERIC = "16"


def has_joined_a_group(pid):
    """The kernel fails a handshake at once while no daemon listens."""
    sockets = Path("/proc/net/netlink").read_text().splitlines()
    with contextlib.suppress(FileNotFoundError):
        held = set(map(os.readlink, Path(f"/proc/{pid}/fd").iterdir()))
        return any(row[1] == NETLINK_GENERIC and int(row[3], 16) and
                   f"socket:[{row[-1]}]" in held
                   for row in map(str.split, sockets))


@pytest.fixture(scope="module")
def tlshd(tmp_path_factory):
    config = tmp_path_factory.mktemp("tlshd") / "tlshd.conf"
    config.write_text("[authenticate]\nkeyrings=.nvme\n")
    sh("modprobe tls")
    with subprocess.Popen(["tlshd", "--stderr", "--config", config]) as daemon:
        try:
            wait_for(lambda: has_joined_a_group(daemon.pid), "tlshd", 20)
            yield
        finally:
            daemon.terminate()


def demand_tls(rig, target, requirement="required"):
    """nvmet lets a port change only while it serves nothing."""
    port = target.port("tcp")
    link = port / "subsystems" / target.nqn
    link.unlink()
    put(port / "addr_tsas", "tls1.3")
    put(port / "addr_treq", requirement)
    link.symlink_to(target.subsystem)


def share_a_key(rig, target):
    """Host and target find it in the kernel's one keyring for NVMe."""
    told = sh(["nvme", "gen-tls-key", "--hostnqn", HOSTNQN, "--subsysnqn",
               target.nqn, "--identity", "1", "--insert"]).stdout
    key = int(re.search(r"Inserted TLS key (\w+)", told)[1], 16)
    rig.callback(sh, ["keyctl", "unlink", str(key), "%:.nvme"])
    return key


def connect(rig, target, *options):
    told = sh(["nvme", "connect", "-t", "tcp", "-a", ADDRESSES["tcp"], "-s",
               str(target.ports["tcp"]), "-n", target.nqn, "-q", HOSTNQN, "-I",
               str(uuid.uuid5(uuid.NAMESPACE_DNS, HOSTNQN)), "-i", "1",
               "--reconnect-delay", "1", "--keep-alive-tmo", "60",
               *options]).stdout
    host = Host(re.search(r"nvme(\d+)", told)[1])
    rig.callback(host.disconnect)
    return host


def test_a_host_with_the_key_has_the_whole_drive_and_others_nothing(rig):
    drive = rig.drive(rig.loop(2 * MIB))
    demand_tls(rig, drive)
    key = share_a_key(rig, drive)
    with pytest.raises(OSError):
        rig.connect(drive, hostnqn=HOSTNQN)
    assert drive["controllers"] == ""

    host = connect(rig, drive, "--tls")
    assert int(host["tls_key"], 16) == key
    write_direct(host.ns(), 0, DATA)
    assert same(read_direct(drive.device, 0, len(DATA)), DATA)
    assert Passthru(host).cloud_smart().guid == GUIDS[0xC0]

    Passthru(host).fw_update(firmware_image("2.0"), 2, REPLACE_AT_RESET)
    drive["power_cycle"] = "sudden"
    wait_for(lambda: drive["controllers"] and host["state"] == "live",
             "the host's return")
    assert int(host["tls_key"], 16) == key
    assert Passthru(host).id_ctrl().fr == "2.0"
    assert same(read_direct(host.ns(), 0, len(DATA)), DATA)


@pytest.mark.kernels("latest")
def test_authentication_may_make_the_key(rig):
    """Secure concatenation, which Linux 6.12 lacks: the host authenticates in
    the clear, and then connects again with a key that came of it."""
    drive = rig.drive(rig.loop(2 * MIB))
    demand_tls(rig, drive, "not required")
    secret = sh(["nvme", "gen-dhchap-key", "--nqn", HOSTNQN]).stdout.strip()
    rig.allow(drive, HOSTNQN, secret)
    put(NVMET / "hosts" / HOSTNQN / "dhchap_dhgroup", "ffdhe2048")

    host = connect(rig, drive, "--dhchap-secret", secret, "--concat")
    assert int(host["tls_key"], 16)
    write_direct(host.ns(), 0, DATA)
    assert same(read_direct(drive.device, 0, len(DATA)), DATA)
    assert Passthru(host).cloud_smart().guid == GUIDS[0xC0]

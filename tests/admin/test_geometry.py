# SPDX-License-Identifier: GPL-2.0
"""What Identify Namespace says of the device, beside a stock namespace."""
import errno
import uuid
from pathlib import Path

import pytest

from harness.backing import thin_pool
from harness.block import block_sysfs, pattern
from harness.kmsg import refusal
from harness.manager import manage
from harness.rig import MIB, sh, wait_for

pytestmark = pytest.mark.usefixtures("hooks_held")

LIMITS = ("logical_block_size", "physical_block_size", "minimum_io_size",
          "optimal_io_size", "discard_granularity")


def limits(device):
    return {name: int((block_sysfs(device) / "queue" / name).read_text())
            for name in LIMITS}


def disk_512e(rig):
    sh("modprobe sd_mod && modprobe scsi_debug dev_size_mb=8 physblk_exp=3 "
       "opt_blks=512 lbpu=1 unmap_granularity=128")
    rig.callback(sh, "modprobe -r scsi_debug")
    adapter = Path("/sys/bus/pseudo/drivers/scsi_debug/adapter0")
    name = wait_for(lambda: list(adapter.glob("host*/target*/*/block/*")))[0]
    wait_for(Path("/dev", name.name).exists)
    return f"/dev/{name.name}"


@pytest.mark.smoke
@pytest.mark.kernels("lts", "latest")
@pytest.mark.parametrize("make", [
    disk_512e, lambda rig: thin_pool(rig).volume(), lambda rig: rig.loop()],
    ids=["512e", "thin", "loop"])
def test_linux_sees_the_geometry_that_a_stock_namespace_shows(rig, make):
    device = make(rig)
    drive = rig.drive(device)
    ours = limits(rig.connect(drive).ns())
    assert ours == limits(rig.connect(rig.stock(device)).ns())
    for name in LIMITS[:3]:
        assert ours[name] == limits(device)[name]


@pytest.mark.parametrize("make, zeroes, granule", [
    (lambda rig: rig.loop(), True, 4096),
    (lambda rig: thin_pool(rig).volume(), False, 65536),
    (lambda rig: rig.null_blk(4 * MIB), False, 4096)],
    ids=["loop", "thin", "no_discard"])
def test_zeros_are_promised_only_where_any_deallocated_block_has_them(
        rig, make, zeroes, granule):
    host = manage(rig, rig.drive(make(rig)))
    host.write(0, data := pattern(16384))
    host.dsm([(3, 18)])
    ns = host.id_ns()
    assert (ns.dlfeat, ns.npdg + 1) == (8 | zeroes, granule // 512)
    assert host.read(0, 32) == (
        data[:1536] + bytes(9216) + data[10752:] if zeroes else data)


def test_the_operator_chooses_the_identifiers(rig):
    wanted = uuid.uuid4()
    drive = rig.drive(on=False, namespace_nguid=wanted, namespace_id=64)
    for name, value in (("nguid", "12"), ("id", 0), ("id", 65),
                        ("eui64", "1")):
        refusal(drive, f"namespace_{name}", value, errno.EINVAL)
    assert drive["namespace_nguid"] == str(wanted)
    drive["enable"] = 1
    disk = block_sysfs(rig.connect(drive).ns(64))
    assert (disk / "nguid").read_text().strip() == str(wanted)

    host = manage(rig, rig.drive(namespace_uuid=wanted, namespace_nguid="none",
                                 namespace_eui64="none"))
    assert (host.id_ns().nguid, host.id_ns().eui64) == (0, 0)
    assert host.identify(3, 1) == (b"\3\x10\0\0" + wanted.bytes).ljust(4096,
                                                                       b"\0")

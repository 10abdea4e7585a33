# SPDX-License-Identifier: GPL-2.0
"""The README's and the guide's commands, typed as they stand, and the
output that is shown under them."""
import re
from pathlib import Path

import pytest

from harness.rig import CLOUD, sh, wait_for

pytestmark = pytest.mark.kernels("lts")

TOP = Path(__file__).parents[2]
NOT_IN_THE_GUEST = re.compile("udisksctl|prometheus")


@pytest.fixture(autouse=True)
def tidy():
    yield
    sh("nvme disconnect-all; nvmet-cloud delete --all --purge --yes")
    sh("rm -rf /var/lib/nvmet-cloud /tmp/2.0.bin /tmp/disk1.* /tmp/old.img")


def examples(page):
    return [re.sub(r"(?m)^    ", "", block) for block in re.findall(
        r"(?m)(?:^    .*\n)+", (TOP / page).read_text())
        if not NOT_IN_THE_GUEST.search(block)]


def shape(text):
    """Without what differs between runs: spacing, serials and numbers."""
    return re.sub(r"\s|[0-9A-F]{16}|\d+", "", text)


def type_in(example):
    """Also the `nvme connect` line that create prints."""
    lines = example.splitlines()
    script = "\n".join(line[2:] for line in lines if line.startswith("$ "))
    output = sh(["bash", "-ec", f"exec 2>&1\n{script}"]).stdout
    for line in lines:
        if not line.startswith("$ "):
            assert shape(line.removesuffix("...")) in shape(output), output
    if "nvmet-cloud create" in example:
        sh(re.search(r"nvme connect .*", output)[0])
        wait_for(Path("/dev/nvme0n1").exists, "the namespace")
    return output


def test_the_guide_from_top_to_bottom():
    output = "".join(map(type_in, examples("Documentation/guide.md")))
    assert re.search(r"New Firmware\W+2\.0", output, re.I)
    assert {drive.name.rpartition(":")[2]: (drive / "enable").read_text()
            for drive in CLOUD.iterdir()} == {"old": "1\n", "disk1": "1\n"}
    assert Path("/var/lib/nvmet-cloud/disk0.state").exists()


def test_the_readmes_failing_drive_fails():
    example, = (e for e in examples("README.md") if "--inject" in e)
    type_in(example)
    write = "dd if=/dev/zero of=/dev/nvme0n1 bs=4k count=1 oflag=direct"
    sh(write)
    sh("dd if=/dev/nvme0n1 of=/dev/null bs=4k count=1000 iflag=direct",
       check=False)
    assert sh(write, check=False).returncode

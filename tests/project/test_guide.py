# SPDX-License-Identifier: GPL-2.0
"""The README's and the guide's commands, typed as they stand."""
import re
from pathlib import Path

import pytest

from harness.rig import CLOUD, sh, wait_for

pytestmark = pytest.mark.kernels("lts")

TOP = Path(__file__).parents[2]


@pytest.fixture(autouse=True)
def tidy():
    yield
    sh("nvme disconnect-all; nvmet-cloud delete --all --purge --yes")
    sh("rm -rf /var/lib/nvmet-cloud /tmp/2.0.bin /tmp/disk1.*")


def examples(page):
    return [re.sub(r"(?m)^    (sudo )?", "", block) for block in re.findall(
        r"(?m)(?:^    \S.*\n)+", (TOP / page).read_text())]


def type_in(example):
    """Also the `nvme connect` line that create prints."""
    output = sh(["bash", "-exc", example]).stdout
    if "nvmet-cloud create" in example:
        sh(re.search(r"nvme connect .*", output)[0])
        wait_for(Path("/dev/nvme0n1").exists, "the namespace")
    return output


def test_the_guide_from_top_to_bottom():
    output = "".join(map(type_in, examples("Documentation/guide.md")))
    assert re.search(r"New Firmware\W+2\.0", output, re.I)
    drive, = CLOUD.iterdir()
    assert drive.name.endswith(":disk1")
    assert (drive / "enable").read_text() == "1\n"
    assert Path("/var/lib/nvmet-cloud/disk0.state").exists()


def test_the_readmes_failing_drive_fails():
    example, = (e for e in examples("README.md") if "--inject" in e)
    type_in(example)
    write = "dd if=/dev/zero of=/dev/nvme0n1 bs=4k count=1 oflag=direct"
    sh(write)
    sh("dd if=/dev/nvme0n1 of=/dev/null bs=4k count=1000 iflag=direct",
       check=False)
    assert sh(write, check=False).returncode

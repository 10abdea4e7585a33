# SPDX-License-Identifier: GPL-2.0
"""Where the build finds the kernel's BTF when the headers hold no vmlinux.
Real boot images take an emulated CPU too long: scripts/test-kernels has them.
"""
import gzip
import lzma
import os
import sys
from pathlib import Path

import pytest

sys.path.append(str(Path(__file__).parents[2] / "scripts"))
import kernel_btf  # noqa: E402

pytestmark = pytest.mark.kernels("lts")

RUNNING = os.uname()
NVMET = Path("/lib/modules", RUNNING.release,
             "kernel/drivers/nvme/target/nvmet.ko.xz")
SYSFS = "/sys/kernel/btf/vmlinux"


@pytest.fixture(scope="module")
def nvmet():
    return lzma.decompress(NVMET.read_bytes())


def test_the_running_kernel_serves_headers_of_that_very_build(nvmet, tmp_path):
    header = tmp_path / "include/generated/utsversion.h"
    header.parent.mkdir(parents=True)
    header.write_text(f'#define UTS_VERSION "{RUNNING.version}"\n')
    place, base = kernel_btf.find_base(nvmet, tmp_path, RUNNING.release)
    assert place == SYSFS
    assert hash(base) == hash(Path(SYSFS).read_bytes())

    header.write_text('#define UTS_VERSION "#2 SMP built again"\n')
    with pytest.raises(kernel_btf.NoBase, match="another kernel"):
        kernel_btf.running_kernel(RUNNING.release,
                                  kernel_btf.build_version(tmp_path))


def test_no_other_kernels_btf_is_taken(nvmet, tmp_path):
    other, = (path for path in Path("/usr/src").glob("linux-headers-*/vmlinux")
              if RUNNING.release not in str(path))
    (tmp_path / "vmlinux").symlink_to(other)
    with pytest.raises(kernel_btf.NoBase) as refusal:
        kernel_btf.find_base(nvmet, tmp_path, "6.99.0")
    for reason in (f"{tmp_path}/vmlinux: has no BTF that fits",
                   f"{SYSFS}: is of another kernel",
                   "/boot/vmlinuz-6.99.0: No such file"):
        assert reason in str(refusal.value)


def test_a_boot_image_must_be_of_that_very_build(tmp_path):
    kernel = b"\0Linux version 6.14.0-9-generic (a@b) (gcc) #9-Ubuntu SMP\n\0"
    image = tmp_path / "vmlinuz"
    image.write_bytes(b"MZ stub" + gzip.compress(kernel * 9) + b"signature")
    for version in "#9-Ubuntu SMP", "":
        assert kernel_btf.boot_image(image, "6.14.0-9-generic",
                                     version) == kernel * 9
    for build in ("6.14.0-9-generic", "#10-Ubuntu SMP"), ("6.14.0-9", ""):
        with pytest.raises(kernel_btf.NoBase, match="another build"):
            kernel_btf.boot_image(image, *build)

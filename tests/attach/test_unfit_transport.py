# SPDX-License-Identifier: GPL-2.0
"""A transport that cannot end a controller, as pci-epf cannot. That needs
hardware, so kunit/mock-transport.c takes delete_ctrl from a TCP controller."""
import errno

import pytest

from harness.kmsg import module_log, refusal
from harness.nvme import Status, refused
from harness.rig import sh, wait_for
from harness.tcp import Client

pytestmark = pytest.mark.kernels("debug")

MARK = 0xFC


def test_such_a_controller_is_refused_and_never_asked_to_end(rig, drive):
    sh("insmod /build/debug-kunit/nvmet-cloud-mock.ko")
    # A PCI host sends no Property commands either.
    with Client(drive, io_queues=0, enable=False) as host:
        with module_log() as lines:
            host.admin(MARK)
            for command in host.enable, host.id_ctrl:
                with refused(Status.INTERNAL):
                    command()
        assert "cannot end a controller" in lines[0]
        drive["enable"] = 0
        assert not host.dropped(0.1)
        assert "pci-epf" in refusal(drive, "enable", 1, errno.EBUSY)

    def powers_on():
        return not sh(f"echo 1 >{drive.path}/enable", check=False).returncode

    wait_for(powers_on, "the controller's end")
    sh("rmmod nvmet-cloud-mock")
    with Client(drive) as host:
        assert host.read(0) == bytes(512)

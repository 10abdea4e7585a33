# SPDX-License-Identifier: GPL-2.0
"""Linux's own host on two TCP paths to a drive, with native multipath."""
import contextlib
import errno

from .nvme import Passthru
from .rig import put, wait_for

TIMEOUT_MS = 1000


class TwoPaths:
    """The host uses both paths in turn. It gives one up when a command takes
    a second, retries its commands on the other, and reconnects for ever."""

    def __init__(self, rig, drive):
        self.drive, self.hosts, self.links = drive, [], []
        for _ in range(2):
            rig.export(drive, "tcp")
            self.links.append(drive.port("tcp") / "subsystems" / drive.nqn)
            host = rig.connect(drive, queue_size=128, ctrl_loss_tmo=-1)
            self.device = host.ns()
            path, = host.sysfs.glob("nvme*c*n1")
            put(path / "queue/io_timeout", TIMEOUT_MS)
            self.hosts.append(host)
        subsystem = self.device.removeprefix("/dev/nvme").partition("n")[0]
        put(f"/sys/class/nvme-subsystem/nvme-subsys{subsystem}/iopolicy",
            "round-robin")

    def live(self):
        return all(host["state"] == "live" for host in self.hosts)

    def wait_live(self):
        wait_for(self.live, "both paths")

    def reset(self, path):
        try:
            put(self.hosts[path].sysfs / "reset_controller", 1)
        except OSError as error:
            # A timeout has come first, or the host has yet to reconnect.
            if error.errno not in (errno.EBUSY, errno.ENETRESET):
                raise

    @contextlib.contextmanager
    def unplugged(self, *paths):
        """A port that serves nothing closes its connections and refuses new
        ones."""
        for path in paths:
            self.links[path].unlink()
        try:
            yield
        finally:
            for path in paths:
                self.links[path].symlink_to(self.drive.subsystem)

    def format(self, path, ses):
        self.wait_live()
        Passthru(self.hosts[path]).format(ses=ses)

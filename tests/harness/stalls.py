# SPDX-License-Identifier: GPL-2.0
"""Storage that stops until a test lets it go on, and calls that wait on it."""
import contextlib
import fcntl
import os
import threading
from concurrent.futures import Future
from pathlib import Path

from .backing import Valve
from .nvme import Admin, Io, Status, lbas
from .rig import MIB, wait_for

FIFREEZE, FITHAW = 0xC0045877, 0xC0045878
# Seconds in which a command that waits for nothing ends, on any guest.
PROMPTLY = 5
# Seconds for which a command is watched to see that it waits.
A_WHILE = 0.5


@contextlib.contextmanager
def ended_by(release, limit):
    """Calls release() after the block, or at the limit: a block that waits
    for the stalled storage then fails its test, and does not hang the run."""
    def watch():
        in_time = over.wait(limit)
        release()
        return in_time

    over = threading.Event()
    watcher = Background(watch)
    try:
        yield
    finally:
        over.set()
        in_time = watcher.result()
    assert in_time, "the test waited for the stalled storage"


@contextlib.contextmanager
def frozen(folder, limit=20):
    """Every write to the file system waits meanwhile."""
    fd = os.open(folder, os.O_RDONLY)
    try:
        fcntl.ioctl(fd, FIFREEZE)
        with ended_by(lambda: fcntl.ioctl(fd, FITHAW), limit):
            yield
    finally:
        os.close(fd)


class HalfStalling:
    """A disk of 2 MiB whose second half, from block LBA, can stall."""
    LBA = 2048

    def __init__(self, rig):
        self.half = Valve(rig, rig.null_blk(MIB))
        self.device = rig.mapped(f"0 2048 linear {rig.null_blk(MIB)} 0\n"
                                 f"2048 2048 linear {self.half.device} 0")

    @contextlib.contextmanager
    def stalled(self):
        self.half.close()
        with ended_by(self.half.open, 20):
            yield

    @contextlib.contextmanager
    def workers_taken(self, client):
        """The client's Verifies keep all 32 of the drive's workers meanwhile.
        When the block has ended, so has all that waited behind them."""
        with self.stalled():
            verifies = [client.queues[1].submit(Io.VERIFY, 1,
                                                **lbas(self.LBA + n, 1))
                        for n in range(32)]
            arrived(client)
            yield
        for verify in verifies:
            verify.wait().check()
        client.verify(0)


def start_save(host):
    """Leaves the drive in the middle of saving a temperature threshold of 345,
    if its state file's storage has stalled."""
    saving = host.queues[0].submit(Admin.SET_FEATURES,
                                   cdw10=0x04 | 1 << 31, cdw11=345)
    assert not saving.poll(A_WHILE)
    return saving


def arrived(host):
    """Returns once the drive has all that was sent on the host's I/O queue,
    by a command that it refuses without waiting for anything."""
    reply = host.io(Io.READ, 1, length=512, **lbas(1 << 40, 1))
    assert reply.status == Status.LBA_RANGE


class Background(Future):
    """A call in a thread that, should it hang, does not keep pytest alive."""
    IO_CALLS = {"16", "18"}     # ioctl and pwrite64

    def __init__(self, call, *args, **options):
        super().__init__()
        self.thread = threading.Thread(
            target=self.run, args=(call, args, options), daemon=True)
        self.thread.start()

    def run(self, call, args, options):
        try:
            self.set_result(call(*args, **options))
        except BaseException as error:
            self.set_exception(error)

    def blocked(self):
        """Returns once the thread sleeps in a command to a device."""
        file = Path(f"/proc/self/task/{self.thread.native_id}/syscall")

        def asleep():
            assert not self.done(), f"it ended with {self.result()}"
            return file.read_text().split()[0] in self.IO_CALLS

        wait_for(asleep, "the command to be sent")
        return self


def promptly(call, *args, **options):
    """The call's result; TimeoutError if it waits."""
    return Background(call, *args, **options).result(PROMPTLY)

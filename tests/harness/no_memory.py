# SPDX-License-Identifier: GPL-2.0
"""Fails the allocations that have the module on their stack, in whichever
task they are made. Only the debug kernel can."""
import contextlib
import re
from pathlib import Path

from .rig import put
from .soak import turns

DEBUG = Path("/sys/kernel/debug")
# For one operation in a soak
SECONDS = 8


def module_text():
    found = [int(address, 16) for address in re.findall(
        r"^(\w+) [tT] .*\[nvmet_cloud\]$", Path("/proc/kallsyms").read_text(),
        re.MULTILINE)]
    return min(found), max(found) + 4096


class Injector:
    def __init__(self, name, **files):
        self.path = DEBUG / name
        start, end = module_text()
        self.set(verbose=0, stacktrace_depth=32, ignore_gfp_wait=0,
                 require_start=hex(start), require_end=hex(end), **files)

    def set(self, **files):
        for name, value in files.items():
            put(self.path / name.replace("_", "-"), value)

    def fired(self):
        return int((self.path / "times").read_text(), 0) == 0

    @contextlib.contextmanager
    def armed(self, probability=100, times=1, interval=1, space=0):
        self.set(times=times, interval=interval, space=space,
                 probability=probability)
        try:
            yield
        finally:
            self.set(probability=0)


class Pages(Injector):
    def __init__(self):
        super().__init__("fail_page_alloc", min_order=0, ignore_gfp_highmem=0)

    def in_turn(self):
        """Yields a context for each page that an operation takes, in which to
        run it, and last one in which nothing fails."""
        for nth in turns(SECONDS):
            yield self.armed(space=nth)
            if not self.fired():
                return


class Slab(Injector):
    """The kernel fails an allocation when its count is a multiple of
    `interval`. The count cannot be read or reset, so it is followed here;
    `allocate` makes the module allocate, and may fail."""
    count = 0

    def __init__(self, allocate):
        super().__init__("failslab")
        self.allocate = allocate
        self.run_up(Slab.count + 2)

    def run_up(self, count):
        with self.armed(interval=count):
            while not self.fired():
                with contextlib.suppress(OSError):
                    self.allocate()
        Slab.count = count

    def in_turn(self):
        """As for Pages"""
        for nth in turns(SECONDS):
            yield self.armed(interval=Slab.count + nth)
            if not self.fired():
                return self.run_up(Slab.count + nth)
            Slab.count += nth

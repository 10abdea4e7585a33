# SPDX-License-Identifier: GPL-2.0
"""Which values each block of a disk may hold, given what its host was told.

A value is the number of the write that brought it, or 0 for zeros. The caller
never has two commands in flight on one block, so a read has one right answer,
but for a block that was discarded or whose last change was cut short. Any
change that no Flush or FUA has covered may be lost in a power cut, and then
the block may hold whatever it has held since its last durable change."""
import struct

# Half of the drive's 4 KiB unit, so that commands share units.
BLOCK = 2048
STAMP = struct.Struct("<QQ")


def contents(block, value):
    return STAMP.pack(block if value else 0, value) * (BLOCK // STAMP.size)


class History:
    def __init__(self, blocks):
        # The values that a read may give
        self.now = {block: {0} for block in blocks}
        # The last durable change and those after it, as (time, values)
        self.changes = {block: [(0, {0})] for block in blocks}
        self.unflushed, self.time = set(), 0
        self.trail = {block: [] for block in blocks}

    def note(self, block, text):
        self.trail[block] = [*self.trail[block][-7:], text]

    def changed(self, block, values, durable, text):
        """The host has seen the end of a command that changes the block."""
        self.time += 1
        self.now[block] = values
        if durable:
            self.changes[block].clear()
        self.changes[block].append((self.time, values))
        self.unflushed.add(block)
        self.note(block, text)

    def written(self, block, value, fua=False):
        self.changed(block, {value}, fua,
                     f"write {value}{' with FUA' * fua}" if value else "zero")

    def perhaps_written(self, block, value):
        self.changed(block, self.now[block] | {value}, False,
                     f"perhaps write {value}")

    def discarded(self, block):
        """No device of the tests reads as ones, which TRIM-2 allows too."""
        self.changed(block, self.now[block] | {0}, False, "discard")

    def formatted(self):
        for block in self.now:
            self.changed(block, {0}, True, "Format")

    def flushed(self, sent):
        """A Flush covers what had ended at the `time` when it was sent."""
        for block in list(self.unflushed):
            changes = self.changes[block]
            while len(changes) > 1 and changes[1][0] <= sent:
                del changes[0]
            if len(changes) == 1:
                self.unflushed.remove(block)

    def power_cut(self):
        for block, changes in self.changes.items():
            self.now[block] = set().union(*(values for _, values in changes))
            self.note(block, "power cut")

    def check(self, block, data, where):
        """Returns the block's value."""
        owner, value = STAMP.unpack_from(data)
        if data != contents(block, value):
            found = f"a piece of block {owner}'s write {value}"
        elif value not in self.now[block]:
            found = f"write {value}" if value else "zeros"
        else:
            return value
        raise AssertionError(
            f"block {block} holds {found} {where}, not one of "
            f"{sorted(self.now[block])}, after: "
            f"{', '.join(self.trail[block])}")

    def survived(self, block, value):
        """What is read first after a power cut is on the media, and stays."""
        self.changed(block, {value}, True, f"found {value}")

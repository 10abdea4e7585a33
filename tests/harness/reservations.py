# SPDX-License-Identifier: GPL-2.0
"""A raw host that takes part in reservations (NVMe 1.4, section 8.8)."""
import struct
import uuid
from types import SimpleNamespace

from .manager import Manager
from .nvme import Io, lbas

(WRITE, ACCESS, WRITE_REGISTRANTS, ACCESS_REGISTRANTS, WRITE_ALL,
 ACCESS_ALL) = TYPES = range(1, 7)
REGISTER, UNREGISTER, REPLACE = range(3)
ACQUIRE, PREEMPT, PREEMPT_AND_ABORT = range(3)
RELEASE, CLEAR = range(2)
IGNORE_KEY, VOLATILE, PERSIST = 1 << 3, 2 << 30, 3 << 30
UNREGISTERED, RELEASED, CLEARED = 1, 2, 3
NOTICE_EVENT = 0x800006


def host_nqn(key):
    return f"nqn.2026-01.org.example:node{key}"


def host_id(key):
    return uuid.uuid5(uuid.NAMESPACE_DNS, host_nqn(key))


class Node(Manager):
    """The host of this number, which is also its key."""

    def __init__(self, target, key):
        self.key = key
        super().__init__(target, hostnqn=host_nqn(key))

    def start(self, opcode, cdw10, other=0, key=None, nsid=1):
        keys = struct.pack("<QQ", self.key if key is None else key, other)
        return self.queues[1].submit(
            opcode, nsid, keys[:8 if opcode == Io.RESV_RELEASE else 16],
            cdw10=cdw10)

    def send(self, *args, **options):
        self.start(*args, **options).wait().check()

    def register(self, flags=0, **options):
        self.send(Io.RESV_REGISTER, REGISTER | flags, self.key, **options)
        return self

    def unregister(self, flags=0, **options):
        self.send(Io.RESV_REGISTER, UNREGISTER | flags, **options)

    def acquire(self, kind, **options):
        self.send(Io.RESV_ACQUIRE, ACQUIRE | kind << 8, **options)

    def preempt(self, victim, kind):
        self.send(Io.RESV_ACQUIRE, PREEMPT | kind << 8, victim)

    def release(self, kind, **options):
        self.send(Io.RESV_RELEASE, RELEASE | kind << 8, **options)

    def clear(self):
        self.send(Io.RESV_RELEASE, CLEAR)

    def report(self, nsid=1):
        """.keys and .holders are lists of keys."""
        page = self.io(Io.RESV_REPORT, nsid, length=4096, cdw10=1023,
                       cdw11=1).check().data
        generation, kind, count, persists = struct.unpack_from("<IBH2xB", page)
        entries = list(struct.iter_unpack("<HB5xQ16s32x",
                                          page[64:64 + 64 * count]))
        assert not any(page[64 + 64 * count:])
        return SimpleNamespace(
            generation=generation, kind=kind, persists=persists,
            keys=[entry[2] for entry in entries],
            holders=[entry[2] for entry in entries if entry[1] & 1],
            hosts=[uuid.UUID(bytes=entry[3]) for entry in entries])

    def notice(self):
        """The count, the type, how many more there are, and the NSID."""
        return struct.unpack_from("<QBB2xI", self.get_log(0x80, 64))

    def notices(self):
        return list(iter(lambda: self.notice()[1], 0))

    def access(self, nsid=1):
        """The statuses of a read and of a write."""
        return tuple(self.io(opcode, nsid, length=512, **lbas(0, 1)).status
                     for opcode in (Io.READ, Io.WRITE))


def nodes(rig, drive, count):
    """Nodes 1 and up, which the rig closes."""
    return [rig.enter_context(Node(drive, key + 1)) for key in range(count)]

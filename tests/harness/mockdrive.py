# SPDX-License-Identifier: GPL-2.0
"""Another vendor's drive, or a lying one: an NVMe/TCP target on loopback that
answers what a test tells it to. The kernel's initiator connects to it.

    mock = rig.enter_context(MockDrive())
    host = rig.connect(mock)
    mock.logs[0xC0] = page              # bytes, a status, or a function
    mock.sent(Admin.SET_FEATURES)       # the Commands that arrived

A function gets the Command and returns bytes, a status or a Reply."""
import contextlib
import socket
import struct
import threading
from collections import namedtuple

from . import tcp
from .nvme import Admin, Reply, Status
from .rig import serial

Command = namedtuple("Command", "opcode cid nsid length cdw10 cdw11 cdw12 "
                                "cdw13 cdw14")
CNTLID = 1


def filled(size, *fields):
    """Zeros, with each (OFFSET, BYTES) or (OFFSET, SIZE, NUMBER) put in."""
    data = bytearray(size)
    for offset, *value in fields:
        raw = value[0] if len(value) == 1 else \
            value[1].to_bytes(value[0], "little")
        data[offset:offset + len(raw)] = raw
    return bytes(data)


class MockDrive:
    """`identify` is keyed by CNS, `logs` by LID, `features` by FID. What is
    not there is an Invalid Field."""

    def __init__(self):
        self.nqn = f"nqn.2026-01.org.example:mock{next(serial)}"
        self.listener = socket.create_server(("127.0.0.1", 0))
        self.ports = {"tcp": self.listener.getsockname()[1]}
        # NVMe 1.4; 128 entries, 30 s to get ready and the NVM command set
        self.properties = {tcp.VS: 0x10400, tcp.CC: 0, tcp.CSTS: 0,
                           tcp.CAP: 127 | 60 << 24 | 1 << 37}
        self.reset()
        threading.Thread(target=self.accept, daemon=True).start()

    def reset(self):
        self.commands, self.logs = [], {}
        self.identify = {2: bytes(4096)}
        self.features = {0x07: b""}
        self.controller()

    def controller(self, *fields):
        """Identify Controller: what a fabric requires, then these fields."""
        self.identify[1] = filled(
            4096, (4, b"MOCK".ljust(20)), (24, b"Mock drive".ljust(40)),
            (78, 2, CNTLID), (80, 4, 0x10400), (320, 2, 1), (512, b"\x66\x44"),
            (514, 2, 128), (536, 4, 1), (768, self.nqn.encode()),
            (1792, 4, 4), (1796, 4, 1), *fields)

    def sent(self, opcode):
        return [c for c in self.commands if c.opcode == opcode]

    def fabrics(self, command):
        kind = command.nsid & 0xFF
        if kind == tcp.CONNECT:
            return CNTLID
        if kind == tcp.PROPERTY_GET:
            return self.properties.get(command.cdw11, 0)
        self.properties[tcp.CC] = value = command.cdw12
        self.properties[tcp.CSTS] = \
            value & 1 | (8 if value & tcp.CC_SHUTDOWN else 0)
        return 0

    def answer(self, command):
        if command.opcode == Admin.FABRICS:
            return Reply(0, False, self.fabrics(command), b"")
        if command.opcode == Admin.KEEP_ALIVE:
            return Reply(0, False, 0, b"")
        self.commands.append(command)
        table = {Admin.IDENTIFY: self.identify, Admin.GET_LOG: self.logs,
                 Admin.GET_FEATURES: self.features,
                 Admin.SET_FEATURES: self.features}.get(command.opcode, {})
        found = table.get(command.cdw10 & 0xFF, Status.INVALID_FIELD)
        if callable(found):
            found = found(command)
        if isinstance(found, Reply):
            return found
        if isinstance(found, int):
            return Reply(found, True, 0, b"")
        start = command.cdw12 if command.opcode == Admin.GET_LOG else 0
        return Reply(0, False, 0, found[start:start + command.length].ljust(
            command.length, b"\0"))

    def serve(self, connection):
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        with connection, connection.makefile("rb") as stream, \
                contextlib.suppress(ConnectionError):
            stream.read(128)
            connection.sendall(struct.pack("<4BI4xI112x", tcp.ICRESP, 0, 128,
                                           0, 128, 1 << 20))
            while len(capsule := stream.read(72)) == 72:
                size, *fields = struct.unpack("<4xI BxHI24xI4x5I4x", capsule)
                stream.read(size - 72)
                command = Command(*fields)
                connection.sendall(self.encode(command, self.answer(command)))

    @staticmethod
    def encode(command, reply):
        size = len(reply.data)
        data = struct.pack("<4BIH2xII4x", tcp.C2H_DATA, tcp.LAST_PDU, 24, 24,
                           24 + size, command.cid, 0, size) + reply.data
        return (data if size else b"") + struct.pack(
            "<4BIQ4xHH", tcp.RESPONSE, 0, 24, 0, 24, reply.result, command.cid,
            reply.status << 1 | reply.dnr << 15)

    def accept(self):
        with contextlib.suppress(OSError):
            while True:
                threading.Thread(target=self.serve, daemon=True,
                                 args=[self.listener.accept()[0]]).start()

    def __enter__(self):
        return self

    def __exit__(self, *exception):
        self.listener.shutdown(socket.SHUT_RDWR)
        self.listener.close()

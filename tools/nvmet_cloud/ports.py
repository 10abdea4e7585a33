# SPDX-License-Identifier: GPL-2.0
"""nvmet's ports: finding one by its address, and making it if need be."""
import contextlib
import errno
import os
from typing import NamedTuple

from . import configfs
from .console import Error
from .undo import Undo, uninterrupted

PORTS = f"{configfs.NVMET}/ports"
# Ports with these ids are ours, and go when their last subsystem goes.
OUR_IDS = range(61000, 62000)
LOOP_ADDRESS = "nvmet-cloud"
FAMILIES = {"loop": "loop", "fc": "fc"}
# An option's file, and the values that need no saving. TLS comes first,
# since choosing it also changes treq.
OPTIONS = {
    "tsas": ("addr_tsas", ("", "none", "connected")),
    "treq": ("addr_treq", ("", "not specified")),
    "inline_data_size": ("param_inline_data_size", ("-1",)),
    "max_queue_size": ("param_max_queue_size", ("-1",)),
    "pi_enable": ("param_pi_enable", ("0",)),
}
REMEDIES = {
    errno.EADDRINUSE: "Choose another port, or the very address of the nvmet "
    "port that has this one.",
    errno.EADDRNOTAVAIL: "Choose an address of this machine; 'ip address' "
    "lists them. With RDMA, the port may also be taken.",
    errno.ENODEV: "RDMA needs the address of an RDMA device; 'rdma link' "
    "lists them.",
}


def ip_address(text: str) -> str | None:
    """One spelling for each address; None if it is not an address."""
    import socket
    address, percent, scope = text.strip("[]").partition("%")
    family = socket.AF_INET6 if ":" in address else socket.AF_INET
    try:
        packed = socket.inet_pton(family, address)
    except (OSError, ValueError):
        return None
    return socket.inet_ntop(family, packed) + percent + scope


def can_bind(transport: str, address: str) -> bool:
    """RDMA takes a loopback address to mean every device."""
    return not (transport == "rdma" and
                (address.startswith("127.") or address == "::1"))


class Port(NamedTuple):
    transport: str
    address: str
    port: int | None
    options: dict[str, str]

    def __str__(self) -> str:
        if self.port is None:
            return self.transport
        address = f"[{self.address}]" if ":" in self.address else self.address
        return f"{self.transport} {address}:{self.port}"

    def place(self) -> tuple[str, str, int | None]:
        address = ip_address(self.address) if ":" in self.address else None
        return self.transport, address or self.address, self.port

    def as_json(self) -> dict[str, object]:
        return {"transport": self.transport, "address": self.address,
                "port": self.port}

    def connect_options(self) -> list[str]:
        words = ["-t", self.transport]
        if self.address in ("0.0.0.0", "::"):
            words += ["-a", os.uname().nodename]
        elif self.address:
            words += ["-a", self.address]
        if self.port is not None:
            words += ["-s", str(self.port)]
        return words + ["--tls"] * ("tsas" in self.options and
                                    self.transport == "tcp")


def read_port(folder: str) -> Port:
    options = {}
    for name, (file, plain) in OPTIONS.items():
        with contextlib.suppress(FileNotFoundError):
            if (value := configfs.read(f"{folder}/{file}")) not in plain:
                options[name] = value
    transport, address, service = (
        configfs.read(f"{folder}/addr_{field}")
        for field in ("trtype", "traddr", "trsvcid"))
    numbered = service.isdecimal() and transport not in FAMILIES
    return Port(transport, address, int(service) if numbered else None,
                options)


class Shared(NamedTuple):
    """A port, and the NQNs on it that go down and that stay."""
    port: Port
    own: list[str]
    others: list[str]


class Ports:
    """All of the target's ports, read once."""

    def __init__(self) -> None:
        self.all: dict[str, Port] = {}
        self.serving: dict[str, list[str]] = {}
        for number in configfs.names(PORTS):
            folder = f"{PORTS}/{number}"
            with contextlib.suppress(FileNotFoundError):
                self.all[folder] = read_port(folder)
                for nqn in configfs.names(f"{folder}/subsystems"):
                    self.serving.setdefault(nqn, []).append(folder)

    def of(self, nqn: str) -> list[Port]:
        return [self.all[folder] for folder in self.serving.get(nqn, [])]

    def shared(self, nqns: set[str]) -> list[Shared]:
        """The network ports that would go on listening without these NQNs."""
        found = {folder: Shared(port, [], []) for folder, port
                 in self.all.items() if port.transport != "loop"}
        for nqn, folders in self.serving.items():
            for folder in found.keys() & folders:
                item = found[folder]
                (item.own if nqn in nqns else item.others).append(nqn)
        return [item for item in found.values() if item.own and item.others]

    def discard(self, folder: str) -> None:
        """Remove the port if it is ours and unused."""
        number = os.path.basename(folder)
        if number.isdecimal() and int(number) in OUR_IDS:
            # The kernel refuses while it has subsystems or referrals.
            with contextlib.suppress(OSError):
                os.rmdir(folder)
                del self.all[folder]

    def make(self, port: Port, undo: Undo) -> str:
        folder = next((path for number in OUR_IDS
                       if (path := f"{PORTS}/{number}") not in self.all), "")
        if not folder:
            raise Error(f"all {len(OUR_IDS)} port ids are taken",
                        "Let drives share a port.")
        with uninterrupted():
            os.mkdir(folder)
            self.all[folder] = port
            undo.add(lambda: self.discard(folder))
        family = "ipv6" if ":" in port.address else "ipv4"
        values = {"addr_trtype": port.transport,
                  "addr_adrfam": FAMILIES.get(port.transport, family),
                  "addr_traddr": port.address,
                  "addr_trsvcid": str(port.port or "")}
        for name, (file, _) in OPTIONS.items():
            values[file] = port.options.get(name, "")
        for file, value in values.items():
            if value:
                configfs.write(f"{folder}/{file}", value)
        return folder

    def find(self, port: Port) -> str | None:
        for folder, present in self.all.items():
            if present.place() != port.place():
                continue
            if any(port.options[name] != present.options.get(name)
                   for name in ("tsas", "treq") if name in port.options):
                raise Error(f"{folder} has the address {port}, but other TLS "
                            "settings", "Give it the same, or remove it.")
            return folder
        return None

    def open(self, nqn: str, port: Port, undo: Undo) -> None:
        try:
            folder = self.find(port) or self.make(port, undo)
            # The drive that made the port need not be the last to leave it.
            undo.add(lambda: self.discard(folder))
            configfs.link(f"{configfs.NVMET}/subsystems/{nqn}",
                          f"{folder}/subsystems/{nqn}", undo)
        except OSError as problem:
            raise Error(
                f"cannot listen on {port}: {problem.strerror}",
                REMEDIES.get(problem.errno or 0, "Check that the kernel has "
                             f"nvmet's {port.transport} transport; dmesg "
                             "may say more.")) from None
        if folder not in self.serving.setdefault(nqn, []):
            self.serving[nqn].append(folder)

    def close(self, nqn: str) -> None:
        for folder in self.serving.pop(nqn, []):
            os.unlink(f"{folder}/subsystems/{nqn}")
            self.discard(folder)

# SPDX-License-Identifier: GPL-2.0
"""nvmet's ports: finding one by its address, and making it if need be."""
import contextlib
import errno
import os
from typing import NamedTuple

from . import configfs
from .console import Error, note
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
    "mdts": ("param_mdts", ("-1", "0")),
}
TLS = ("tsas", "treq")
ANA_STATES = ("optimized", "non-optimized", "inaccessible", "persistent-loss",
              "change")
# Every port has this group, and starts with it in this state.
DEFAULT_ANA = {"1": "optimized"}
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
    """`ana` has the state of each ANA group, if it is not DEFAULT_ANA's."""
    transport: str
    address: str
    port: int | None
    options: dict[str, str]
    ana: dict[str, str] = {}

    def __str__(self) -> str:
        if self.port is None:
            return self.transport
        address = f"[{self.address}]" if ":" in self.address else self.address
        return f"{self.transport} {address}:{self.port}"

    def place(self) -> tuple[str, str, int | None]:
        address = ip_address(self.address) if ":" in self.address else None
        return self.transport, address or self.address, self.port

    def option(self, name: str) -> str | None:
        """None if it has the value that every port starts with."""
        value = self.options.get(name)
        return None if value in OPTIONS[name][1] else value

    def conflicts_with(self, present: "Port") -> bool:
        """Whether a port at its address lacks the TLS that it asks for."""
        return any(self.option(name) != present.option(name)
                   for name in TLS if name in self.options)

    def cannot_listen(self, problem: OSError) -> Error:
        return Error(f"cannot listen on {self}: {problem.strerror}",
                     REMEDIES.get(problem.errno or 0, "Check that the kernel "
                                  f"has nvmet's {self.transport} transport; "
                                  "dmesg may say more."))

    def ana_state(self, group: str) -> str:
        return (DEFAULT_ANA | self.ana).get(group, "inaccessible")

    def serves(self, group: str) -> bool:
        return self.ana_state(group) in ("optimized", "non-optimized")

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
        return words + ["--tls"] * (self.option("tsas") == "tls1.3")


def read_ana(folder: str) -> dict[str, str]:
    states = {group: configfs.read(f"{folder}/ana_groups/{group}/ana_state")
              for group in configfs.names(f"{folder}/ana_groups")}
    return {group: state for group, state in states.items()
            if DEFAULT_ANA.get(group) != state}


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
                options, read_ana(folder))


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
        if (number.isdecimal() and int(number) in OUR_IDS and
                not configfs.names(f"{folder}/subsystems") and
                not configfs.names(f"{folder}/referrals")):
            with contextlib.suppress(OSError):
                for group in configfs.names(f"{folder}/ana_groups"):
                    if group not in DEFAULT_ANA:
                        os.rmdir(f"{folder}/ana_groups/{group}")
                os.rmdir(folder)
                del self.all[folder]

    def set_ana(self, folder: str, group: str, state: str, undo: Undo) -> None:
        if not os.path.isdir(path := f"{folder}/ana_groups/{group}"):
            configfs.mkdir(path, undo)
        configfs.change(f"{path}/ana_state", state, undo)
        self.all[folder] = self.all[folder]._replace(ana=read_ana(folder))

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
            if name == "mdts" and not os.path.exists(f"{folder}/{file}"):
                if name in port.options:
                    note(f"{port}: this kernel's ports have no mdts")
            else:
                values[file] = port.options.get(name, "")
        for file, value in values.items():
            if value:
                configfs.write(f"{folder}/{file}", value)
        return folder

    def find(self, port: Port) -> str | None:
        for folder, present in self.all.items():
            if present.place() != port.place():
                continue
            if port.conflicts_with(present):
                raise Error(f"{folder} has the address {port}, but other TLS "
                            "settings", "Give it the same, or remove it.")
            return folder
        return None

    def open(self, nqn: str, port: Port, undo: Undo) -> str:
        """Returns the port's folder."""
        try:
            folder = self.find(port) or self.make(port, undo)
            # The drive that made the port need not be the last to leave it.
            undo.add(lambda: self.discard(folder))
            # On a port in use, another subsystem may depend on a state.
            idle = not configfs.names(f"{folder}/subsystems")
            for group, state in port.ana.items():
                if idle or not os.path.isdir(f"{folder}/ana_groups/{group}"):
                    self.set_ana(folder, group, state, undo)
            configfs.link(f"{configfs.NVMET}/subsystems/{nqn}",
                          f"{folder}/subsystems/{nqn}", undo)
        except OSError as problem:
            raise port.cannot_listen(problem) from None
        if folder not in self.serving.setdefault(nqn, []):
            self.serving[nqn].append(folder)
        return folder

    def leave(self, nqn: str, folder: str) -> None:
        os.unlink(f"{folder}/subsystems/{nqn}")
        self.serving[nqn].remove(folder)
        self.discard(folder)

    def close(self, nqn: str) -> None:
        for folder in list(self.serving.get(nqn, [])):
            self.leave(nqn, folder)

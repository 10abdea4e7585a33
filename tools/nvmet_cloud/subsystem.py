# SPDX-License-Identifier: GPL-2.0
"""An nvmet subsystem: its identity, and the hosts that it admits."""
import contextlib
import os
import re
from argparse import ArgumentTypeError
from collections.abc import Callable
from functools import partial

from . import configfs, units
from .console import Error
from .undo import Undo

HOSTS = f"{configfs.NVMET}/hosts"
# The attr_ files that matter to a drive, and the value that needs no saving
ATTRIBUTES = {"serial": None, "model": None, "ieee_oui": 0, "vendor_id": 0,
              "subsys_vendor_id": 0, "cntlid_min": 1, "cntlid_max": 0xffef,
              "qid_max": 128}
SECRETS = ("dhchap_key", "dhchap_ctrl_key")
AUTHENTICATION = (*SECRETS, "dhchap_hash", "dhchap_dhgroup")


def identifier(length: int) -> Callable[[str], str]:
    def parse(text: str) -> str:
        if not (0 < len(text.strip()) <= length and text.isascii() and
                text.isprintable()):
            raise ArgumentTypeError(
                f"{text!a} is not 1 to {length} ASCII characters")
        return text.strip()
    return parse


def is_secret(text: str) -> bool:
    """nvmet takes a damaged secret, and then fails each connection."""
    import binascii
    found = re.fullmatch(r"DHHC-1:0[0-3]:([A-Za-z0-9+/=]+):", text)
    try:
        data = binascii.a2b_base64(found[1]) if found else b""
    except binascii.Error:
        return False
    return (len(data) - 4 in (32, 48, 64) and
            binascii.crc32(data[:-4]) == int.from_bytes(data[-4:], "little"))


def authentication(host: str) -> dict[str, str]:
    """Empty for a host that has no key. Keys belong to the whole target."""
    values = {}
    for file in AUTHENTICATION:
        with contextlib.suppress(FileNotFoundError):
            if value := configfs.read(f"{HOSTS}/{host}/{file}"):
                values[file] = value
    return values if values.keys() & SECRETS else {}


def remove_keys(host: str, undo: Undo) -> None:
    for file, key in authentication(host).items():
        if file in SECRETS:
            path = f"{HOSTS}/{host}/{file}"
            undo.do(partial(configfs.clear, path),
                    partial(configfs.write, path, key))


def forget(host: str) -> None:
    # The kernel refuses while another subsystem admits the host.
    with contextlib.suppress(OSError):
        os.rmdir(f"{HOSTS}/{host}")


class Subsystem:
    def __init__(self, nqn: str) -> None:
        self.path = f"{configfs.NVMET}/subsystems/{nqn}"

    def exists(self) -> bool:
        return os.path.isdir(self.path)

    def has_storage(self) -> bool:
        """Whether it serves something other than a drive."""
        with contextlib.suppress(FileNotFoundError):
            if configfs.read(f"{self.path}/passthru/enable") == "1":
                return True
        return bool(configfs.names(f"{self.path}/namespaces"))

    def attribute(self, name: str) -> str | None:
        try:
            return configfs.read(f"{self.path}/attr_{name}")
        except FileNotFoundError:
            return None

    def attributes(self) -> dict[str, str]:
        return {name: value for name, plain in ATTRIBUTES.items()
                if (value := self.attribute(name)) and
                (plain is None or units.integer(value) != plain)}

    def set_attribute(self, name: str, value: str, undo: Undo) -> None:
        try:
            configfs.change(f"{self.path}/attr_{name}", value, undo)
        except OSError as problem:
            raise Error(f"nvmet refuses the {name} {value!a}: "
                        f"{problem.strerror}",
                        "Correct it. A subsystem's identity is fixed once a "
                        "host has seen it.") from None

    def admits_any(self) -> bool:
        return self.attribute("allow_any_host") == "1"

    def admit_any(self, allowed: bool, undo: Undo) -> None:
        self.set_attribute("allow_any_host", str(int(allowed)), undo)

    def hosts(self) -> list[str]:
        return configfs.names(f"{self.path}/allowed_hosts")

    def allow(self, host: str, keys: dict[str, str], undo: Undo) -> None:
        folder = f"{HOSTS}/{host}"
        if not os.path.isdir(folder):
            undo.do(lambda: os.mkdir(folder), lambda: forget(host))
        if keys and not os.path.exists(f"{folder}/{SECRETS[0]}"):
            raise Error("this kernel's nvmet cannot authenticate hosts",
                        "Use one with CONFIG_NVME_TARGET_AUTH.")
        # The key comes first, so that the host is never let in without it.
        for file in AUTHENTICATION:
            if file in keys:
                path = f"{folder}/{file}"
                if not configfs.read(path):
                    undo.add(partial(configfs.clear, path))
                configfs.change(path, keys[file], undo)
        configfs.link(folder, f"{self.path}/allowed_hosts/{host}", undo)

    def deny(self, host: str, undo: Undo) -> None:
        undo.do(lambda: os.unlink(f"{self.path}/allowed_hosts/{host}"),
                lambda: self.allow(host, {}, Undo()))
        # A key stays, or the next "allow" would quietly drop the check.
        if not authentication(host):
            forget(host)

    def remove(self) -> None:
        for host in self.hosts():
            self.deny(host, Undo())
        os.rmdir(self.path)

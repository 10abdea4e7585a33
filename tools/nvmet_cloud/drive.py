# SPDX-License-Identifier: GPL-2.0
"""A drive's folder in configfs: Documentation/configfs.md."""
import errno
import os
import stat
from collections.abc import Iterable
from typing import NamedTuple

from . import configfs, names
from .console import Error
from .subsystem import Subsystem

GROUPS = ("health", "perf", "faults", "firmware", "smbus")
BINARY = ("perf/attributes", "smbus/data")
# What lasts only as long as the folder, apart from the paths and the power
SETTINGS = ("profile", "block_size", "blank", "namespace_uuid", "host_admin",
            "health/temperature", "health/thermal_shutdown",
            "perf/auto_calibrate", "perf/round_ms", "perf/max_saveable",
            "faults/notify", "firmware/policy", "when_off", "sparse_zeroes")
ONLY_WHILE_OFF = SETTINGS[:4]
# Settings that older modules and tools lack, and the value that those behave
# as. That value is not saved, so that they can still read the configuration.
IMPLIED = {"when_off": "empty", "sparse_zeroes": "1"}


class Namespace(NamedTuple):
    nsid: int
    block_size: int
    blocks: int
    used_blocks: int
    shared: bool
    status: str


class Drive:
    def __init__(self, nqn: str) -> None:
        self.nqn, self.name = nqn, names.short(nqn)
        self.path = f"{configfs.CLOUD}/{nqn}"
        self.subsystem = Subsystem(nqn)

    def exists(self) -> bool:
        return os.path.isdir(self.path)

    def gone(self) -> Error:
        return Error(f"{self.name} was deleted meanwhile",
                     "'nvmet-cloud list' shows the drives.")

    def get(self, key: str) -> str | None:
        """None if only a drive that is on has this value."""
        try:
            return configfs.read(f"{self.path}/{key}")
        except OSError as problem:
            if problem.errno == errno.ENODEV:
                return None
            raise problem if self.exists() else self.gone()

    def has(self, key: str) -> bool:
        """Until an upgrade, the loaded module may be older than this tool."""
        return os.path.exists(f"{self.path}/{key}")

    def optional(self, key: str) -> str | None:
        """None if the loaded module does not have this file."""
        return self.get(key) if self.has(key) else None

    def settings(self) -> list[str]:
        return [key for key in SETTINGS if key not in IMPLIED or self.has(key)]

    def erase_pending(self) -> int | None:
        """None if the module cannot tell."""
        value = self.optional("erase_pending")
        return int(value) if value and not self.state_is_unread() else None

    def state_is_unread(self) -> bool:
        """Until a power-on has worked, its files read as a new drive's."""
        return (self["enable"] == "0" and os.path.exists(self["state_path"])
                and not self.number("health/power_cycles"))

    def __getitem__(self, key: str) -> str:
        value = self.get(key)
        if value is None:
            raise self.is_off()
        return value

    def __setitem__(self, key: str, value: str) -> None:
        try:
            configfs.write(f"{self.path}/{key}", value)
        except configfs.Refusal as refusal:
            raise self.refused(key, refusal) from None
        except FileNotFoundError as problem:
            raise problem if self.exists() else self.gone()

    def is_off(self) -> Error:
        return Error(f"{self.name} is off", "Power it on: nvmet-cloud set "
                     f"{self.name} enable=1")

    def require_on(self) -> None:
        if self["enable"] != "1":
            raise self.is_off()

    def refused(self, key: str, refusal: configfs.Refusal) -> Error:
        prefix = f"nvmet_cloud: {self.nqn}: "
        causes = [line.removeprefix(prefix).partition(": ")[2]
                  for line in refusal.log if line.startswith(prefix)]
        cause = causes[-1] if causes and causes[-1] else refusal.strerror
        powering = key in ("enable", "power_cycle")
        what = "power" if powering else key
        return Error(f"{self.name}: {what}: {cause}",
                     self.remedy(key, refusal.errno, powering))

    def remedy(self, key: str, code: int | None, powering: bool) -> str:
        if code == errno.ENODEV and self["enable"] != "1":
            return self.is_off().remedy
        if code == errno.EUCLEAN:
            return ("Remove the state file to start a new drive that spans "
                    "the device, or put back a copy of the state file with "
                    "'cp -p'. A copy knows nothing of later namespace "
                    "changes, Formats and Sanitizes: after those, hosts may "
                    "read zeros, erased data or another namespace's data. An "
                    "erase that it records waits for rebind=1, which would "
                    "destroy what was written since.")
        if code == errno.EMEDIUMTYPE:
            return (f"{self['state_path']} was made for another disk than "
                    f"{self['device_path']}; see whether disks have changed "
                    "names. Only if the two do belong together, add --rebind "
                    "to create or restore, or for a drive that exists run: "
                    f"nvmet-cloud set {self.name} rebind=1 enable=1")
        if code == errno.EBUSY and key in ONLY_WHILE_OFF:
            return (f"Change it while off: nvmet-cloud set {self.name} "
                    f"enable=0 {key}=VALUE enable=1")
        if code == errno.EBUSY and powering:
            return ("Nothing else may use the device, the state file or the "
                    "subsystem; lsblk shows what is mounted.")
        if powering or key.endswith("_path"):
            return "Check the device, the state file and the settings."
        return "Correct the value; configfs.md says what each key takes."

    def resolve(self, word: str) -> str:
        """A file's name in the drive's folder; its group is optional."""
        name = word.lower().replace("-", "_")
        group, _, file = name.rpartition("/")
        if group in ("", *GROUPS) and file.isidentifier():
            for key in name, *(f"{folder}/{name}" for folder in GROUPS):
                if os.path.isfile(f"{self.path}/{key}") and key not in BINARY:
                    return key
        import difflib
        keys = [key.rpartition("/")[2] for key in self.keys(0o600)]
        near = difflib.get_close_matches(file, keys, 1)
        raise Error(f"a drive has no key {word!a}",
                    f"Did you mean {near[0]}?" if near else
                    f"'nvmet-cloud show {self.name} --keys' lists them.")

    def permits(self, key: str, access: int) -> bool:
        mode = os.stat(f"{self.path}/{key}").st_mode
        return stat.S_ISREG(mode) and bool(mode & access)

    def keys(self, access: int) -> list[str]:
        """The text files that have one of these permission bits."""
        found = configfs.names(self.path) + [
            f"{group}/{name}" for group in GROUPS
            for name in configfs.names(f"{self.path}/{group}")]
        return [key for key in found
                if key not in BINARY and self.permits(key, access)]

    def number(self, key: str) -> int | None:
        value = self.get(key)
        return int(value, 0) if value else None

    def lines(self, key: str) -> list[list[str]]:
        return [line.split() for line in (self.get(key) or "").splitlines()]

    def controllers(self) -> list[tuple[int, str]]:
        return [(int(line[0]), "".join(line[1:]))
                for line in self.lines("controllers")]

    def armed(self) -> list[str]:
        return [entry for line in self.lines("faults/inject") for entry in line
                if entry != "none"]

    def namespaces(self) -> list[Namespace]:
        return [Namespace(int(nsid), int(size), int(blocks), int(used),
                          sharing == "shared", status)
                for nsid, size, blocks, used, sharing, status
                in self.lines("namespaces")]


def all_drives() -> list[Drive]:
    try:
        with os.scandir(configfs.CLOUD) as entries:
            found = [entry.name for entry in entries if entry.is_dir()]
    except FileNotFoundError:
        return []
    return [Drive(nqn) for nqn in sorted(found, key=names.in_order)]


def find_all(words: Iterable[str]) -> list[Drive]:
    """Each word is an NQN, or else what follows an NQN's last colon."""
    drives = all_drives()
    found = {}
    for word in words:
        matches = ([drive for drive in drives if drive.nqn == word] or
                   [drive for drive in drives if drive.name == word])
        if not matches:
            raise Error(f"there is no drive {word}",
                        "'nvmet-cloud list' shows the drives." if drives else
                        "There are none yet; see 'nvmet-cloud create --help'.")
        if len(matches) > 1:
            raise Error(f"{len(matches)} drives are called {word}",
                        f"Give the whole NQN, such as {matches[0].nqn}")
        found[matches[0].nqn] = matches[0]
    return list(found.values())


def find(word: str) -> Drive:
    return find_all([word])[0]

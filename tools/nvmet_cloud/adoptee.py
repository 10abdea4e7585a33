# SPDX-License-Identifier: GPL-2.0
"""A stock subsystem's one namespace: what its hosts know it by, whether a
drive can take its place, and how to put it back."""
import contextlib
import fcntl
import os
import signal
from argparse import ArgumentTypeError

from . import backing, configfs, disks, keys, names, plan
from .console import Error
from .drive import Drive
from .ports import Ports
from .stock import Stock

# All that nvmet keeps of a namespace. The last two are not in every kernel.
FILES = ("device_path", "device_uuid", "device_nguid", "ana_grpid",
         "buffered_io", "resv_enable", "p2pmem")
PAGE = 4096


def find(word: str) -> str:
    """The NQN of the subsystem, which may be given as a drive would be."""
    nqns = configfs.names(f"{configfs.NVMET}/subsystems")
    found = [word] if word in nqns else [
        nqn for nqn in nqns if names.short(nqn) == word]
    if len(found) != 1:
        raise Error(f"nvmet has {len(found) or 'no'} subsystem"
                    f"{'s' * bool(found)} called {word}",
                    f"Give an NQN from {configfs.NVMET}/subsystems.")
    return found[0]


def has_writer(path: str) -> bool:
    """Linux grants a read lease only on a file that none has open to write.
    True if that cannot be told."""
    # Another's open, while we hold the lease, would end us with SIGIO.
    before = signal.signal(signal.SIGIO, signal.SIG_IGN)
    try:
        with open(path, "rb", 0) as file, contextlib.suppress(OSError):
            fcntl.fcntl(file, fcntl.F_SETLEASE, fcntl.F_RDLCK)
            return False
        return True
    finally:
        signal.signal(signal.SIGIO, before)


class Adoptee:
    def __init__(self, nqn: str) -> None:
        self.nqn, self.subsystem = nqn, Drive(nqn).subsystem
        found = configfs.names(f"{self.subsystem.path}/namespaces")
        if Drive(nqn).exists():
            raise self.unfit("it is a drive already",
                             "'nvmet-cloud check' says whether all is well.")
        if not found and self.subsystem.has_storage():
            raise self.unfit("it is a passthru subsystem", "Have its hosts "
                             "let go, and create a drive on the device.")
        if len(found) != 1:
            raise self.unfit(f"it has {len(found)} namespaces, not one",
                             "A drive stands on one device; create a drive "
                             "for each.")
        self.folder = f"{self.subsystem.path}/namespaces/{found[0]}"
        # nvmet reads the folder's name as C does.
        octal = found[0].startswith("0") and found[0].isdecimal()
        self.nsid = int(found[0], 8 if octal else 0)
        self.values = {file: configfs.read(path) for file in FILES
                       if os.path.exists(path := f"{self.folder}/{file}")}
        self.path = self.values["device_path"]
        if not self.is_served():
            raise self.unfit("its namespace is not enabled", "Enable it, or "
                             "remove the subsystem and create a drive.")
        if not (os.path.isabs(self.path) and os.path.exists(self.path)):
            raise self.moved()
        self.is_file = os.path.isfile(self.path)

    def unfit(self, cause: str, remedy: str) -> Error:
        return Error(f"cannot adopt {self.nqn}: {cause}", remedy)

    def moved(self) -> Error:
        return self.unfit(f"{self.path} no longer leads to what it serves",
                          "Its device_path must be the absolute path of the "
                          "device or file that nvmet has open.")

    def is_served(self) -> bool:
        return (os.path.isdir(self.folder) and
                configfs.read(f"{self.folder}/enable") == "1")

    def block_size(self) -> int:
        """nvmet takes that of the file system for what it opens as a file,
        and with buffered_io it opens a device's node that way too."""
        if self.is_file or self.values["buffered_io"] == "1":
            return min(os.statvfs(self.path).f_bsize, PAGE)
        return disks.block_size(self.path)

    def may_be_reserved(self) -> bool:
        return self.values.get("resv_enable") == "1"

    def settings(self) -> dict[str, str]:
        """Linux drops a namespace if one of its identifiers changes, or if it
        gains one; nvmet's have no EUI64. And it sends the commands that have
        waited before it looks at the drive's transfer limit."""
        nguid = self.values["device_nguid"]
        return {"block_size": str(self.block_size()),
                "namespace_id": str(self.nsid),
                "namespace_uuid": self.values["device_uuid"],
                "namespace_nguid": "none" if nguid == keys.NULL_UUID else
                nguid,
                "namespace_eui64": "none",
                "large_transfers": "1",
                "ana_group": self.values["ana_grpid"],
                "read_only": str(int(backing.is_read_only(self.path)))}

    def check(self, ports: Ports) -> None:
        """All that can be known before the hosts are disturbed."""
        if self.is_file and not has_writer(self.path):
            raise self.moved()
        size = backing.size_of(self.path)
        for wrong, cause in (
                (self.nsid > keys.MAX_NSID,
                 f"its NSID is above {keys.MAX_NSID}"),
                (self.values["device_uuid"] == keys.NULL_UUID,
                 "its namespace has no UUID"),
                (self.block_size() not in (512, PAGE),
                 f"its blocks have {self.block_size()} bytes, not 512 or "
                 "4096"),
                (not backing.MIN_SIZE <= size <= backing.MAX_SIZE,
                 "it does not hold 1 MiB to 1 PiB"),
                (disks.is_zoned(self.path), "its device is zoned"),
                (self.subsystem.attribute("pi_enable") == "1" and
                 disks.attribute(self.path, "integrity/format") not in (
                     None, "none", "nop"),
                 "it offers protection information"),
                (any(port.transport not in plan.TRANSPORTS
                     for port in ports.of(self.nqn)),
                 "it is on a PCI endpoint")):
            if wrong:
                raise self.unfit(cause, "A drive cannot look the same to its "
                                 "hosts. Nothing was changed.")
        try:
            for name in self.nqn, *self.subsystem.hosts():
                names.nqn(name)
        except ArgumentTypeError as problem:
            raise self.unfit(str(problem), "Such a name could not be saved "
                             "and restored.") from None
        Stock().require_unserved(self.path, but_by=self.folder)
        if self.is_file:
            backing.Loops().require_unattached(self.path)
        elif not disks.is_unclaimed(self.path):
            raise self.unfit(f"{self.path} is in use on this machine",
                             "A drive needs it alone; lsblk shows what is "
                             "mounted on it or mapped over it.")

    def flush(self) -> None:
        """A drive does not see what is only in a device's page cache."""
        with open(self.path, "rb", 0) as file:
            try:
                os.fsync(file.fileno())
            except OSError as problem:
                raise Error(f"cannot flush {self.path}: {problem.strerror}",
                            "Check the device; dmesg may say more.") from None

    def remove(self) -> None:
        """Disabling it waits for the commands that are under way."""
        configfs.write(f"{self.folder}/enable", "0")
        os.rmdir(self.folder)

    def put_back(self) -> None:
        if not os.path.isdir(self.folder):
            os.mkdir(self.folder)
            for file, value in self.values.items():
                if configfs.read(f"{self.folder}/{file}") != value:
                    configfs.write(f"{self.folder}/{file}", value)
        configfs.write(f"{self.folder}/enable", "1")

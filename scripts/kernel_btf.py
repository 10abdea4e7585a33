# SPDX-License-Identifier: GPL-2.0
"""Finds the BTF of the kernel that a module was built for.

A module's BTF holds only what the kernel's lacks, and refers to the rest by
number. pahole reads it against any base, and gives nonsense for a wrong one.
So a base is taken only if it fits: see fits(). The running kernel and a boot
image must also be the very build that the headers are of.
"""
import os
import re
import struct
import subprocess
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import NamedTuple

RUNNING = Path("/sys/kernel/btf/vmlinux")
# Little-endian, version 1, no flags, and a header of less than 256 bytes
BTF_START = re.compile(rb"\x9f\xeb\x01\x00.\0\0\0", re.S)
BTF_HEADER = struct.Struct("<4x5I")
BTF_TYPE = struct.Struct("<II4x")
# What follows a type, by its kind: so many bytes once, or for each member
FIXED_SIZE = {1: 4, 3: 12, 14: 4, 17: 4}
MEMBER_SIZE = {4: 12, 5: 12, 6: 8, 13: 8, 15: 12, 19: 12}
DATASEC, LAST_KNOWN_KIND = 15, 19
COMPRESSORS = {"xz": b"\xfd7zXZ\0", "zstd": b"\x28\xb5\x2f\xfd",
               "gzip": b"\x1f\x8b\x08"}


class NoBase(Exception):
    """Says why a place, or every place, has no base to give."""


class Btf(NamedTuple):
    raw: bytes
    types: bytes
    strings: bytes


def btf_in(data: bytes) -> Iterator[Btf]:
    """Searches the bytes, since an arm64 boot image has no table of sections.
    """
    for match in BTF_START.finditer(data, 0, len(data) - BTF_HEADER.size):
        start = match.start()
        header, type_offset, type_size, string_offset, string_size = (
            BTF_HEADER.unpack_from(data, start))
        types, strings = (start + header + offset
                          for offset in (type_offset, string_offset))
        end = strings + string_size
        if types < types + type_size <= strings < end <= len(data):
            yield Btf(data[start:end], data[types:types + type_size],
                      data[strings:end])


def name_offsets(types: bytes) -> Iterator[int]:
    """Ends at a kind of type that is not known, whose size is not either."""
    at = 0
    while at + BTF_TYPE.size <= len(types):
        name, info = BTF_TYPE.unpack_from(types, at)
        kind, members = info >> 24 & 0x7f, info & 0xffffff
        if kind > LAST_KNOWN_KIND:
            return
        yield name
        at += BTF_TYPE.size + FIXED_SIZE.get(kind, 0)
        for _ in range(members if kind in MEMBER_SIZE else 0):
            if kind != DATASEC:
                yield int.from_bytes(types[at:at + 4], "little")
            at += MEMBER_SIZE[kind]


def fits(module: Btf, base: Btf) -> bool:
    """A module names things by offsets into the base's strings, followed by
    its own. With another base, most of those thousands land inside a word."""
    strings = base.strings + module.strings
    offsets = set(name_offsets(module.types)) - {0}
    return bool(offsets) and all(
        offset < len(strings) and not strings[offset - 1]
        for offset in offsets)


def build_version(kdir: Path) -> str:
    """What "uname -v" gives, or nothing if the headers do not record it.
    Distributions build more than one kernel under the same release."""
    header = kdir / "include/generated/utsversion.h"
    found = header.exists() and re.search(r'UTS_VERSION "(.*)"',
                                          header.read_text())
    return found[1] if found else ""


def running_kernel(release: str, version: str) -> bytes:
    running = os.uname()
    if running.release != release or version not in ("", running.version):
        raise NoBase(f"is of another kernel, {running.release} "
                     f"{running.version}")
    return RUNNING.read_bytes()


def unpacked(image: bytes) -> Iterator[bytes]:
    """The image itself, then each compressed stream within it."""
    yield image
    for program, magic in COMPRESSORS.items():
        for match in re.finditer(re.escape(magic), image):
            # It fails at the end of the stream, where other data follows.
            yield subprocess.run([program, "-dc"], input=image[match.start():],
                                 capture_output=True, check=False).stdout


def boot_image(path: Path, release: str, version: str) -> bytes:
    for kernel in unpacked(path.read_bytes()):
        banners = re.findall(rb"Linux version (\d\S+) (.*)\n", kernel)
        if any(named == release.encode() and rest.endswith(version.encode())
               for named, rest in banners):
            return kernel
        if banners:
            raise NoBase("is of another build than the headers")
    raise NoBase("is no kernel, plain or packed with " +
                 ", ".join(COMPRESSORS))


def find_base(module: bytes, kdir: Path, release: str) -> tuple[str, bytes]:
    """Returns where the base was found, and the base."""
    own = list(btf_in(module))
    if not own:
        raise NoBase("no BTF")
    version = build_version(kdir)
    places: dict[str, Callable[[], bytes]] = {
        str(kdir / "vmlinux"): (kdir / "vmlinux").read_bytes,
        str(RUNNING): partial(running_kernel, release, version)}
    for image in f"/boot/vmlinuz-{release}", f"/lib/modules/{release}/vmlinuz":
        places[image] = partial(boot_image, Path(image), release, version)
    # One that was built out of tree brings a digest of its base, .BTF.base.
    if len(own) > 1:
        places = {"its own base": lambda: module, **places}

    reasons = []
    for place, read in places.items():
        try:
            for base in btf_in(read()):
                if any(fits(split, base) for split in own if split != base):
                    return place, base.raw
            raise NoBase("has no BTF that fits")
        except NoBase as error:
            reasons.append(f"{place}: {error}")
        except OSError as error:
            reasons.append(f"{error.filename or place}: {error.strerror}")
    raise NoBase("\n  ".join(
        ["its BTF needs that of the kernel it was built for:", *reasons]))

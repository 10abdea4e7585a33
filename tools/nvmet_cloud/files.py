# SPDX-License-Identifier: GPL-2.0
"""Reads the files that people write, and replaces files in one step."""
import codecs
import contextlib
import os
import stat
import sys
from typing import BinaryIO

from .console import Error

MIB = 1 << 20
# UTF-32's little-endian mark starts with UTF-16's, so it comes first.
MARKS = ((codecs.BOM_UTF32_LE, "utf-32-le"),
         (codecs.BOM_UTF32_BE, "utf-32-be"),
         (codecs.BOM_UTF16_LE, "utf-16-le"),
         (codecs.BOM_UTF16_BE, "utf-16-be"))


def encoding_of(data: bytes) -> str:
    for mark, encoding in MARKS:
        if data.startswith(mark):
            return encoding
    # Each of our formats starts with ASCII, which gives bare UTF-16 away.
    if data[:2].count(0) == 1:
        return "utf-16-le" if data[0] else "utf-16-be"
    return "utf-8"


def read_up_to(file: BinaryIO, limit: int) -> bytes | None:
    """None if it holds more. Memory is taken only as the data comes."""
    status = os.fstat(file.fileno())
    if stat.S_ISREG(status.st_mode) and status.st_size > limit:
        return None
    pieces = []
    while limit >= 0 and (piece := file.read(MIB)):
        pieces.append(piece)
        limit -= len(piece)
    return b"".join(pieces) if limit >= 0 else None


def read_text(path: str, limit: int = MIB) -> str:
    """The text of a file, or of standard input for "-", with LF endings."""
    if path == "-":
        data = read_up_to(sys.stdin.buffer, limit)
    else:
        with open(path, "rb") as file:
            data = read_up_to(file, limit)
    if data is None:
        raise Error(f"{path} is larger than {limit // MIB} MiB, the limit",
                    "Check that it is the file that you meant.")
    encoding = encoding_of(data)
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as bad:
        line = data[:bad.start].decode(encoding).count("\n") + 1
        raise Error(f"{path}: line {line}: byte {data[bad.start]:#04x} is "
                    f"not {encoding.upper()} text",
                    "Save the file as UTF-8.") from None
    # Ctrl-Z is the end-of-file mark that some DOS tools still append.
    text = text.lstrip("\ufeff").removesuffix("\x1a")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def sync_folder(path: str) -> None:
    """Make the name of a new file durable."""
    folder = os.open(os.path.dirname(path), os.O_RDONLY | os.O_DIRECTORY)
    try:
        os.fsync(folder)
    finally:
        os.close(folder)


def is_stream(path: str) -> bool:
    """Whether it is a pipe, a terminal or the like, and cannot be replaced."""
    try:
        mode = os.stat(path).st_mode
    except FileNotFoundError:
        return False
    if stat.S_ISDIR(mode) or stat.S_ISBLK(mode):
        raise Error(f"{path} is a folder or a block device", "Name a file.")
    return not stat.S_ISREG(mode)


def replace(path: str, data: bytes, mode: int) -> None:
    """After any failure the file is either the old one or the new one."""
    if is_stream(path):
        with open(path, "wb") as file:
            file.write(data)
        return
    target = os.path.realpath(path)
    draft = os.path.join(os.path.dirname(target),
                         f".nvmet-cloud-{os.urandom(6).hex()}")
    try:
        with open(os.open(draft, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode),
                  "wb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        os.replace(draft, target)
    except OSError as problem:
        raise OSError(problem.errno, problem.strerror, path) from None
    finally:
        with contextlib.suppress(OSError):
            os.unlink(draft)
    sync_folder(target)

# SPDX-License-Identifier: GPL-2.0
"""Numbers, sizes and times, as people write and read them."""
import re
from argparse import ArgumentTypeError
from collections.abc import Callable

SECONDS = {"ms": 0.001, "s": 1, "m": 60, "min": 60, "h": 3600}


def integer(text: str) -> int | None:
    """As in configfs: decimal, or hexadecimal after 0x, and never octal."""
    if re.fullmatch(r"[-+]?[0-9]{1,40}", text):
        return int(text)
    if re.fullmatch(r"0[xX][0-9a-fA-F]{1,32}", text):
        return int(text, 16)
    return None


def between(low: int, high: int) -> Callable[[str], int]:
    def parse(text: str) -> int:
        value = integer(text.strip())
        if value is None or not low <= value <= high:
            raise ArgumentTypeError(
                f"{text!a} is not a whole number from {low} to {high}")
        return value
    return parse


def size(text: str) -> int:
    """As in truncate(1): 1G and 1GiB are 2**30 bytes, and 1GB is 10**9."""
    if (plain := integer(text.strip())) is not None and plain >= 0:
        return plain
    found = re.fullmatch(
        r"([0-9]{1,20})(?:\.([0-9]{1,9}))? ?(?:([KMGTP])(IB|B)?|B)",
        text.strip().upper())
    if not found:
        raise ArgumentTypeError(
            f"{text!a} is not a size such as 4096, 64M, 1.5TiB or 960GB")
    whole, fraction, prefix, suffix = found.groups("")
    unit: int = (1000 if suffix == "B" else 1024) ** " KMGTP".index(prefix)
    scale: int = 10 ** len(fraction)
    return int(whole + fraction) * unit // scale


def duration(text: str) -> float:
    found = re.fullmatch(r"([0-9]{1,6}(?:\.[0-9]{1,6})?) ?(ms|s|min|m|h)",
                         text.strip().lower())
    if not found:
        raise ArgumentTypeError(
            f"{text!a} is not a time such as 500ms, 2.5s, 10m or 1h")
    return float(found[1]) * SECONDS[found[2]]


def scaled(value: float, step: int, names: str) -> str:
    *smaller, largest = names.split()
    for name in smaller:
        if value < step:
            return f"{value:.4g} {name}"
        value /= step
    return f"{value:.4g} {largest}"


def show_size(count: int) -> str:
    return scaled(count, 1024, "B KiB MiB GiB TiB PiB")


def show_ns(count: int) -> str:
    return scaled(count, 1000, "ns us ms s")

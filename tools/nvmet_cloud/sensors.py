# SPDX-License-Identifier: GPL-2.0
"""The machine's temperature sensors, from hwmon and the thermal zones."""
import os
import re
from collections.abc import Iterator
from typing import NamedTuple

from . import configfs, files, names, units
from .console import Error

HWMON, THERMAL = "/sys/class/hwmon", "/sys/class/thermal"


def optional(path: str) -> str:
    try:
        return configfs.read(path)
    except OSError:
        return ""


class Sensor(NamedTuple):
    name: str
    chip: str
    label: str
    path: str

    def celsius(self) -> float:
        if not os.path.isfile(self.path):
            raise Error(f"{self.path} is gone, or is not a file",
                        "'nvmet-cloud follow --list' shows the sensors.")
        value = units.integer(files.read_text(self.path).strip())
        if value is None:
            raise Error(f"{self.path} does not hold a whole number",
                        "A sensor's file gives thousandths of a degree "
                        "Celsius, such as 41500.")
        return value / 1000


def numbered(folder: str, pattern: str) -> list[str]:
    return sorted((name for name in configfs.names(folder)
                   if re.fullmatch(pattern, name)), key=names.in_order)


def all_sensors() -> Iterator[Sensor]:
    for chip in numbered(HWMON, r"hwmon\d+"):
        for file in numbered(f"{HWMON}/{chip}", r"temp\d+_input"):
            name = f"{chip}/{file.removesuffix('_input')}"
            yield Sensor(name, optional(f"{HWMON}/{chip}/name"),
                         optional(f"{HWMON}/{name}_label"),
                         f"{HWMON}/{chip}/{file}")
    for zone in numbered(THERMAL, r"thermal_zone\d+"):
        yield Sensor(zone, optional(f"{THERMAL}/{zone}/type"), "",
                     f"{THERMAL}/{zone}/temp")


def find(word: str) -> Sensor:
    """A name or CHIP/LABEL; a chip, for its first sensor; or a file."""
    if word.startswith(("/", "./", "../")):
        return Sensor(word, "", "", word)
    found: dict[str, Sensor] = {}
    for sensor in all_sensors():
        folder, _, channel = sensor.name.partition("/")
        if word in (sensor.name, folder, sensor.chip,
                    f"{sensor.chip}/{channel}",
                    f"{sensor.chip}/{sensor.label}"):
            found.setdefault(folder, sensor)
    if len(found) == 1:
        return found.popitem()[1]
    if found:
        raise Error(f"{len(found)} sensors are called {word}", "Give one of "
                    f"{', '.join(sensor.name for sensor in found.values())}.")
    raise Error(f"there is no sensor {word}",
                "'nvmet-cloud follow --list' shows the sensors.")

# SPDX-License-Identifier: GPL-2.0
"""follow: drives take their temperature from a sensor of the machine."""
import math
import time
from argparse import ArgumentParser, Namespace

from .. import sensors, units
from ..console import Error, emit, explain, note, say, table
from ..drive import Drive, find_all
from ..keys import COLDEST, HOTTEST
from ..sensors import Sensor

KEY = "health/temperature"
# A sensor on a busy bus fails now and then.
TOLERATED_FAILURES = 10


def follow_options(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("sensor", nargs="?", metavar="SENSOR",
        help="a name or chip from --list, CHIP/LABEL, or the path of a file "
        "that holds thousandths of a degree")
    add("drives", nargs="*", metavar="DRIVE")
    add("--interval", type=units.duration, default=1.0, metavar="TIME",
        help="between samples (default 1s)")
    add("--offset", type=units.between(-200, 200), default=0, metavar="C",
        help="degrees to add to each sample")
    add("--once", action="store_true", help="take one sample, and end")
    add("--list", action="store_true", help="list the machine's sensors")


def list_sensors(as_json: bool) -> None:
    def reading(sensor: Sensor) -> float | None:
        try:
            return sensor.celsius()
        except (Error, OSError):
            return None

    found = [(sensor, reading(sensor)) for sensor in sensors.all_sensors()]
    if as_json:
        emit([{**sensor._asdict(), "celsius": celsius}
              for sensor, celsius in found])
    else:
        table([("SENSOR", "CHIP", "LABEL", "CELSIUS"),
               *((*sensor[:3], celsius) for sensor, celsius in found)])


def next_sample(sensor: Sensor, interval: float) -> float:
    failures = 0
    while True:
        time.sleep(interval)
        try:
            return sensor.celsius()
        except (Error, OSError) as problem:
            failures += 1
            if failures == TOLERATED_FAILURES:
                raise
            if failures == 1:
                note(f"{explain(problem).cause}; trying again")


def update(drive: Drive, celsius: int) -> bool:
    """False if the drive is gone."""
    try:
        if drive.number(KEY) != celsius:
            drive[KEY] = str(celsius)
    except Error:
        if drive.exists():
            raise
        note(f"{drive.name} was deleted")
        return False
    return True


def follow_command(args: Namespace) -> None:
    if args.list:
        list_sensors(args.json)
        return
    if not args.drives:
        raise Error("follow needs a sensor and a drive",
                    "'nvmet-cloud follow --list' shows the sensors.")
    if args.interval < 0.01:
        raise Error("the interval is too short", "Give at least 10ms.")
    sensor, drives = sensors.find(args.sensor), find_all(args.drives)
    sample, last = sensor.celsius(), None
    while True:
        celsius = math.floor(sample + 0.5) + args.offset
        celsius = min(max(celsius, COLDEST), HOTTEST)
        drives = [drive for drive in drives if update(drive, celsius)]
        if not drives:
            return
        if celsius != last and args.json:
            emit({"sensor": sensor.name, "temperature": celsius}, indent=None)
        elif celsius != last:
            say(f"{sensor.name}: {celsius} C")
        if args.once:
            return
        sample, last = next_sample(sensor, args.interval), celsius

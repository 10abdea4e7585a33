# SPDX-License-Identifier: GPL-2.0
"""calibrate: runs the drive's latency test, and shows what it measured."""
import sys
import time
from argparse import ArgumentParser, Namespace
from typing import Any

from .. import changes, units, unsaved
from ..changes import Change
from ..console import Error, confirm, listed, note, say, table
from ..drive import Chosen, Drive
from ..undo import Undo

POLL_SECONDS = 0.2
BAR = 40
FIGURES = {"mean_ns": "mean", "p50_ns": "50%", "p90_ns": "90%",
           "p99_ns": "99%", "p999_ns": "99.9%", "max_ns": "max"}


def calibrate_options(parser: ArgumentParser) -> None:
    parser.add_argument("drive", metavar="DRIVE")
    parser.add_argument("--round", type=units.duration, metavar="TIME",
                        help="how long pts measures each workload of a round")
    parser.add_argument("--background", action="store_true",
                        help="start the run, and do not wait for it")
    add = parser.add_mutually_exclusive_group().add_argument
    add("--mode", choices=("quick", "pts"), default="quick",
        help="quick (default) only reads; pts erases every namespace")
    add("--report", action="store_true", help="show the present or last run")
    add("--stop", action="store_true", help="stop the present run")


def read_report(drive: Drive) -> dict[str, str]:
    return {key: value for key, value in drive.lines("perf/report")}


def confirm_erasure(drives: list[Drive], yes: bool) -> None:
    """For all at once, before the first is erased."""
    drives = [drive for drive in drives
              if drive["perf/calibrate"] != "running" or
              read_report(drive).get("mode") != "pts"]
    for drive in drives:
        if drive.controllers():
            raise Error(f"a host is connected to {drive.name}",
                        "Disconnect it: pts needs the drive to itself.")
    if drives:
        confirm("pts erases all data of " + listed(
            [f"{drive.name}, on {drive['device_path']}" for drive in drives]),
            yes)


def start(drive: Drive, args: Namespace) -> bool:
    """False if such a run was under way already."""
    if drive["perf/calibrate"] == "running":
        mode = read_report(drive).get("mode", "quick")
        if mode == args.mode:
            note(f"a {mode} run is under way already")
            return False
        if mode == "pts":
            raise Error(f"{drive.name} is in a pts run", "Wait for it, or "
                        f"run: nvmet-cloud calibrate {drive.name} --stop")
    with Undo() as undo:
        if args.mode == "pts":
            if args.round is not None:
                changes.apply_one(drive, Change(
                    "perf/round_ms", str(round(args.round * 1000))), undo)
            if drive["perf/calibrate"] == "running":
                drive["perf/calibrate"] = "stop"
            drive["perf/destroy_data"] = drive.nqn
        drive["perf/calibrate"] = args.mode
    if args.round is not None:
        unsaved.remind([drive], ["perf/round_ms"])
    return True


def watch(drive: Drive) -> None:
    """A terminal gets one line that changes; a log gets a line a round."""
    live, began, last = sys.stderr.isatty(), time.monotonic(), ""
    try:
        while drive["perf/calibrate"] == "running":
            now = read_report(drive)
            line = (f"{now.get('phase', 'starting')}, rounds done: "
                    f"{now.get('rounds', 0)}")
            if mean := int(now.get("mean_ns", 0)):
                line += f", mean {units.show_ns(mean)}"
            if live:
                print(f"\r{time.monotonic() - began:4.0f} s  {line}\x1b[K",
                      end="", file=sys.stderr, flush=True)
            elif line.partition(", mean")[0] != last:
                last = line.partition(", mean")[0]
                note(line)
            time.sleep(POLL_SECONDS)
    finally:
        if live:
            print("\r\x1b[K", end="", file=sys.stderr, flush=True)


def read_result(drive: Drive) -> dict[str, Any]:
    report = read_report(drive)
    rounds, bins = ([[int(cell) for cell in line] for line in drive.lines(key)]
                    for key in ("perf/rounds", "perf/histogram"))
    return {"name": drive.name, "nqn": drive.nqn,
            "status": drive["perf/calibrate"],
            "latency_ns": int(drive["perf/latency_ns"]),
            "bucket": int(drive["perf/bucket"], 0),
            "mode": report.get("mode"), "phase": report.get("phase"),
            "steady": report.get("steady") in ("1", "yes"),
            "samples": int(report.get("samples", 0)),
            **{key: int(report.get(key, 0)) for key in FIGURES},
            "rounds": [{"round": number, "read_mean_ns": read,
                        "tracked_mean_ns": tracked}
                       for number, read, tracked in rounds],
            "histogram": [{"from_ns": low, "below_ns": high, "count": count}
                          for low, high, count in bins]}


def print_result(drive: Drive) -> None:
    report, result = read_report(drive), read_result(drive)
    status, latency = result["status"], result["latency_ns"]
    bucket, steady = drive["perf/bucket"], result["steady"]
    bins = [tuple(row.values()) for row in result["histogram"]]
    mean = units.show_ns(latency) if latency else "not measured"
    say(f"{drive.name}: 4 KiB random read latency {mean}, code {bucket}")
    if not report:
        say("No run since power-on.")
        return
    say(f"{report['mode']} run: {'stopped' if status == 'idle' else status}, "
        f"{report['samples']} reads in {report['rounds']} rounds, "
        f"{'steady' if steady else 'not steady'}")
    if not bins:
        return
    say()
    table([list(FIGURES.values()),
           [units.show_ns(int(report[key])) for key in FIGURES]])
    say()
    most = max(count for _, _, count in bins)
    table([("FROM", "BELOW", "READS", " "), *(
        (units.show_ns(low), units.show_ns(high), count,
         "#" * -(-count * BAR // most)) for low, high, count in bins)])


def calibrate(drive: Drive, args: Namespace) -> None:
    if args.stop:
        drive["perf/calibrate"] = "stop"
    elif not args.report:
        ours = start(drive, args)
        if not args.background:
            try:
                watch(drive)
            except KeyboardInterrupt:
                if ours:
                    drive["perf/calibrate"] = "stop"
                raise
            if (status := drive["perf/calibrate"]) == "failed":
                raise Error(f"the calibration of {drive.name} failed",
                            "Check dmesg and the backing device. A host that "
                            "connects also ends a pts run.")
            if status != "done":
                raise Error(f"the calibration of {drive.name} was stopped",
                            "Run it again.")


def calibrate_command(args: Namespace) -> None:
    if args.round is not None and args.mode != "pts":
        raise Error("only pts has a round time", "Add --mode pts.")
    drives = Chosen(args.drive)
    for drive in drives:
        drive.require_on()
    if args.mode == "pts":
        confirm_erasure(drives, args.yes)
    # In turn, since drives on one disk would measure each other.
    for drive in drives:
        calibrate(drive, args)
        if not args.json:
            print_result(drive)
    if args.json:
        drives.emit([read_result(drive) for drive in drives])

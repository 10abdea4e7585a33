# SPDX-License-Identifier: GPL-2.0
"""list and show."""
import re
import stat
from argparse import ArgumentParser, Namespace

from .. import summary, target, units
from ..console import Error, emit, say, table
from ..drive import Drive, all_drives, find
from ..ports import Ports

WARNINGS = ("spare", "temperature", "reliability", "read-only", "capacitor")


def list_options(parser: ArgumentParser) -> None:
    parser.add_argument("--names", action="store_true",
                        help="print only the names, one a line")


def list_command(args: Namespace) -> None:
    drives = all_drives()
    if args.names and args.json:
        emit([drive.name for drive in drives])
    elif args.names:
        for drive in drives:
            say(drive.name)
    else:
        ports = Ports()
        found = [summary.summarize(drive, ports) for drive in drives]
        if args.json:
            emit(found)
        else:
            summary.print_table(found, ports)


def value(drive: Drive, key: str) -> int | str | None:
    text = drive.get(key)
    if text and key != "firmware/revision" and re.fullmatch("-?[0-9]+", text):
        return int(text)
    return text


def details(drive: Drive, ports: Ports) -> summary.Summary:
    """A drive that is off has only its settings."""
    found = summary.summarize(drive, ports)
    found["settings"] = {key: value(drive, key) for key in drive.settings()}
    if found["status"] == "off":
        return found | dict.fromkeys(
            ("namespaces", "slots", "keys", "faults", "latency", "health"))
    return found | {
        "namespaces": [ns._asdict() for ns in drive.namespaces()],
        "slots": [{"slot": int(slot), "revision": revision,
                   "security_version": int(version),
                   "active": "active" in marks, "next": "next" in marks}
                  for slot, revision, version, *marks
                  in drive.lines("firmware/slots")],
        "keys": [{"number": int(number), "sha256": digest, "status": status}
                 for number, digest, status in drive.lines("firmware/keys")],
        "faults": {"panic": drive["faults/panic"],
                   "armed": drive.armed(),
                   "media": [line for line in drive["faults/media"].split("\n")
                             if line not in ("", "none")]},
        "latency": {"calibration": drive["perf/calibrate"],
                    "mean_ns": drive.number("perf/latency_ns"),
                    "bucket": drive.number("perf/bucket")},
        "health": {key.removeprefix("health/"): value(drive, key)
                   for key in drive.keys(stat.S_IRUSR)
                   if key.startswith("health/")},
    }


def powered_rows(found: summary.Summary) -> list[tuple[str, object]]:
    faults, latency = found["faults"], found["latency"]
    bits = found["health"]["critical_warning"]
    rows: list[tuple[str, object]] = [
        ("Namespace", f"{ns['nsid']}: "
         f"{units.show_size(ns['blocks'] * ns['block_size'])} in "
         f"{ns['block_size']}-byte blocks, "
         f"{units.show_size(ns['used_blocks'] * ns['block_size'])} used, "
         f"{'shared' if ns['shared'] else 'private'}, {ns['status']}")
        for ns in found["namespaces"]]
    rows += [("Firmware slot", f"{slot['slot']}: {slot['revision']}, security "
              f"version {slot['security_version']}"
              f"{', active' * slot['active']}{', next' * slot['next']}")
             for slot in found["slots"]]
    rows += [("Signing key", f"{key['number']}: {key['sha256']}, "
              f"{key['status']}") for key in found["keys"]]
    mean = (units.show_ns(latency["mean_ns"]) if latency["mean_ns"] else
            "not measured")
    return rows + [
        ("Read latency", f"{mean}, code {latency['bucket']:#04x}, "
         f"calibration {latency['calibration']}"),
        ("Warnings", ", ".join(name for bit, name in enumerate(WARNINGS)
                               if bits >> bit & 1) or "none"),
        ("Panic", faults["panic"]),
        ("Armed", " ".join(faults["armed"]) or "none"),
        *(("Media fault", line) for line in faults["media"])]


def print_details(found: summary.Summary, ports: Ports) -> None:
    rows: list[tuple[str, object]] = [
        ("NQN", found["nqn"]), ("Status", found["status"]),
        ("Model", found["model"]), ("Serial", found["serial"]),
        ("Device", found["device"])]
    if found["file"]:
        rows.append(("File", found["file"]))
    rows.append(("State file", found["state"]))
    if found["binding"]:
        rows.append(("Binding", found["binding"]))
    if (pending := found["erase_pending"]) is not None:
        rows.append(("Erasure", f"{found['erase_status'] or 'idle'}, "
                     f"{units.show_size(pending)} pending"))
    elif found["status"] == "off":
        rows.append(("Erasure", "not known until it is on"))
    rows += [("Port", port) for port in ports.of(found["nqn"])]
    rows += [("Admits", host) for host in found["hosts"] or
             ["any host" if found["allow_any_host"] else "no host"]]
    rows += [("Controller", f"{item['cntlid']}: {item['host']}")
             for item in found["controllers"]]
    rows.append(("Connect", found["connect"]))
    table(rows + (powered_rows(found) if found["health"] else []))
    for section in "settings", "health":
        if found[section]:
            say()
            say(section.capitalize())
            table(found[section].items(), indent="  ")


def show_options(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("drive", metavar="DRIVE")
    add("keys", nargs="*", metavar="KEY",
        help="print only these configfs files, such as temperature")
    add("--keys", action="store_true", dest="list_keys",
        help="print the name of every key")


def show_values(drive: Drive, words: list[str], as_json: bool) -> None:
    keys = [drive.resolve(word) for word in words]
    for key in keys:
        if not drive.permits(key, stat.S_IRUSR):
            raise Error(f"{key} is write-only", "Use it with set.")
    if as_json:
        emit({key: value(drive, key) for key in keys})
    elif len(keys) == 1:
        for line in drive[keys[0]].splitlines():
            say(line)
    else:
        table((key, line) for key in keys
              for line in (drive.get(key) or "").split("\n"))


def show_command(args: Namespace) -> None:
    drive = find(args.drive)
    if args.list_keys:
        keys = drive.keys(stat.S_IRUSR | stat.S_IWUSR)
        if args.json:
            emit(keys)
        else:
            table([key] for key in keys)
    elif args.keys:
        show_values(drive, args.keys, args.json)
    else:
        ports = Ports()
        found = details(drive, ports)
        if args.json:
            emit(found)
        else:
            print_details(found, ports)
            target.warn_if_unconfirmed(drive)

# SPDX-License-Identifier: GPL-2.0
"""What list, show and create say of a drive."""
import shlex
from typing import Any

from . import backing, names, units
from .console import table
from .drive import Drive
from .ports import Port, Ports

Summary = dict[str, Any]


def connect_line(port: Port, nqn: str | None, hosts: list[str]) -> str:
    """With no NQN, for every drive that admits the host."""
    words = ["nvme", "connect" if nqn else "connect-all",
             *port.connect_options()]
    if nqn:
        words += ["-n", nqn]
    if hosts and names.local_host() not in hosts:
        words += ["-q", hosts[0]]
    return shlex.join(words)


def summarize(drive: Drive, ports: Ports) -> Summary:
    device, hosts = drive["device_path"], drive.subsystem.hosts()
    own = ports.of(drive.nqn)
    on = drive["enable"] == "1"
    spaces, known = drive.namespaces(), not drive.state_is_unread()
    return {
        "name": drive.name, "nqn": drive.nqn, "status": drive["status"],
        "device": device or None, "file": backing.file_behind(device),
        "state": drive["state_path"] or None, "profile": drive["profile"],
        "serial": drive.subsystem.attribute("serial"),
        "model": drive.subsystem.attribute("model"),
        "firmware": drive.get("firmware/revision") if on else None,
        "size": sum(ns.blocks * ns.block_size for ns in spaces)
        if on else None,
        "used": sum(ns.used_blocks * ns.block_size for ns in spaces)
        if on else None,
        "temperature": drive.number("health/temperature"),
        "percentage_used": drive.number("health/percentage_used")
        if on else None,
        "ports": [port.as_json() for port in own],
        "allow_any_host": drive.subsystem.admits_any(), "hosts": hosts,
        "controllers": [{"cntlid": cntlid, "host": host}
                        for cntlid, host in drive.controllers()],
        "connect": connect_line(own[0], drive.nqn, hosts) if own else None,
        "binding": drive.optional("binding") if known else None,
        "erase_status": drive.optional("erase_status") if known else None,
        "erase_pending": drive.erase_pending(),
    }


def size(count: int | None) -> str | None:
    return None if count is None else units.show_size(count)


def print_table(summaries: list[Summary], ports: Ports) -> None:
    def row(s: Summary) -> list[object]:
        wear = s["percentage_used"]
        return [s["name"], s["status"], size(s["size"]), size(s["used"]),
                s["firmware"], f"{s['temperature']} C",
                None if wear is None else f"{wear}%", len(s["controllers"]),
                ", ".join(map(str, ports.of(s["nqn"]))),
                s["file"] or s["device"]]

    table(["NAME STATUS SIZE USED FIRMWARE TEMP WEAR CONNECTED PORT "
           "BACKING".split(), *map(row, summaries)])

# SPDX-License-Identifier: GPL-2.0
"""Hosts keep their disks through nvmet-cloud stop, restore and upgrade."""
import contextlib
import errno
import json
import os
import signal
import socket
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from unittest import mock

import pytest

from harness.block import pattern, read_direct, write_direct
from harness.rig import ADDRESSES, CLOUD, sh, wait_for
from harness.tcp import connect
from harness.tool import (Tool, after_each_step, configfs, first_answer,
                          older_module)

pytestmark = pytest.mark.kernels("lts")


@pytest.fixture
def tool(rig):
    return Tool(rig)


def module_instance():
    """A number that changes when the module is loaded again."""
    return os.stat("/sys/module/nvmet_cloud").st_ino


@contextlib.contextmanager
def before_loading(action):
    """Runs the action while the drives are down and the module is out."""
    load = configfs.load_module

    def delayed():
        action()
        load()

    with mock.patch.object(configfs, "load_module", delayed):
        yield


def test_no_step_of_stop_or_restore_turns_a_host_away(tool):
    drives = [tool.create(name) for name in "ab"]
    tool("save")
    met = set()
    with after_each_step(lambda: met.update(map(first_answer, drives))):
        tool("stop", "--yes")
        tool("restore")
    assert met == {"disk", "busy", "closed"}


def test_nor_does_a_restore_that_is_interrupted(tool):
    drives = [tool.create(name) for name in "ab"]
    tool("save")
    tool("stop", "--yes")
    before, met = tool.footprint(), set()

    def look():
        answers = set(map(first_answer, drives))
        if "disk" in answers - met:
            signal.raise_signal(signal.SIGINT)
        met.update(answers)

    with after_each_step(look):
        assert tool.run("restore").status == 130
    assert (met, tool.footprint()) == ({"disk", "busy", "closed"}, before)


def test_without_when_off_a_port_is_open_only_while_all_drives_are_on(tool):
    drives = [tool.create(name, "--set", "when_off=wait") for name in "ab"]
    tool("save")
    seen = []

    def look():
        if any(CLOUD.parent.glob("nvmet/ports/*/subsystems/*")):
            seen.append([drive["enable"] for drive in drives])

    with older_module(), after_each_step(look):
        assert tool.json("show", "a")["binding"] is None
        tool("stop", "--yes")
        assert "has no when_off" in tool.run("restore").err
    assert seen == [["1", "1"]] * 3


@pytest.mark.parametrize("transport", ["tcp", "rdma"])
def test_a_mounted_busy_disk_lives_through_an_upgrade(rig, tool, transport):
    if transport == "rdma":
        rig.stock(transport="rdma")  # It sets up the soft RDMA device.
    where = "--transport", transport, "--address", ADDRESSES[transport]
    hosts = [rig.connect(tool.create(name, *where)) for name in "ab"]
    disks = [host.ns() for host in hosts]
    folder, idle = rig.mount(disks[0]), os.open(disks[1], os.O_RDWR)
    rig.callback(os.close, idle)
    loaded, leaving, written = module_instance(), threading.Event(), []

    def write():
        file = os.open(folder / "log", os.O_WRONLY | os.O_CREAT | os.O_SYNC)
        with open(file, "wb", 0) as log:
            while not leaving.wait(0.01):
                log.write(data := pattern(4096, len(written)))
                written.append(data)

    def progress():
        goal = len(written) + 5
        wait_for(lambda: len(written) >= goal or writer.done(), "writes")

    def until_each_host_has_retried():
        def attempts():
            return sh("dmesg").stdout.count("Failed reconnect attempt")

        assert not CLOUD.exists()
        goal = attempts() + len(hosts)
        wait_for(lambda: attempts() >= goal, "the hosts to retry")

    with ThreadPoolExecutor() as pool:
        writer = pool.submit(write)
        try:
            progress()
            with before_loading(until_each_host_has_retried):
                assert tool("upgrade") == "a: restored\nb: restored\n"
            progress()
        finally:
            leaving.set()
    writer.result()
    assert module_instance() != loaded
    assert read_direct(folder / "log", 0, 4096 * len(written)) == b"".join(
        written)
    os.pwrite(idle, b"still open", 0)
    os.fsync(idle)
    assert (tool.folder / "b.img").read_bytes().startswith(b"still open")
    assert [host.ns() for host in hosts] == disks


def test_upgrade_brings_back_what_runs_and_not_what_was_saved(rig, tool):
    tool.create("gone")
    tool("save")
    tool("delete", "gone", "--yes")
    drive = tool.create("a", "--set", "host_admin=monitor", device=rig.loop())
    tool.create("b", "--set", "when_off=wait", "--set", "enable=0")
    host = rig.connect(tool.create("c", "--transport", "loop"))
    saved, running = tool.config.read_text(), tool.json("save", "-")
    assert "Loop hosts of c will lose" in tool.fails("upgrade")
    assert host.ns() and drive["health/power_cycles"] == "1"
    with before_loading(lambda: signal.raise_signal(signal.SIGINT)):
        assert tool.run("upgrade", "--yes").status == 130
    assert tool.json("save", "-") == running
    assert (drive["health/power_cycles"], drive["health/unsafe_shutdowns"]) \
        == ("2", "0")
    assert list(tool.config.parent.iterdir()) == [tool.config]
    assert tool.config.read_text() == saved


def test_a_port_that_cannot_close_stops_upgrade_and_makes_stop_warn(rig, tool):
    stock = rig.stock(rig.loop())
    drive = tool.create("disk", "--port", stock.ports["tcp"])
    host, loaded = rig.connect(drive), module_instance()
    write_direct(host.ns(), 0, pattern(4096))
    error = tool.fails("upgrade", "--yes")
    assert f"also serves {stock.nqn}" in error and "port of their own" in error
    assert (module_instance(), host["state"]) == (loaded, "live")
    assert drive["health/power_cycles"] == "1"
    assert read_direct(host.ns(), 0, 4096) == pattern(4096)

    assert "disk will lose their disks" in tool.run("stop", "--yes").err
    wait_for(lambda: not host.sysfs.exists(), "the host to give up")


def test_upgrade_takes_down_no_drive_if_one_could_not_return(rig, tool):
    client = connect(rig, tool.create("a"))
    tool.create("b")
    (tool.folder / "b.img").unlink()
    assert "b could not come back" in tool.fails("upgrade", "--yes")
    client.read(0)


def test_a_second_upgrade_ends_one_that_failed_midway(rig, tool):
    good, bad = tool.create("a"), tool.create("b")
    host = rig.connect(bad)
    disk, running = host.ns(), tool.json("save", "-")
    write_direct(disk, 0, pattern(4096))
    recovery = tool.config.with_name("upgrade.json")

    broken = Path("/etc/modprobe.d/0-broken.conf")
    rig.callback(sh, "modprobe nvmet-cloud")
    rig.callback(broken.unlink, missing_ok=True)
    broken.write_text("install nvmet_cloud false\n")
    assert str(recovery) in tool.fails("upgrade")
    assert json.loads(recovery.read_text()) == running
    broken.unlink()

    state = bad.state.read_bytes()
    bad.state.write_bytes(b"damaged" * 1000)
    assert "brings back a, b" in tool.fails("upgrade")
    assert str(recovery) in tool.fails("upgrade", "--yes", status=3)
    assert (first_answer(good), first_answer(bad)) == ("disk", "busy")

    bad.state.write_bytes(state)
    tool("upgrade", "--yes")
    assert tool.json("save", "-") == running and not recovery.exists()
    assert read_direct(disk, 0, 4096) == pattern(4096)


def test_the_drives_return_when_the_module_cannot_be_unloaded(rig, tool):
    drive, loaded = tool.create(), module_instance()
    with (open(drive.path / "status"),
          mock.patch("nvmet_cloud.configfs.UNLOAD_SECONDS", 0)):
        assert "the old module stays" in tool.fails("upgrade")
    assert (module_instance(), first_answer(drive)) == (loaded, "disk")


def test_stop_and_restore_work_when_hosts_cannot_be_made_to_wait(tool):
    drive, write = tool.create(), configfs.write
    tool("save")

    def without_the_connect_hook(path, value):
        write(path, "refused" if value == "wait" else value)

    with mock.patch.object(configfs, "write", without_the_connect_hook):
        tool("stop", "--yes")
        tool("restore")
    assert first_answer(drive) == "disk"
    assert drive["health/unsafe_shutdowns"] == "0"


def test_hosts_wait_for_a_drive_whose_image_is_still_in_use(rig, tool):
    good, held = tool.create("a"), tool.create("b")
    host, running = rig.connect(held), tool.json("save", "-")
    write_direct(disk := host.ns(), 0, pattern(4096))
    with (open(held.device, "rb"),
          mock.patch("nvmet_cloud.backing.DETACH_SECONDS", 1)):
        assert "is in use" in tool.fails("upgrade", status=3)
        assert (first_answer(good), first_answer(held)) == ("disk", "busy")
        assert "b off" in " ".join(tool("list").split())
    wait_for(lambda: len(tool.footprint()[2]) == 1, "the loop device to go")
    tool("upgrade", "--yes")
    assert tool.json("save", "-") == running
    assert read_direct(disk, 0, 4096) == pattern(4096)


def test_a_drive_whose_port_cannot_open_again_keeps_all_its_ports(rig, tool):
    drive, running = tool.create(), tool.json("save", "-")
    squatter = rig.enter_context(socket.socket())
    squatter.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)

    def take_the_port():
        squatter.bind((ADDRESSES["tcp"], drive.ports["tcp"]))
        squatter.listen()

    with before_loading(take_the_port):
        assert "cannot listen" in tool.fails("upgrade")
    assert (drive["status"], drive["when_off"]) == ("off", "wait")
    squatter.close()
    tool("upgrade", "--yes")
    assert tool.json("save", "-") == running


def test_an_upgrade_that_was_killed_as_ports_closed_opens_them_again(tool):
    drive, running = tool.create(), tool.json("save", "-")
    tool.config.parent.mkdir()
    tool("save", tool.config.with_name("upgrade.json"))
    for link in CLOUD.parent.glob(f"nvmet/ports/*/subsystems/{drive.nqn}"):
        link.unlink()
    tool("upgrade", "--yes")
    assert tool.json("save", "-") == running


def test_the_drives_return_when_one_cannot_be_taken_down(tool):
    drives, rmdir = [tool.create(name) for name in "ab"], os.rmdir

    def refusing(path):
        if path == str(drives[1].path):
            raise OSError(errno.EBUSY, "busy", path)
        rmdir(path)

    with mock.patch.object(os, "rmdir", refusing):
        assert "the old module stays" in tool.fails("upgrade")
    assert list(map(first_answer, drives)) == ["disk"] * 2


def test_upgrade_does_not_bring_back_a_drive_that_was_deleted_since(tool):
    bad = tool.create()
    with before_loading(lambda: bad.state.write_bytes(b"damaged" * 1000)):
        tool.fails("upgrade")
    tool("delete", "disk", "--yes")
    assert tool("upgrade", "--yes") == ""
    assert not list(tool.config.parent.iterdir())


def test_upgrade_refuses_a_name_that_now_leads_to_another_disk(rig, tool):
    link = rig.folder / "link"
    link.symlink_to(rig.loop())
    client = connect(rig, tool.create(device=link))
    link.unlink()
    link.symlink_to(rig.loop())
    assert "no longer leads" in tool.fails("upgrade", "--yes")
    client.read(0)

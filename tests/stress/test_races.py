# SPDX-License-Identifier: GPL-2.0
"""The operator and several hosts act at once. Nothing may hang or upset the
kernel, and each acknowledged write stays."""
import contextlib
import errno
import threading
import time
from random import Random

import pytest

from harness.block import TRACING, read_direct, write_direct
from harness.ledger import stamp, unstamp
from harness.manager import Manager
from harness.nvme import Admin, Io, NvmeError, Passthru, firmware_image, lbas
from harness.rig import HOSTNQN, MIB, put, sh, wait_for
from harness.soak import rounds

# What a host may meet when the drive goes away; a timeout is not among them.
DISTURBED = (NvmeError, ConnectionError)
DEPTH = 8
# Linux's loop host deadlocks by itself when its reset fails, as one does that
# meets a power-off. So those two never overlap.
STAYS_ON = threading.Lock()


class Crowd:
    """Threads that each repeat a job, until the block ends."""

    def __init__(self, seed, *jobs):
        self.errors, self.over, self.laps = [], False, [0] * len(jobs)
        self.threads = [threading.Thread(
            target=self.repeat, args=(i, job, Random(f"{seed} {i}")),
            daemon=True) for i, job in enumerate(jobs)]

    def repeat(self, index, job, random):
        try:
            while not self.over:
                try:
                    for _ in job(random):
                        self.laps[index] += 1
                        if self.over:
                            break
                except DISTURBED:
                    time.sleep(0.05)
        except BaseException as error:
            self.errors.append(error)

    def progress(self):
        """Until each job has got something done"""
        before = list(self.laps)
        wait_for(lambda: self.errors or all(
            now > then for now, then in zip(self.laps, before)), "the hosts")
        if self.errors:
            raise self.errors[0]

    def __enter__(self):
        for thread in self.threads:
            thread.start()
        return self

    def __exit__(self, kind, *exception):
        self.over = True
        for thread in self.threads:
            thread.join(180)
            assert not thread.is_alive(), "a host hangs"
        if self.errors:
            raise self.errors[0]


class Writer:
    """Keeps writes in flight on namespace 1, and at times just hangs up. An
    abandoned write may land late, so no block is written twice in a while."""

    def __init__(self, drive, blocks):
        self.drive, self.blocks = drive, blocks
        self.count, self.acknowledged = 0, {}

    def __call__(self, random):
        with Manager(self.drive, hostnqn=HOSTNQN) as host:
            self.check(host, list(self.acknowledged)[-DEPTH:])
            for _ in range(random.randrange(2, 30)):
                for block, value, pending in self.start(host):
                    pending.wait().check()
                    self.acknowledged[block] = value
                yield
            self.start(host)

    def start(self, host):
        started = []
        for _ in range(DEPTH):
            self.count += 1
            block = self.count % self.blocks
            self.acknowledged.pop(block, None)
            started.append((block, self.count, host.queues[1].submit(
                Io.WRITE, 1, stamp(self.count), **lbas(block, 1))))
        return started

    def check(self, host, blocks):
        for block in blocks:
            assert unstamp(host.read(block)) == self.acknowledged[block]


def administrator(drive):
    """Works on every namespace but the first, and leaves commands running."""
    def job(random):
        with Manager(drive, hostnqn=HOSTNQN + "-admin") as host:
            def churn():
                for nsid in host.ns_list(cns=0x10, after=1):
                    host.delete_ns(nsid)
                nsid = host.create_ns(1024, shared=True)
                host.attach(nsid)
                for at in range(0, 1024, 128):
                    host.queues[1].submit(Io.WRITE, nsid, bytes(4096),
                                          **lbas(at, 8))
                host.start_format(nsid, random.randrange(2))

            for _ in range(random.randrange(1, 20)):
                random.choice([
                    host.aer, host.id_ctrl, host.cloud_smart, host.telemetry,
                    host.reset, churn, churn,
                    lambda: host.queues[0].submit(Admin.SELF_TEST, 1, cdw10=1),
                    lambda: host.fw_download(bytes(8192)),
                    lambda: host.fw_update(firmware_image("race"), 2, 1),
                    lambda: host.set_feature(0x04, 360, save=True),
                ])()
                yield
    return job


def loop_host(rig, drive):
    """The loop transport calls the module from the block layer itself."""
    def job(random):
        host = None
        try:
            with contextlib.suppress(OSError):
                host = rig.connect(drive, "loop", nr_io_queues=1)
                for _ in range(random.randrange(1, 20)):
                    Passthru(host).smart()
                    for device in host.namespaces().values():
                        read_direct(device, 0, 65536)
                    yield
                # Linux's host warns, with stock nvmet too, if its scan adds a
                # namespace during a reset.
                if host.namespaces():
                    with STAYS_ON:
                        put(host.sysfs / "reset_controller", 1)
        finally:
            if host:
                with contextlib.suppress(OSError):
                    host.disconnect()
    return job


def stock_host(device):
    def job(random):
        data = random.randbytes(4096)
        write_direct(device, 0, data)
        assert read_direct(device, 0, 4096) == data
        yield
        time.sleep(0.01)
    return job


def watcher(drive):
    def job(random):
        try:
            drive[random.choice(["status", "controllers", "namespaces",
                                 "health/nuse", "firmware/slots",
                                 "perf/report", "faults/media"])]
        except OSError as error:
            assert error.errno in (errno.ENOENT, errno.ENODEV), error
        yield
        time.sleep(0.02)
    return job


def disturbances(drive):
    def remake(meanwhile=lambda: None):
        with STAYS_ON:
            drive.path.rmdir()
            meanwhile()
            drive.path.mkdir()
            drive["device_path"] = drive.device
            drive["state_path"] = drive.state
            drive["enable"] = 1

    def reload():
        wait_for(lambda: not sh("rmmod nvmet-cloud", check=False).returncode,
                 "rmmod")
        sh("modprobe nvmet-cloud")

    def off_and_on():
        with STAYS_ON:
            drive["enable"] = 0
            drive["enable"] = 1

    def subsystem_reset():
        with contextlib.suppress(*DISTURBED), Manager(drive, 0) as host:
            host.subsystem_reset()

    def panic():
        drive["faults/inject"] = "cpu_hang"
        drive["recover"] = 1

    return [remake, lambda: remake(reload), off_and_on, subsystem_reset, panic,
            lambda: put(drive.path / "power_cycle", "sudden"),
            lambda: put(drive.path / "power_cycle", "graceful")]


@pytest.mark.alone
@rounds(7, 700)
def test_power_removal_resets_and_unloading_race_with_hosts(rig, run):
    drive = rig.drive(rig.loop(8 * MIB))
    rig.export(drive, "loop")
    with Manager(drive) as host:
        host.partition(8192, shared=True)
    stock = rig.connect(rig.stock(rig.loop(MIB), "loop")).ns()
    writer, actions = Writer(drive, 8192), disturbances(drive)

    with Crowd(run.seed, writer, administrator(drive), loop_host(rig, drive),
               stock_host(stock), watcher(drive)) as crowd:
        for number in run:
            crowd.progress()
            if number % len(actions) == 0:
                run.random.shuffle(actions)
            time.sleep(run.random.random() / 10)
            actions[number % len(actions)]()
        crowd.progress()

    with Manager(drive) as host:
        data = host.contents()
    for block, value in writer.acknowledged.items():
        assert unstamp(data[block * 512:][:512]) == value, block
    print(f"{writer.count} writes, {crowd.laps[1]} admin commands")


@pytest.mark.alone
@pytest.mark.smoke
def test_nvmets_tracepoints_may_be_on(rig):
    put(TRACING / "events/nvmet/enable", 1)
    rig.callback(put, TRACING / "events/nvmet/enable", 0)
    with Manager(rig.drive()) as host:
        host.id_ctrl()
        host.read(0)
    assert "nvmet_req_complete" in (TRACING / "trace").read_text()

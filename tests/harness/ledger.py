# SPDX-License-Identifier: GPL-2.0
"""A workload that notes what the drive has promised, and the check that the
promises were kept after the power failed."""
import json
import os
import struct
import threading
from random import Random

from .manager import Manager
from .nvme import FUA, SAVED, Io, NvmeError, firmware_image, lbas, number
from .rig import wait_for

DATA_BLOCKS, STRIDE = 24, 67
THRESHOLD, PERFORMANCE, ATTRIBUTE = 0x04, 0x1C, 0xC1


class Ledger:
    """For each name, the values that the drive may have. Each change is in
    the file, if there is one, before it takes effect here."""

    def __init__(self, path=None):
        self.allowed, self.fd = {}, None
        if path:
            self.fd = os.open(path, os.O_RDWR | os.O_CREAT | os.O_APPEND |
                              os.O_SYNC)
            with open(path) as file:
                for line in file:
                    if line.endswith("]]\n"):
                        self.allowed.update([json.loads(line)])
            os.ftruncate(self.fd, 0)

    def allow(self, name, values):
        if self.fd is not None:
            os.write(self.fd, f"{json.dumps([name, values])}\n".encode())
        self.allowed[name] = values

    def attempt(self, name, value):
        self.allow(name, [*self.allowed[name], value])

    def settle(self, name):
        self.allow(name, self.allowed[name][-1:])

    def change(self, name, value, command, *args, **options):
        self.attempt(name, value)
        command(*args, **options)
        self.settle(name)

    def check(self, found):
        """What was found is the truth from here on."""
        lost = {name: (found[name], values)
                for name, values in self.allowed.items()
                if found[name] not in values}
        assert not lost, f"found, and allowed: {lost}"
        for name, value in found.items():
            self.allow(name, [value])


def stamp(value, size=512):
    return struct.pack("<Q", value) * (size // 8)


def unstamp(data):
    value = number(data, 0, 8)
    return value if data == stamp(value, len(data)) else data.hex()


def end_block(host, opcode, lbaf, lba, value=0):
    """Moves a block of namespace 2, whatever its format."""
    size = 4096 if lbaf else 512
    return host.io(opcode, 2, stamp(value, size), **lbas(lba, 1, FUA)).check()


def observe(drive, host):
    """Namespace 1 holds the data. Namespace 2 comes and goes: it is [bytes,
    format, attached, first block, last block], or []."""
    wait_for(lambda: "formatting" not in drive["namespaces"], "the format")
    slots = host.get_log(0x03, 24)
    found = {f"block {i}": unstamp(host.read(i * STRIDE))
             for i in range(DATA_BLOCKS)}
    found.update(
        threshold=host.get_feature(THRESHOLD, SAVED).result & 0xFFFF,
        attribute=unstamp(host.get_feature(PERFORMANCE, SAVED, ATTRIBUTE,
                                           4096).data[32:]),
        firmware=[host.id_ctrl().fr, slots[16:].decode().strip(" \0")],
        unsafe_shutdowns=host.smart().unsafe_shutdowns, namespace=[])
    if 2 in host.ns_list(cns=0x10):
        attached = 2 in host.ns_list()
        if not attached:
            host.attach(2)
        ns = host.id_ns(2)
        found["namespace"] = [
            ns.nsze * (4096 if ns.flbas else 512), ns.flbas, attached,
            *(unstamp(end_block(host, Io.READ, ns.flbas, lba).data)
              for lba in (0, ns.nsze - 1))]
        if not attached:
            host.detach(2)
    return found


def audit(drive, ledger):
    """After a power-on. The power is to fail once before the next audit."""
    with Manager(drive) as host:
        if not ledger.allowed:
            host.partition(DATA_BLOCKS * STRIDE, shared=True)
        found = observe(drive, host)
    ledger.check(found)
    ledger.allow("unsafe_shutdowns", [found["unsafe_shutdowns"] + 1])


def write_data(host, ledger, random):
    unflushed = set()
    while True:
        block, value = random.randrange(DATA_BLOCKS), random.getrandbits(48)
        name, fua = f"block {block}", random.random() < 0.2
        ledger.attempt(name, value)
        host.write(block * STRIDE, stamp(value), control=FUA * fua)
        unflushed.add(name)
        if fua:
            ledger.settle(name)
        elif random.random() < 0.1:
            host.flush()
            while unflushed:
                ledger.settle(unflushed.pop())
        yield


def change_namespace(host, ledger, random):
    def step(value, *command):
        ledger.change("namespace", value, *command)

    now, = ledger.allowed["namespace"]
    if not now:
        size = random.randrange(2, 512) * 4096
        return step([size, 0, False, 0, 0], host.create_ns, size // 512)
    size, lbaf, attached, first, last = now
    value, action = random.getrandbits(48), random.random()
    if not attached:
        step([size, lbaf, True, first, last], host.attach, 2)
    elif not first:
        step([size, lbaf, True, value, last], end_block, host, Io.WRITE, lbaf,
             0, value)
    elif not last:
        step([size, lbaf, True, first, value], end_block, host, Io.WRITE, lbaf,
             size // (4096 if lbaf else 512) - 1, value)
    elif action < 0.6:
        lbaf = random.randrange(2)
        step([size, lbaf, True, 0, 0], host.format, 2, lbaf,
             random.randrange(3))
    elif action < 0.7:
        step([size, lbaf, False, first, last], host.detach, 2)
    else:
        step([], host.delete_ns, 2)


def administer(host, ledger, random):
    while True:
        kind, value = random.randrange(7), random.randrange(400, 60000)
        if kind == 0:
            ledger.change("threshold", value, host.set_feature, THRESHOLD,
                          value, save=True)
        elif kind == 1:
            ledger.change("attribute", value, host.set_feature, PERFORMANCE,
                          ATTRIBUTE, save=True,
                          data=struct.pack("<16s14xH", b"ledger", 4064) +
                          stamp(value, 4064))
        elif kind == 2:
            ledger.change("firmware", [str(value)] * 2, host.fw_update,
                          firmware_image(str(value)), slot=2, action=3)
        else:
            change_namespace(host, ledger, random)
        yield


class Workload:
    """Two hosts' threads. Each ends at its first failure, which is an error
    unless `power_is_off` was set before."""

    def __init__(self, drive, ledger, seed):
        self.power_is_off, self.errors, self.steps = False, [], [0, 0]
        self.threads = [
            threading.Thread(target=self.work, daemon=True, args=(
                i, Manager(drive), job, ledger, Random(f"{seed} {i}")))
            for i, job in enumerate([write_data, administer])]
        for thread in self.threads:
            thread.start()

    def work(self, index, host, job, ledger, random):
        with host:
            try:
                for _ in job(host, ledger, random):
                    self.steps[index] += 1
            except Exception as error:
                if not self.power_is_off or not isinstance(
                        error, (NvmeError, ConnectionError)):
                    self.errors.append(error)

    def join(self):
        for thread in self.threads:
            thread.join()
        if self.errors:
            raise self.errors[0]

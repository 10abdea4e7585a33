# SPDX-License-Identifier: GPL-2.0
"""State files that are old, torn, cut short or forged."""
import errno
import lzma
import os
import re
import struct
from collections import Counter

import pytest

from harness.fuzz_commands import FEATURES, LOG_SIZES, Generator
from harness.manager import Manager
from harness.nvme import SAVED, Admin, number
from harness.soak import rounds
from harness.state_file import (COPIES, DEVICE_SIZE, FIXTURES, HEADER, MAPS,
                                SIZE, VERSION, check_furnished, furnish,
                                record_of, seal)


@pytest.fixture
def furnished(rig, drive):
    """The other drive keeps the hooks in place, which saves time."""
    return furnish(rig)


def opens(drive, file):
    """A file that is refused must be left as it is."""
    drive.state.write_bytes(file)
    try:
        drive["enable"] = 1
    except OSError as error:
        # Forged: a drive larger than the device
        assert error.errno in (errno.EUCLEAN, errno.ENOSPC)
        assert drive["status"] == "off"
        unchanged = drive.state.read_bytes() == file
        assert unchanged
        return False
    return True


@pytest.mark.smoke
def test_a_file_of_each_format_version_opens(rig, drive):
    newest = number(drive.state.read_bytes(), VERSION, 4)
    old = rig.drive(rig.loop(DEVICE_SIZE), on=False)
    for version in range(1, newest + 1):
        packed = (FIXTURES / f"state-v{version}.xz").read_bytes()
        assert opens(old, lzma.decompress(packed))
        check_furnished(old)
        old["enable"] = 0


def test_a_file_cut_short_opens_whole_or_not_at_all(furnished):
    file, verdicts = furnished.state.read_bytes(), set()
    size = len(record_of(file))
    for length in (1, HEADER, size - 1, size, COPIES[1] + size, MAPS + 1,
                   *range(MAPS + 4096, len(file), 8192), len(file) - 1):
        verdicts.add(verdict := opens(furnished, file[:length]))
        if verdict:
            check_furnished(furnished)
            furnished["enable"] = 0
    assert verdicts == {False, True}


def test_a_file_cut_short_while_on_is_written_anew(furnished):
    furnished["enable"] = 1
    os.truncate(furnished.state, 100)
    furnished["enable"] = 0
    furnished["enable"] = 1
    check_furnished(furnished)


@rounds(6, 1000)
def test_a_torn_save_leaves_the_old_state_or_the_new(furnished, run):
    def facts():
        with Manager(furnished, 0) as host:
            return host.get_feature(0x04, SAVED).result, host.id_ns().nuse

    old = furnished.state.read_bytes()
    furnished["enable"] = 1
    furnished["recover"] = 1
    with Manager(furnished) as host:
        host.write(512, bytes(4096))
        host.set_feature(0x04, 346, save=True)
    furnished["enable"] = 0
    new = furnished.state.read_bytes()
    old = old.ljust(len(new), b"\0")
    changed = [at for at in range(0, len(new), 512)
               if old[at:at + 512] != new[at:at + 512]]
    # Each copy's maps have a directory and a leaf for each of two maps.
    first = [at for at in changed
             if at < COPIES[1] or MAPS <= at < MAPS + 4 * 4096]
    second = sorted(set(changed) - set(first))

    for lap in run:
        done, torn = [([], first), (first, second)][lap % 2]
        file = bytearray(old)
        for at in done + run.random.sample(torn,
                                           run.random.randrange(len(torn))):
            file[at:at + 512] = new[at:at + 512]
        assert opens(furnished, file)
        assert facts() == ((346, 32) if done else (345, 24))
        furnished["enable"] = 0


def forge(file, random):
    """Both copies get the same changes, and valid checksums."""
    record = record_of(file)
    # Long runs of zeros are the unused parts of tables.
    places = [at for part in re.finditer(rb"\0{0,24}[^\0]+\0{0,24}", record)
              for at in range(*part.span()) if at >= SIZE]
    for _ in range(random.choice([1, 1, 2, 4])):
        at, width = random.choice(places), random.choice([1, 1, 1, 2, 4, 8])
        value = number(record, at, width)
        value = random.choice([0, 1, 2, -1, value + 1, value - 1, value * 2,
                               value ^ 1 << random.randrange(8 * width),
                               DEVICE_SIZE, random.getrandbits(64)])
        record[at:at + width] = (value % 256**width).to_bytes(width, "little")
    if random.random() < 0.1:
        at = random.choice(places[HEADER:])
        record[at:at + random.randrange(40)] = bytes(random.randrange(40))
        struct.pack_into("<I", record, SIZE, len(record))
    seal(record)
    forged = bytearray(file)
    for copy in COPIES:
        forged[copy:copy + len(record)] = record
    return forged


def exercise(drive, generator):
    for name in ("status", "namespaces", "firmware/slots", "firmware/keys",
                 "faults/media", "faults/panic", "perf/attribute",
                 "perf/bucket", "smbus/data"):
        (drive.path / name).read_bytes()
    with Manager(drive) as host:
        admin, io = host.queues
        sent = [admin.submit(Admin.GET_LOG, length=size,
                             cdw10=lid | (size // 4 - 1) << 16)
                for lid, size in LOG_SIZES.items()]
        sent += [admin.submit(Admin.IDENTIFY, nsid, length=4096)
                 for nsid in range(1, 5)]
        sent += [admin.submit(Admin.GET_FEATURES, cdw10=fid)
                 for fid in FEATURES[:6]]
        for queue, make in [(io, generator.io), (admin, generator.admin)] * 6:
            opcode, fields = make()
            if (queue, opcode) != (admin, Admin.AER):
                sent.append(queue.submit(opcode, **fields))
        for command in sent:
            command.wait()


@rounds(15, 3000, ["debug"])
def test_a_forged_file_is_refused_or_makes_a_working_drive(furnished, run):
    file, verdicts = furnished.state.read_bytes(), Counter()
    generator = Generator(run.random)
    for _ in run:
        verdicts[verdict := opens(furnished, forge(file, run.random))] += 1
        if verdict:
            exercise(furnished, generator)
            # What the drive has saved, it must read.
            furnished["enable"] = 0
            furnished["enable"] = 1
            furnished["enable"] = 0
    print(f"{verdicts[True]} opened, {verdicts[False]} were refused")
    assert verdicts[True] and verdicts[False]

# SPDX-License-Identifier: GPL-2.0
"""Damaged firmware containers, judged by Documentation/firmware-format.md."""
import hashlib
import re
import struct
import time
import zlib
from collections import Counter

import pytest

from harness.kmsg import module_log
from harness.nvme import ALL, Admin, Status, firmware_image
from harness.rig import sh
from harness.signer import Signer
from harness.soak import rounds
from harness.tcp import connect

HEADER = struct.Struct("<8sII8sQ32sI56sI")
PAYLOAD_LENGTH, DIGEST, SIGNATURE_LENGTH, CRC = 12, 32, 64, 124
SLOT, REPLACE = 2, 0


def revision_of(image):
    """None unless the container is valid"""
    if len(image) < HEADER.size:
        return None
    magic, version, payload, revision, _, digest, signature, reserved, crc = \
        HEADER.unpack_from(image)
    end = HEADER.size + payload + signature
    valid = (magic == b"NVMETCFW" and version == 1 and not any(reserved) and
             re.fullmatch(rb"[!-~]+ *", revision) and
             crc == zlib.crc32(image[:CRC]) and signature <= 16384 and
             end <= len(image) and not image[end:].strip(b"\0\xff") and
             digest == hashlib.sha256(image[HEADER.size:][:payload]).digest())
    return revision if valid else None


def damaged(random):
    size = random.choice([0, 1, 55, 64, 3968, 3972, 9000, 20000])
    image = bytearray(firmware_image(f"r{random.randrange(10**6)}",
                                     payload=random.randbytes(size)))
    for _ in range(random.randrange(3)):
        kind = random.randrange(5)
        if kind == 0:
            image[random.randrange(HEADER.size)] = random.choice(
                [0, 0x20, 0x21, 0x7E, 0x7F, 0xFF, random.randrange(256)])
        elif kind == 1:
            struct.pack_into(
                "<I", image, random.choice([PAYLOAD_LENGTH, SIGNATURE_LENGTH]),
                random.choice([0, 1, size - 1, size + 1, size + 4, 16384,
                               16385, 1 << 31, -1, -128, -size, -128 - size])
                & ALL)
        elif kind == 2:
            image[random.randrange(len(image))] ^= 1 << random.randrange(8)
        else:
            image += random.choice([b"\0", b"\xff", b"\xff\0", b"\0\0\0\1"]) \
                * random.choice([4, 4096])
    # Seal it again, so that the checks behind the checksums are reached.
    if random.random() < 0.5:
        payload, = struct.unpack_from("<I", image, PAYLOAD_LENGTH)
        image[DIGEST:DIGEST + 32] = hashlib.sha256(
            image[HEADER.size:][:payload]).digest()
    if random.random() < 0.9:
        struct.pack_into("<I", image, CRC, zlib.crc32(image[:CRC]))
    if random.random() < 0.1:
        del image[random.choice([4, 8, 64, 124, 128, 132, 4096]):]
    return bytes(image)


def commit(host, image, random):
    """The pieces go in any order, but for the one that starts a download."""
    rest = list(range(8192, len(image), 8192))
    for at in [0, *random.sample(rest, len(rest))]:
        host.fw_download(image[at:at + 8192], at)
    return host.admin(Admin.FW_COMMIT, cdw10=SLOT | REPLACE << 3).status


def in_slot(host):
    return host.get_log(0x03, 8, offset=8 * SLOT)


@rounds(100, 20000, ["debug"])
def test_exactly_the_valid_containers_commit(rig, drive, run):
    host = connect(rig, drive, io_queues=0)
    held, verdicts = bytes(8), Counter()
    for _ in run:
        image = damaged(run.random)
        revision = revision_of(image)
        assert commit(host, image, run.random) == \
            (Status.SUCCESS if revision else Status.FW_IMAGE), image[:128]
        held = revision or held
        assert in_slot(host) == held
        verdicts[bool(revision)] += 1
    assert verdicts[True] and verdicts[False]


@pytest.mark.alone
@rounds(8, 2000, ["debug"])
def test_no_signature_passes_for_another_image(rig, drive, run):
    key = rig.folder / "key"
    sh(["openssl", "genrsa", "-out", key, "1024"])
    signer = Signer(key, "vendor", 1)
    drive["firmware/trust"] = signer.pem
    host, random = connect(rig, drive, io_queues=0), run.random
    genuine = signer.image("signed")
    assert commit(host, genuine, random) == Status.SUCCESS

    def forge(head):
        signature = bytearray(signer.sign(genuine[:64]))
        for _ in range(random.randrange(4)):
            # The structure is at the front; the rest is one number.
            at = random.randrange(min(len(signature), 110))
            signature[at:at + random.choice([1, 1, 1, 0, 2])] = random.choice([
                bytes([signature[at] ^ 1 << random.randrange(8)]), b"\0",
                b"\x80", b"\x84\xff\xff\xff\xff", b"\x30\x80" * 20])
        return bytes(signature[:random.choice([None] * 9 + [1, 30, -1])])

    start = time.monotonic()
    with module_log("") as lines:
        for _ in run:
            assert commit(host, firmware_image("forged", sign=forge),
                          random) == Status.FW_IMAGE
    assert in_slot(host) == b"signed  "
    assert len(lines) <= 10 + 10 * (time.monotonic() - start), lines[:20]

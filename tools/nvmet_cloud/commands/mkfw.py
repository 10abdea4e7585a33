# SPDX-License-Identifier: GPL-2.0
"""Writes the container of Documentation/firmware-format.md."""
import hashlib
import os
import struct
import zlib
from argparse import ArgumentParser, ArgumentTypeError, Namespace

from .. import files, units
from ..console import Error, emit, say

HEADER_SIZE = 128
MAX_SIZE = 32 << 20
MAX_SIGNATURE = 16 << 10
# An ECDSA signature's length varies by a few bytes from one run to the next.
SIGNATURE_SLACK = 16


def revision(text: str) -> str:
    if not (1 <= len(text) <= 8 and all("!" <= c <= "~" for c in text)):
        raise ArgumentTypeError(
            f"{text!a} is not 1 to 8 ASCII characters without spaces")
    return text


def mkfw_options(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("--revision", required=True, type=revision, metavar="REV",
        help="what Identify shows: 1 to 8 ASCII characters")
    add("--security-version", type=units.between(0, 2**64 - 1), default=0,
        metavar="N", help="a drive refuses to go to a lower one (default 0)")
    add("--size", type=units.size, default=64 << 10, metavar="BYTES",
        help="of the whole file: a multiple of 4, up to 32M (default 64K)")
    add("--key", metavar="FILE", help="sign with this PEM private key")
    add("--cert", metavar="FILE", help="the key's PEM certificate")
    add("-o", "--output", required=True, metavar="FILE",
        help="the image to write")


def read_pem(path: str) -> str:
    """openssl reads neither UTF-16 nor lines that end in a bare CR."""
    try:
        return files.read_text(path)
    except Error as error:
        raise Error(error.cause, "Give a PEM file; 'openssl pkey' and "
                    "'openssl x509' convert DER.") from None


def sign(message: bytes, key: str, cert: str) -> bytes:
    import subprocess
    try:
        # In memory, so that no copy of the key reaches a disk
        with (open(os.memfd_create("key"), "wb", 0) as key_file,
              open(os.memfd_create("cert"), "wb", 0) as cert_file):
            key_file.write(key.encode())
            cert_file.write(cert.encode())
            done = subprocess.run(
                ["openssl", "cms", "-sign", "-binary", "-noattr", "-nocerts",
                 "-md", "sha256", "-outform", "DER",
                 "-signer", f"/proc/self/fd/{cert_file.fileno()}",
                 "-inkey", f"/proc/self/fd/{key_file.fileno()}"],
                pass_fds=(key_file.fileno(), cert_file.fileno()),
                input=message, capture_output=True)
    except FileNotFoundError:
        raise Error("signing needs the openssl program",
                    "Install the package openssl.") from None
    if done.returncode:
        reason = done.stderr.decode(errors="replace").partition("\n")[0]
        reason = reason.partition(" from /proc/")[0]
        raise Error(f"openssl could not sign: {reason}",
                    "--key takes a PEM private key, and --cert the PEM "
                    "certificate of that same key.")
    if len(done.stdout) > MAX_SIGNATURE:
        raise Error("the signature is larger than a drive accepts, 16 KiB",
                    "Use an RSA key.")
    return done.stdout


def build(args: Namespace) -> bytes:
    # The signature covers the payload's length, and the payload gets the
    # room that the signature leaves. A first signature tells how much.
    reserved = 0
    pems = [read_pem(path) for path in (args.key, args.cert) if path]
    while True:
        length = args.size - HEADER_SIZE - reserved
        if length < 0:
            least = (HEADER_SIZE + reserved + 3) // 4 * 4
            raise Error(f"this image does not fit in {args.size} bytes",
                        f"Give a --size of at least {least}.")
        seed = f"{args.revision} {args.security_version}".encode()
        payload = hashlib.shake_128(seed).digest(length)
        signed = struct.pack(
            "<8sII8sQ32s", b"NVMETCFW", 1, length,
            args.revision.ljust(8).encode(), args.security_version,
            hashlib.sha256(payload).digest())
        signature = sign(signed, *pems) if pems else b""
        if len(signature) <= reserved:
            break
        reserved = len(signature) + SIGNATURE_SLACK
    header = signed + struct.pack("<I56x", len(signature))
    header += struct.pack("<I", zlib.crc32(header))
    return header + payload + signature.ljust(reserved, b"\0")


def mkfw_command(args: Namespace) -> None:
    if args.size > MAX_SIZE or args.size % 4:
        raise Error(f"a drive cannot take an image of {args.size} bytes",
                    "Give a --size that is a multiple of 4, up to 32M.")
    if args.key is not None or args.cert is not None:
        if not (args.key and args.cert):
            raise Error("signing needs a key and its certificate",
                        "Give both --key and --cert.")
        for path in args.key, args.cert:
            given = os.stat(path)
            if (os.path.exists(args.output) and
                    os.path.samestat(given, os.stat(args.output))):
                raise Error(f"the image would overwrite {path}",
                            "Give -o another file.")
    image = build(args)
    files.replace(args.output, image, 0o666)
    if files.is_stream(args.output):
        # It may be standard output, which a summary would spoil.
        return
    if args.json:
        emit({"file": args.output, "revision": args.revision,
              "security_version": args.security_version, "size": len(image),
              "signed": bool(args.key),
              "sha256": hashlib.sha256(image).hexdigest()})
    else:
        say(f"{args.output}: revision {args.revision}, security version "
            f"{args.security_version}, {len(image)} bytes, "
            f"{'signed' if args.key else 'unsigned'}")

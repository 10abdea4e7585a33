# SPDX-License-Identifier: GPL-2.0
"""Signs firmware images with openssl."""
import functools
import subprocess

from .nvme import firmware_image
from .rig import sh


class Signer:
    """A certificate for a key. The subject and the serial number are what a
    signature names its signer by."""

    def __init__(self, key, subject, serial):
        self.key, self.cert = key, key.with_name(f"{key.name}-{serial}.pem")
        sh(["openssl", "req", "-x509", "-key", key, "-out", self.cert,
            "-subj", f"/CN={subject}", "-set_serial", str(serial)])
        self.pem = self.cert.read_text()

    @functools.cache
    def sign(self, head, options=("-noattr", "-nocerts")):
        return subprocess.run(
            ["openssl", "cms", "-sign", "-binary", *options, "-md", "sha256",
             "-outform", "DER", "-signer", self.cert, "-inkey", self.key],
            input=head, capture_output=True, check=True).stdout

    def image(self, revision, security_version=0):
        return firmware_image(revision, security_version, sign=self.sign)

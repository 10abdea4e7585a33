# SPDX-License-Identifier: GPL-2.0
"""A state file as a crash would leave it, taken from a drive that is on."""
import errno
import os


def extents(path):
    """The offset and the bytes of each part of a file that is no hole."""
    with open(path, "rb", 0) as file:
        end = 0
        while True:
            try:
                start = file.seek(end, os.SEEK_DATA)
            except OSError as error:
                assert error.errno == errno.ENXIO
                return
            end = file.seek(start, os.SEEK_HOLE)
            yield start, os.pread(file.fileno(), end - start, start)


class Snapshot:
    """The file at one moment. A single pass over it may catch each copy half
    saved, which no crash can, so passes go on until two agree."""

    def __init__(self, path):
        before, self.content = None, self.read(path)
        while self.content != before:
            before, self.content = self.content, self.read(path)

    @staticmethod
    def read(path):
        return os.stat(path).st_size, dict(extents(path))

    def write(self, path):
        size, parts = self.content
        with open(path, "wb") as file:
            file.truncate(size)
            for offset, data in parts.items():
                os.pwrite(file.fileno(), data, offset)
        return path

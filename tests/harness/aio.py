# SPDX-License-Identifier: GPL-2.0
"""Many commands in flight on one block device, past the page cache."""
import contextlib
import ctypes
import errno
import fcntl
import mmap
import os
import select
import struct
from concurrent.futures import ThreadPoolExecutor
from queue import SimpleQueue

IO_SETUP, IO_DESTROY, IO_GETEVENTS, IO_SUBMIT = {
    "x86_64": (206, 207, 208, 209),
    "aarch64": (0, 1, 4, 2)}[os.uname().machine]
CMD_PREAD, CMD_PWRITE, CMD_FDSYNC = 0, 1, 3
FLAG_RESFD = 1
IOCB, EVENT = struct.Struct("<Q4xIH2xIQQq8xII"), struct.Struct("<Q8xq8x")
KEEP_SIZE, PUNCH_HOLE, ZERO_RANGE = 0x01, 0x02, 0x10
BLKDISCARD = 0x1277

libc = ctypes.CDLL(None, use_errno=True)


def checked(result):
    if result < 0:
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))
    return result


def syscall(*words):
    return checked(libc.syscall(*map(ctypes.c_long, words)))


def address(buffer):
    return ctypes.addressof(ctypes.c_char.from_buffer(buffer))


class Aio(contextlib.ExitStack):
    """A command takes a slot from 0 to `depth` - 1, which is the caller's to
    choose, and moves `size` bytes at most. Linux's AIO can neither zero nor
    discard, so threads wait for those commands."""

    def __init__(self, device, depth, size):
        super().__init__()
        self.depth, self.size = depth, size
        self.fd = os.open(device, os.O_RDWR | os.O_DIRECT)
        self.callback(os.close, self.fd)
        self.bell = os.eventfd(0)
        self.callback(os.close, self.bell)
        self.memory = self.enter_context(mmap.mmap(-1, depth * size))
        self.base = address(self.memory)
        self.events = bytearray(depth * EVENT.size)
        # The request, and the list of one pointer that io_submit() takes
        self.iocb = bytearray(IOCB.size)
        self.list = bytearray(struct.pack("<Q", address(self.iocb)))
        context = ctypes.c_long()
        syscall(IO_SETUP, depth, ctypes.addressof(context))
        self.context = context.value
        self.callback(syscall, IO_DESTROY, self.context)
        self.threads = self.enter_context(ThreadPoolExecutor(4))
        self.from_threads = SimpleQueue()

    def submit(self, slot, opcode, offset=0, length=0, flags=0):
        buffer = self.base + slot * self.size if length else 0
        IOCB.pack_into(self.iocb, 0, slot, flags, opcode, self.fd, buffer,
                       length, offset, FLAG_RESFD, self.bell)
        syscall(IO_SUBMIT, self.context, 1, address(self.list))

    def in_thread(self, slot, call):
        def work():
            error = 0
            try:
                call()
            except OSError as failure:
                error = failure.errno
            self.from_threads.put((slot, error))
            os.eventfd_write(self.bell, 1)

        self.threads.submit(work)

    def read(self, slot, offset, length):
        self.submit(slot, CMD_PREAD, offset, length)

    def data(self, slot, length):
        """What the slot's read has brought."""
        return self.memory[slot * self.size:slot * self.size + length]

    def write(self, slot, offset, data, fua=False):
        self.memory[slot * self.size:slot * self.size + len(data)] = data
        self.submit(slot, CMD_PWRITE, offset, len(data), os.RWF_DSYNC * fua)

    def flush(self, slot):
        self.submit(slot, CMD_FDSYNC)

    def zero(self, slot, offset, length, unmap):
        mode = KEEP_SIZE | (PUNCH_HOLE if unmap else ZERO_RANGE)
        self.in_thread(slot, lambda: checked(libc.fallocate(
            self.fd, mode, ctypes.c_long(offset), ctypes.c_long(length))))

    def discard(self, slot, offset, length):
        self.in_thread(slot, lambda: fcntl.ioctl(
            self.fd, BLKDISCARD, struct.pack("<QQ", offset, length)))

    def reap(self, timeout):
        """The slot and the errno's name, or None, of each command that has
        ended. It waits `timeout` seconds at most for the first."""
        if not select.select([self.bell], [], [], timeout)[0]:
            return []
        os.eventfd_read(self.bell)
        count = syscall(IO_GETEVENTS, self.context, 0, self.depth,
                        address(self.events), 0)
        ended = [(slot, max(0, -result)) for slot, result in
                 EVENT.iter_unpack(self.events[:count * EVENT.size])]
        while not self.from_threads.empty():
            ended.append(self.from_threads.get())
        return [(slot, errno.errorcode.get(error)) for slot, error in ended]

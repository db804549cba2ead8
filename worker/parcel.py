"""Messages between a worker daemon and its compute process, with arrays in shared memory.

The daemon decrypts a matrix straight into an anonymous file and passes the descriptor on, so
the two processes hold one copy between them.
"""

import mmap
import os
import socket
import struct
import tempfile
from dataclasses import dataclass, replace
from io import FileIO
from typing import Self

import numpy as np

from codedinv.protocol.arrays import Array
from codedinv.protocol.wire.codec import (
    Specs,
    decode_header,
    encode_header,
    packed_offsets,
    raw_bytes,
    specs_of,
)
from codedinv.protocol.wire.messages import Message

_LENGTH = struct.Struct("<I")


@dataclass
class Parcel:
    """A message whose arrays lie in `file`. The file closes with the last reference to it."""

    message: Message
    specs: Specs
    file: FileIO | None

    def __del__(self) -> None:
        if self.file:
            self.file.close()

    @classmethod
    def empty(cls, message: Message, specs: Specs) -> Self:
        parcel = cls(replace(message, arrays={}), specs, _anonymous_file() if specs else None)
        if parcel.file:
            parcel.file.truncate(max(1, packed_offsets(specs)[-1]))
        return parcel

    @classmethod
    def pack(cls, message: Message) -> Self:
        parcel = cls.empty(message, specs_of(message))
        offsets = packed_offsets(parcel.specs)
        for array, offset in zip(message.arrays.values(), offsets, strict=False):
            assert parcel.file
            data = raw_bytes(array)
            while data:
                written = os.pwrite(parcel.file.fileno(), data, offset)
                data, offset = data[written:], offset + written
        return parcel

    def map_arrays(self) -> dict[str, Array]:
        """Writable views of the file, mapped for as long as one of them lives."""
        if self.file is None:
            return {}
        memory = mmap.mmap(self.file.fileno(), 0)
        if hasattr(mmap, "MADV_DONTFORK"):
            # A compute process forked later would otherwise keep this memory alive.
            memory.madvise(mmap.MADV_DONTFORK)
        offsets = packed_offsets(self.specs)
        return {
            name: np.ndarray(spec.shape, spec.dtype, memory, at, order="F" if spec.fortran else "C")
            for (name, spec), at in zip(self.specs.items(), offsets, strict=False)
        }

    def open(self) -> Message:
        return replace(self.message, arrays=self.map_arrays())

    def send(self, connection: socket.socket) -> None:
        header = encode_header(self.message, self.specs)
        data = _LENGTH.pack(len(header)) + header
        sent = socket.send_fds(connection, [data], [self.file.fileno()] if self.file else [])
        if sent < len(data):
            connection.sendall(data[sent:])

    @classmethod
    def receive(cls, connection: socket.socket) -> Self:
        prefix, descriptors, _, _ = socket.recv_fds(connection, _LENGTH.size, 1)
        if len(prefix) < _LENGTH.size:
            raise EOFError
        header = connection.recv(_LENGTH.unpack(prefix)[0], socket.MSG_WAITALL)
        return cls(*decode_header(header), FileIO(descriptors[0], "r+") if descriptors else None)


def _anonymous_file() -> FileIO:
    if hasattr(os, "memfd_create"):
        return FileIO(os.memfd_create("codedinv"), "r+")
    return tempfile.TemporaryFile(buffering=0)

"""Messages between a worker daemon and its compute process: a header, then its arrays' bytes.

The daemon's end never blocks, so a frozen compute process cannot silence its heartbeats.
"""

import asyncio
import socket
import struct
from collections import deque
from collections.abc import Callable, Generator

from codedinv.protocol.wire.codec import (
    Specs,
    allocate,
    decode_header,
    encode_header,
    raw_bytes,
    specs_of,
)
from codedinv.protocol.wire.messages import Message

_LENGTH = struct.Struct("<I")
_SOCKET_BUFFER_BYTES = 1024 * 1024


def socket_pair() -> tuple[socket.socket, socket.socket]:
    pair = socket.socketpair()
    for end in pair:
        end.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, _SOCKET_BUFFER_BYTES)
    return pair


def send(connection: socket.socket, message: Message) -> None:
    for part in _parts(message):
        connection.sendall(part)


def receive(connection: socket.socket) -> Message:
    try:
        next(_read_message(connection))
    except StopIteration as whole:
        message: Message = whole.value
        return message
    raise AssertionError("a blocking socket never pauses the reader")


class DaemonEnd:
    def __init__(
        self,
        connection: socket.socket,
        on_message: Callable[[Message], None],
        on_hang_up: Callable[[], None],
    ) -> None:
        connection.setblocking(False)
        self._connection = connection
        self._on_message, self._on_hang_up = on_message, on_hang_up
        self._unsent: deque[memoryview] = deque()
        self._reader = _read_message(connection)
        self._loop = asyncio.get_running_loop()
        self._loop.add_reader(connection, self._on_readable)

    def send(self, message: Message) -> None:
        for part in _parts(message):
            self.write(part)

    def send_header(self, message: Message, specs: Specs) -> None:
        """The arrays' bytes must follow through `write`."""
        self.write(_header(message, specs))

    def write(self, data: memoryview) -> None:
        self._unsent.append(data)
        if len(self._unsent) == 1 and not self._flush():
            self._loop.add_writer(self._connection, self._on_writable)

    def close(self) -> None:
        self._loop.remove_reader(self._connection)
        self._loop.remove_writer(self._connection)
        self._connection.close()
        self._unsent.clear()
        self._reader.close()

    def _flush(self) -> bool:
        try:
            while self._unsent:
                rest = self._unsent[0][self._connection.send(self._unsent[0]) :]
                if rest:
                    self._unsent[0] = rest
                    return False
                self._unsent.popleft()
        except BlockingIOError:
            return False
        except OSError:
            self._unsent.clear()  # a dead process is noticed on the reading side
        return True

    def _on_writable(self) -> None:
        if self._flush():
            self._loop.remove_writer(self._connection)

    def _on_readable(self) -> None:
        try:
            next(self._reader)
        except StopIteration as whole:
            self._reader = _read_message(self._connection)
            self._on_message(whole.value)
        except (EOFError, OSError, MemoryError):
            self._on_hang_up()


def _header(message: Message, specs: Specs) -> memoryview:
    header = encode_header(message, specs)
    return memoryview(_LENGTH.pack(len(header)) + header)


def _parts(message: Message) -> list[memoryview]:
    arrays = (raw_bytes(array) for array in message.arrays.values() if array.size)
    return [_header(message, specs_of(message)), *arrays]


def _read_message(connection: socket.socket) -> Generator[None, None, Message]:
    """Pauses whenever a non-blocking socket runs dry."""
    prefix = bytearray(_LENGTH.size)
    yield from _fill(connection, memoryview(prefix))
    header = bytearray(_LENGTH.unpack(prefix)[0])
    yield from _fill(connection, memoryview(header))
    message, specs = decode_header(bytes(header))
    message.arrays.update(allocate(specs))
    for array in message.arrays.values():
        yield from _fill(connection, raw_bytes(array))
    return message


def _fill(connection: socket.socket, buffer: memoryview) -> Generator[None, None, None]:
    while buffer:
        try:
            count = connection.recv_into(buffer)
        except BlockingIOError:
            yield
            continue
        if count == 0:
            raise EOFError
        buffer = buffer[count:]

"""Messages between a worker daemon and a compute process.

A message is a header, then its arrays' bytes in chunks. Each piece has its length in front, and
an empty chunk abandons the message. The daemon's end never blocks, so a frozen compute process
cannot silence its heartbeats. Cancellations have a socket of their own, to overtake operands.
"""

import asyncio
import socket
import struct
from collections import deque
from collections.abc import Callable, Generator
from contextlib import suppress

from codedinv.protocol.limits import format_bytes
from codedinv.protocol.wire.codec import (
    Specs,
    allocate,
    decode_header,
    encode_header,
    raw_bytes,
    specs_of,
)
from codedinv.protocol.wire.messages import Message, Reply, Slice

_LENGTH = struct.Struct("<I")
_TASK_ID = struct.Struct("<Q")
_SOCKET_BUFFER_BYTES = 1024 * 1024
_CHUNK_BYTES_MAX = 2**26  # macOS refuses to move 2 GiB in one call
_SKIPPED = memoryview(bytearray(2**16))  # made now, since it is needed when memory has run out


class NoRoomError(Exception):
    """A message's arrays could not be allocated. Their bytes were skipped; the pipe is sound."""

    def __init__(self, message: Message, specs: Specs) -> None:
        super().__init__(describe_need(message, specs))
        self.message = message


def describe_need(message: Message, specs: Specs) -> str:
    size = format_bytes(sum(spec.nbytes for spec in specs.values()))
    return (
        f"it needed {size} for {'its reply' if isinstance(message, Reply | Slice) else 'a matrix'}"
    )


def socket_pair() -> tuple[socket.socket, socket.socket]:
    pair = socket.socketpair()
    for end in pair:
        end.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, _SOCKET_BUFFER_BYTES)
    return pair


def send(connection: socket.socket, message: Message) -> None:
    # Anything that allocates comes first, so that MemoryError never leaves half a message.
    parts = [raw_bytes(array) for array in message.arrays.values() if array.size]
    header = encode_header(message, specs_of(message))
    connection.sendall(_LENGTH.pack(len(header)) + header)
    for part in parts:
        for start in range(0, len(part), _CHUNK_BYTES_MAX):
            chunk = part[start : start + _CHUNK_BYTES_MAX]
            connection.sendall(_LENGTH.pack(len(chunk)))
            connection.sendall(chunk)


def receive(connection: socket.socket) -> Message | None:
    """None for a message that its sender abandoned. Raises NoRoomError."""
    try:
        next(_read_message(connection))
    except StopIteration as whole:
        message: Message | None = whole.value
        return message
    raise AssertionError("a blocking socket never pauses the reader")


def send_cancel(cancels: socket.socket, last_task: int) -> None:
    with suppress(OSError):  # a process that is dead or deaf is noticed elsewhere
        cancels.send(_TASK_ID.pack(last_task), socket.MSG_DONTWAIT)


class CancelReader:
    def __init__(self, cancels: socket.socket) -> None:
        self._cancels = cancels
        self._latest = 0

    def latest(self) -> int:
        """Tasks are numbered in order, and those up to this one are cancelled."""
        with suppress(BlockingIOError):
            while data := self._cancels.recv(_TASK_ID.size, socket.MSG_DONTWAIT):
                (self._latest,) = _TASK_ID.unpack(data)
        return self._latest


class DaemonEnd:
    def __init__(
        self,
        connection: socket.socket,
        on_message: Callable[[Message | NoRoomError], None],
        on_hang_up: Callable[[], None],
    ) -> None:
        connection.setblocking(False)
        self._connection = connection
        self._on_message, self._on_hang_up = on_message, on_hang_up
        self._unsent: deque[memoryview] = deque()
        self._reader = _read_message(connection)
        self._loop = asyncio.get_running_loop()
        self._loop.add_reader(connection, self._on_readable)

    def begin(self, message: Message, specs: Specs) -> None:
        """The arrays' bytes must follow through `write`."""
        self.write(memoryview(encode_header(message, specs)))

    def write(self, chunk: memoryview) -> None:
        """Copies what the process cannot take yet. After MemoryError the pipe is unusable."""
        pieces = [memoryview(_LENGTH.pack(len(chunk))), chunk]
        sent = 0
        if not self._unsent:
            with suppress(OSError):  # a dead process is noticed on the reading side
                sent = self._connection.sendmsg(pieces)
            if sent == _LENGTH.size + len(chunk):
                return
            self._loop.add_writer(self._connection, self._on_writable)
        rest = [pieces[0][sent:], chunk[max(0, sent - _LENGTH.size) :]]
        self._unsent.append(memoryview(b"".join(rest)))

    def close(self) -> None:
        self._loop.remove_reader(self._connection)
        self._loop.remove_writer(self._connection)
        self._connection.close()
        self._unsent.clear()
        self._reader.close()

    def _on_writable(self) -> None:
        try:
            while self._unsent:
                rest = self._unsent[0][self._connection.send(self._unsent[0]) :]
                if rest:
                    self._unsent[0] = rest
                    return
                self._unsent.popleft()
        except BlockingIOError:
            return
        except OSError:
            self._unsent.clear()
        self._loop.remove_writer(self._connection)

    def _on_readable(self) -> None:
        try:
            next(self._reader)
        except StopIteration as whole:
            self._reader = _read_message(self._connection)
            self._on_message(whole.value)
        except NoRoomError as error:
            self._reader = _read_message(self._connection)
            self._on_message(error)
        except (EOFError, OSError, MemoryError):
            self._on_hang_up()


def _read_message(connection: socket.socket) -> Generator[None, None, Message | None]:
    """Pauses whenever a non-blocking socket runs dry."""
    header = bytearray((yield from _read_length(connection)))
    yield from _fill(connection, memoryview(header))
    message, specs = decode_header(bytes(header))
    with suppress(MemoryError):
        message.arrays.update(allocate(specs))
    targets = deque(raw_bytes(array) for array in message.arrays.values() if array.size)
    bytes_left = sum(spec.nbytes for spec in specs.values())
    while bytes_left:
        length = yield from _read_length(connection)
        if length == 0:
            return None
        bytes_left -= length
        while length:
            target = targets.popleft() if targets else _SKIPPED
            if len(target) > length and target is not _SKIPPED:
                targets.appendleft(target[length:])
            yield from _fill(connection, target[:length])
            length -= len(target[:length])
    if specs and not message.arrays:
        raise NoRoomError(message, specs)
    return message


def _read_length(connection: socket.socket) -> Generator[None, None, int]:
    prefix = bytearray(_LENGTH.size)
    yield from _fill(connection, memoryview(prefix))
    return int(_LENGTH.unpack(prefix)[0])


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

"""One connection as bytes in, bytes out: TLS 1.3, records, chunking and flow control.

Inside TLS runs a stream of records, each a kind, a length and a payload. A message with arrays
is a header followed by data records, sent under the receiver's credit and in order. A message
without arrays goes ahead of those, even between two data records.
"""

import contextlib
import ssl
import struct
from collections import deque
from collections.abc import Callable, Generator, Hashable, Iterator
from dataclasses import dataclass
from enum import IntEnum
from typing import Any, Protocol, TypeAlias, TypeVar

import numpy as np

from codedinv.protocol.arrays import Array
from codedinv.protocol.host.forks import no_fork
from codedinv.protocol.wire.codec import (
    HEADER_BYTES_MAX,
    ProtocolError,
    Specs,
    decode_header,
    encode_header,
    raw_bytes,
    specs_of,
)
from codedinv.protocol.wire.messages import Message

CHUNK_BYTES = 512 * 1024
WINDOW_BYTES = 2 * 1024 * 1024
FRAME_BYTES_MAX = 2 * CHUNK_BYTES
RENEW_AFTER_BYTES = 2**37
"""OpenSSL does not rekey, so peers reconnect when idle after this much."""
_KEY_LIFETIME_BYTES = 2**38
_HANDSHAKE_BYTES_MAX = 32 * 1024
_X509_NOT_YET_VALID = 9
_TLS_RECORD_BYTES = 16 * 1024
_RECORD = struct.Struct("<BI")


class Record(IntEnum):
    HEADER = 1
    DATA = 2
    ABORT = 3
    CREDIT = 4


Sink: TypeAlias = Callable[[memoryview], None]
Admission: TypeAlias = dict[str, Array] | Sink | None


class Receiver(Protocol):
    def admit(self, message: Message, specs: Specs) -> Admission:
        """Where the bytes about to arrive go: into empty arrays, to a sink, or nowhere.

        A message whose bytes went to a sink is delivered without arrays. A sink must copy what it
        wants to keep, and is called with no bytes if the sender abandons the message.
        """

    def deliver(self, message: Message) -> None: ...


class _Nobody:
    """Takes the records that follow the one that made the receiver close the channel."""

    def admit(self, message: Message, specs: Specs) -> None:
        return None

    def deliver(self, message: Message) -> None:
        return None


@dataclass
class _Outgoing:
    tag: Hashable
    header: bytes | None
    """None once it has been written."""
    arrays: deque[Array]
    rest: memoryview | None = None
    """Of the array being written. One that is strided is copied only when its turn comes."""


@dataclass
class _Incoming:
    message: Message | None
    """None while skipping."""
    parts: deque[memoryview]
    bytes_left: int
    sink: Sink | None = None


class Channel:
    def __init__(self, context: ssl.SSLContext, receiver: Receiver, *, server_side: bool) -> None:
        self._received = ssl.MemoryBIO()
        self._to_send = ssl.MemoryBIO()
        self._tls = context.wrap_bio(self._received, self._to_send, server_side=server_side)
        self._receiver = receiver
        self._control: deque[bytes] = deque()
        self._bulk: deque[_Outgoing] = deque()
        self._credit_bytes = WINDOW_BYTES
        self._owed_bytes = 0
        self._incoming: _Incoming | None = None
        # Made now, so that skipping a message needs no memory. The master has many channels and
        # no sinks, so its buffers are small.
        scratch_bytes = _TLS_RECORD_BYTES if server_side else CHUNK_BYTES
        self._scratch = raw_bytes(np.empty(scratch_bytes, np.uint8))
        self._records: Iterator[None] = self._read_records()
        self._failed = False
        self.established = False
        self.bytes_sent = 0
        self.bytes_received = 0
        if not server_side:
            self._shake_hands()

    @property
    def peer_certificate(self) -> bytes:
        return self._tls.getpeercert(binary_form=True) or b""

    @property
    def unsent_messages(self) -> int:
        return len(self._bulk)

    def unsent_under(self, tag: Hashable) -> int:
        return sum(item.tag == tag for item in self._bulk)

    @property
    def worn(self) -> bool:
        return max(self.bytes_sent, self.bytes_received) > RENEW_AFTER_BYTES

    def send(self, message: Message, tag: Hashable = None) -> None:
        """Queue a message. Its arrays are not copied, so they must not change until sent."""
        header = _record(Record.HEADER, encode_header(message, specs_of(message)))
        if message.arrays:
            arrays = deque(array for array in message.arrays.values() if array.size)
            self._bulk.append(_Outgoing(tag, header, arrays))
        else:
            self._control.append(header)

    def abort(self, tag: Hashable) -> None:
        """Withdraw what is still queued under this tag, and let go of its memory."""
        if self._bulk and self._bulk[0].tag == tag and self._bulk[0].header is None:
            self._control.append(_record(Record.ABORT))
        self._bulk = deque(item for item in self._bulk if item.tag != tag)

    def skip_incoming(self) -> None:
        """Let go of the message that is arriving, if any."""
        if self._incoming:
            self._incoming.message = self._incoming.sink = None
            self._incoming.parts.clear()

    def next_frame(self) -> bytes:
        """The next bytes for the peer, or none. They must be sent: TLS survives no gap."""
        if self.established and not self._failed:
            while self._control and self._to_send.pending < CHUNK_BYTES:
                self._tls.write(self._control.popleft())
            while self._bulk and self._credit_bytes > 0 and self._to_send.pending < CHUNK_BYTES / 2:
                self._write_bulk(self._bulk[0])
        frame = self._to_send.read()
        self.bytes_sent += len(frame)
        return frame

    def last_frame(self, farewell: Message) -> bytes:
        """A message that skips the queue, or the alert if it is TLS itself that has failed."""
        if self.established:
            with contextlib.suppress(ssl.SSLError):
                self._tls.write(_record(Record.HEADER, encode_header(farewell, {})))
        return self._to_send.read()

    def receive(self, frame: bytes | memoryview) -> None:
        """Take bytes from the peer. After ProtocolError, only `last_frame` is of use."""
        if self._failed:
            return
        self.bytes_received += len(frame)
        self._received.write(frame)
        try:
            if max(self.bytes_sent, self.bytes_received) > _KEY_LIFETIME_BYTES:
                raise ProtocolError("the connection has carried all that its keys allow")
            if self.established or self._shake_hands():
                next(self._records)
        except ssl.SSLError as error:
            self._failed = True
            raise TlsError(error) from error
        except BaseException:
            self._failed = True
            raise

    def close(self) -> None:
        """Free buffers now, and end the cycles that would keep TLS's until a full collection."""
        self._failed = True
        self._bulk.clear()
        self.skip_incoming()
        self._receiver, self._records = _Nobody(), iter(())

    def _shake_hands(self) -> bool:
        try:
            with no_fork:  # a handshake takes locks that all of OpenSSL shares
                self._tls.do_handshake()
        except ssl.SSLWantReadError:
            if self.bytes_received > _HANDSHAKE_BYTES_MAX:
                raise ProtocolError("oversized handshake") from None
            return False
        self.established = True
        return True

    def _write_bulk(self, item: _Outgoing) -> None:
        if item.header is not None:
            self._credit_bytes -= self._tls.write(item.header)
            item.header = None
        if not item.rest and item.arrays:
            item.rest = raw_bytes(item.arrays.popleft())
        if item.rest:
            chunk, item.rest = item.rest[:CHUNK_BYTES], item.rest[CHUNK_BYTES:]
            self._tls.write(_RECORD.pack(Record.DATA, len(chunk)))
            self._credit_bytes -= self._tls.write(chunk)
        if not (item.rest or item.arrays):
            self._bulk.popleft()

    def _read_records(self) -> Generator[None, None, None]:
        """Handle records for ever, pausing whenever the decrypted bytes run out."""
        while True:
            kind, length = _RECORD.unpack((yield from self._read(_RECORD.size)))
            if kind == Record.HEADER and length <= HEADER_BYTES_MAX:
                self._on_header((yield from self._read(length)))
            elif kind == Record.DATA and length <= CHUNK_BYTES:
                yield from self._read_data(length)
            elif kind == Record.ABORT and length == 0:
                self._on_abort()
            elif kind == Record.CREDIT and self._credit_bytes + length <= WINDOW_BYTES:
                self._credit_bytes += length
            else:
                raise ProtocolError("malformed record")

    def _read(self, count: int) -> Generator[None, None, bytes]:
        data = b""
        while len(data) < count:
            try:
                data += _unless_closed(self._tls.read(count - len(data)))
            except ssl.SSLWantReadError:
                yield
        return data

    def _on_header(self, header: bytes) -> None:
        message, specs = decode_header(header)
        if not specs:
            self._receiver.deliver(message)
            return
        if self._incoming:
            raise ProtocolError("a message began inside another")
        self._repay(_RECORD.size + len(header))
        incoming = _Incoming(None, deque(), sum(spec.nbytes for spec in specs.values()))
        arrays = self._receiver.admit(message, specs)
        if callable(arrays):
            incoming.message, incoming.sink = message, arrays
        elif arrays is not None:
            message.arrays.update(arrays)
            incoming.message = message
            incoming.parts.extend(raw_bytes(array) for array in arrays.values() if array.size)
        self._incoming = incoming
        self._deliver_if_whole(incoming)

    def _on_abort(self) -> None:
        abandoned, self._incoming = self._incoming, None
        if abandoned and abandoned.sink:
            abandoned.sink(self._scratch[:0])

    def _read_data(self, length: int) -> Generator[None, None, None]:
        incoming = self._incoming
        if incoming is None or length > incoming.bytes_left:
            raise ProtocolError("data that no header announced")
        incoming.bytes_left -= length
        self._repay(length)
        while length:
            if incoming.parts:
                part = incoming.parts.popleft()
                if len(part) > length:
                    incoming.parts.appendleft(part[length:])
            else:
                part = self._scratch
            part = part[:length]
            yield from self._decrypt_into(part)
            length -= len(part)
            if incoming.sink:
                incoming.sink(part)
        self._deliver_if_whole(incoming)

    def _decrypt_into(self, buffer: memoryview) -> Generator[None, None, None]:
        # With a buffer, read returns a count; the stubs know only the form that returns bytes.
        read: Any = self._tls.read
        while buffer:
            try:
                buffer = buffer[read(len(buffer), buffer) or _unless_closed(0) :]
            except ssl.SSLWantReadError:
                yield

    def _deliver_if_whole(self, incoming: _Incoming) -> None:
        if incoming.bytes_left == 0:
            self._incoming = None
            if incoming.message:
                self._receiver.deliver(incoming.message)

    def _repay(self, count: int) -> None:
        self._owed_bytes += count
        if self._owed_bytes >= WINDOW_BYTES // 4:
            self._control.append(_RECORD.pack(Record.CREDIT, self._owed_bytes))
            self._owed_bytes = 0


class TlsError(ProtocolError):
    """A failed handshake or a damaged record."""

    def __init__(self, cause: ssl.SSLError) -> None:
        self.code = getattr(cause, "reason", None) or "UNKNOWN"
        self.not_yet_valid = getattr(cause, "verify_code", None) == _X509_NOT_YET_VALID
        """The peer's certificate begins after the time on this machine's clock."""
        detail = getattr(cause, "verify_message", None) or self.code.lower().replace("_", " ")
        super().__init__(f"TLS failed: {detail}")


def _record(kind: Record, payload: bytes = b"") -> bytes:
    return _RECORD.pack(kind, len(payload)) + payload


_Read = TypeVar("_Read", bytes, int)


def _unless_closed(result: _Read) -> _Read:
    if not result:
        raise ProtocolError("the peer closed the TLS session")
    return result

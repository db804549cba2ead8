"""One connection as bytes in, bytes out: TLS 1.3, records, chunking and flow control.

Inside TLS runs a stream of records, each a kind, a length and a payload. A message with arrays
is a header followed by data records, sent under the receiver's credit. Those with one tag go in
order, and different tags take turns, a chunk each, in numbered lanes. A message without arrays
goes ahead of all these, even between two data records.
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
LANES_MAX = 64
"""Messages under way at once. Further tags wait for a lane."""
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
    """In this and those below, the length is a lane or a count, and no payload follows."""
    CREDIT = 4
    LANE = 5


Sink: TypeAlias = Callable[[memoryview], None]
Admission: TypeAlias = dict[str, Array] | Sink | None
Meter: TypeAlias = Callable[[Hashable, int, int], None]
"""Told a message's subject, and the bytes of it just sent and just received."""


def subject_of(message: Message) -> Hashable:
    """The job that a message is about: its number on a client's connection, or else its id."""
    return getattr(message, "number", None) or getattr(message, "job", None)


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
    subject: Hashable
    header: bytes
    arrays: deque[Array]
    lane: int | None = None
    """Given when the header is written."""
    rest: memoryview | None = None
    """Of the array being written. One that is strided is copied only when its turn comes."""


@dataclass
class _Incoming:
    message: Message | None
    """None while skipping."""
    subject: Hashable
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
        self._bulk: dict[Hashable, deque[_Outgoing]] = {}
        """By tag, in the order of their turns."""
        self._free_lanes = list(reversed(range(LANES_MAX)))
        self._lane_out = self._lane_in = 0
        self._credit_bytes = WINDOW_BYTES
        self._owed_bytes = 0
        self._incoming: dict[int, _Incoming] = {}
        # Made now, so that skipping a message needs no memory. The master has many channels and
        # no sinks, so its buffers are small.
        scratch_bytes = _TLS_RECORD_BYTES if server_side else CHUNK_BYTES
        self._scratch = raw_bytes(np.empty(scratch_bytes, np.uint8))
        self._records: Iterator[None] = self._read_records()
        self._failed = False
        self.meter: Meter = _unmetered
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
        return sum(map(len, self._bulk.values()))

    def unsent_under(self, tag: Hashable) -> int:
        return len(self._bulk.get(tag, ()))

    @property
    def worn(self) -> bool:
        return max(self.bytes_sent, self.bytes_received) > RENEW_AFTER_BYTES

    def send(self, message: Message, tag: Hashable = None) -> None:
        """Queue a message. Its arrays are not copied, so they must not change until sent."""
        header = _record(Record.HEADER, encode_header(message, specs_of(message)))
        subject = subject_of(message)
        if message.arrays:
            arrays = deque(array for array in message.arrays.values() if array.size)
            self._bulk.setdefault(tag, deque()).append(_Outgoing(subject, header, arrays))
        else:
            self.meter(subject, len(header), 0)
            self._control.append(header)

    def abort(self, tag: Hashable) -> None:
        """Withdraw what is still queued under this tag, and let go of its memory."""
        queue = self._bulk.pop(tag, None)
        if queue and (lane := queue[0].lane) is not None:
            self._control.append(_RECORD.pack(Record.ABORT, lane))
            self._free_lanes.append(lane)

    def skip_incoming(self, subject: Hashable = None) -> None:
        """Let go of the messages that are arriving about this subject, or about any."""
        for incoming in self._incoming.values():
            if subject in (None, incoming.subject):
                incoming.message = incoming.sink = None
                incoming.parts.clear()

    def next_frame(self) -> bytes:
        """The next bytes for the peer, or none. They must be sent: TLS survives no gap."""
        if self.established and not self._failed:
            while self._control and self._to_send.pending < CHUNK_BYTES:
                self._tls.write(self._control.popleft())
            while self._bulk and self._credit_bytes > 0 and self._to_send.pending < CHUNK_BYTES / 2:
                self._take_turn()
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
        self._receiver, self._records, self.meter = _Nobody(), iter(()), _unmetered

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

    def _take_turn(self) -> None:
        tag = next(t for t, q in self._bulk.items() if self._free_lanes or q[0].lane is not None)
        queue = self._bulk.pop(tag)
        item, credit_before = queue[0], self._credit_bytes
        lane = self._write_chunk(item)
        self.meter(item.subject, credit_before - self._credit_bytes, 0)
        if not (item.rest or item.arrays):
            self._free_lanes.append(lane)
            queue.popleft()
        if queue:
            self._bulk[tag] = queue

    def _write_chunk(self, item: _Outgoing) -> int:
        lane = self._free_lanes.pop() if item.lane is None else item.lane
        if lane != self._lane_out:
            self._lane_out = lane
            self._tls.write(_RECORD.pack(Record.LANE, lane))
        if item.lane is None:
            self._credit_bytes -= self._tls.write(item.header)
            item.lane = lane
        if not item.rest and item.arrays:
            item.rest = raw_bytes(item.arrays.popleft())
        if item.rest:
            chunk, item.rest = item.rest[:CHUNK_BYTES], item.rest[CHUNK_BYTES:]
            self._tls.write(_RECORD.pack(Record.DATA, len(chunk)))
            self._credit_bytes -= self._tls.write(chunk)
        return lane

    def _read_records(self) -> Generator[None, None, None]:
        """Handle records for ever, pausing whenever the decrypted bytes run out."""
        while True:
            kind, length = _RECORD.unpack((yield from self._read(_RECORD.size)))
            if kind == Record.HEADER and length <= HEADER_BYTES_MAX:
                self._on_header((yield from self._read(length)))
            elif kind == Record.DATA and length <= CHUNK_BYTES:
                yield from self._read_data(length)
            elif kind == Record.ABORT and length < LANES_MAX:
                self._on_abort(length)
            elif kind == Record.LANE and length < LANES_MAX:
                self._lane_in = length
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
        subject = subject_of(message)
        self.meter(subject, 0, _RECORD.size + len(header))
        if not specs:
            self._receiver.deliver(message)
            return
        # One at a time for each job, or a peer could have memory set aside in every lane.
        rivals = (other for other in self._incoming.values() if other.subject == subject)
        crowding = self._tls.server_side and any(other.message for other in rivals)
        if crowding or self._lane_in in self._incoming:
            raise ProtocolError("a message began inside another")
        self._repay(_RECORD.size + len(header))
        incoming = _Incoming(None, subject, deque(), sum(spec.nbytes for spec in specs.values()))
        arrays = self._receiver.admit(message, specs)
        if callable(arrays):
            incoming.message, incoming.sink = message, arrays
        elif arrays is not None:
            message.arrays.update(arrays)
            incoming.message = message
            incoming.parts.extend(raw_bytes(array) for array in arrays.values() if array.size)
        self._incoming[self._lane_in] = incoming
        self._deliver_if_whole(incoming)

    def _on_abort(self, lane: int) -> None:
        abandoned = self._incoming.pop(lane, None)
        if abandoned and abandoned.sink:
            abandoned.sink(self._scratch[:0])

    def _read_data(self, length: int) -> Generator[None, None, None]:
        incoming = self._incoming.get(self._lane_in)
        if incoming is None or length > incoming.bytes_left:
            raise ProtocolError("data that no header announced")
        incoming.bytes_left -= length
        self._repay(length)
        self.meter(incoming.subject, 0, length)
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
            del self._incoming[self._lane_in]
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


def _unmetered(_subject: Hashable, _sent: int, _received: int) -> None:
    return None


def _record(kind: Record, payload: bytes) -> bytes:
    return _RECORD.pack(kind, len(payload)) + payload


_Read = TypeVar("_Read", bytes, int)


def _unless_closed(result: _Read) -> _Read:
    if not result:
        raise ProtocolError("the peer closed the TLS session")
    return result

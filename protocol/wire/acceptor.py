"""The accepting end of connections: who may come in, their limits, and their heartbeats.

The master is one, and so is a worker that relays.
"""

import logging
import time
from abc import ABC, abstractmethod
from dataclasses import replace
from datetime import UTC, datetime
from itertools import count

import zmq

from codedinv.protocol.host.logs import log
from codedinv.protocol.keys.identity import Credentials, Identity
from codedinv.protocol.wire.channel import Admission, Channel, TlsError
from codedinv.protocol.wire.codec import ProtocolError, Specs, VersionError
from codedinv.protocol.wire.inflow import Inflow
from codedinv.protocol.wire.listener import Listener
from codedinv.protocol.wire.messages import Heartbeat, Hello, Message, Refused, Welcome
from codedinv.protocol.wire.transport import GO_AWAY, PROBE, SEND_FAILURES, Address

HANDSHAKES_MAX = 256
_HANDSHAKE_BEATS_MAX = 20
_SILENT_BEATS_MAX = 40
_SILENT_BEATS_TO_PROBE = 4
_CLOCK_LOG_EVERY_S = 10.0
_TLS_HANDSHAKE = b"\x16"


class RefusalError(ProtocolError):
    def __init__(self, reason: str, *, final: bool = True, level: int = logging.WARNING) -> None:
        super().__init__(reason)
        self.final, self.level = final, level


class Acceptor(ABC):
    def __init__(
        self, identity: Identity, address: Address, connections_max: int, unsent_max: int
    ) -> None:
        self.tls_context = identity.accepting_context()
        self.revoked: frozenset[str] = frozenset()
        self._role = identity.credentials.role
        self._connections_max, self._unsent_max = connections_max, unsent_max
        self._clock_logged_at = -float("inf")
        self._peer_ids = count(1)
        self._by_route: dict[bytes, Connection] = {}
        self._members: dict[int, Connection] = {}
        self.listener = Listener(address, identity.door_token, self._on_frame, self._probe_all)

    @abstractmethod
    def _welcome(self, connection: "Connection", hello: Hello, credentials: Credentials) -> Welcome:
        """For a valid key in its own role. Raises RefusalError."""

    @abstractmethod
    def _admit(self, connection: "Connection", message: Message, specs: Specs) -> Admission: ...

    @abstractmethod
    def _deliver(self, connection: "Connection", message: Message) -> None: ...

    @abstractmethod
    def _on_left(self, connection: "Connection", reason: str) -> None: ...

    def _on_bytes(self, connection: "Connection", sent: int, received: int) -> None:
        """For a peer that has been welcomed. With no bytes sent, it is a sign of life."""
        return

    def flush(self, peer: int) -> None:
        if connection := self._members.get(peer):
            self._flush(connection)

    def beat(self) -> None:
        """Call once a heartbeat. Counting beats means a pause of this process blames no peer."""
        for connection in list(self._by_route.values()):
            if connection.inflow.flowing() and connection.silent_beats:
                self._heard_from(connection, 0)  # a frame is still on its way
            connection.silent_beats += 1
            if connection.credentials is None:
                if connection.silent_beats > _HANDSHAKE_BEATS_MAX:
                    self.drop(connection, "its handshake never finished")
            elif reason := self._disqualification(connection.credentials):
                self._refuse(connection, RefusalError(reason))
            elif connection.silent_beats > _SILENT_BEATS_MAX:
                self.drop(connection, "it has gone silent")
            elif connection.silent_beats > _SILENT_BEATS_TO_PROBE:
                self._send(connection, PROBE)
            else:
                connection.channel.send(Heartbeat())
                self._flush(connection)

    def drop(self, connection: "Connection", reason: str) -> None:
        if self._by_route.pop(connection.route, None) is None:
            return
        connection.channel.close()
        self.listener.send(connection.route, GO_AWAY)
        if self._members.pop(connection.peer, None):
            self._on_left(connection, reason)

    def close(self, farewell: Message) -> None:
        """No peer counts as having left, since it is this end that goes."""
        for connection in self._members.values():
            self.listener.send(connection.route, connection.channel.last_frame(farewell))
        self._members.clear()
        self._by_route.clear()
        self.listener.close()

    def admit_from(self, connection: "Connection", message: Message, specs: Specs) -> Admission:
        if connection.credentials is None:
            raise ProtocolError("data came before the hello")
        return self._admit(connection, message, specs)

    def deliver_from(self, connection: "Connection", message: Message) -> None:
        if connection.credentials is None:
            if not isinstance(message, Hello):
                raise ProtocolError("a message came before the hello")
            self._enrol(connection, message)
        elif not isinstance(message, Heartbeat):
            self._deliver(connection, message)

    def _enrol(self, connection: "Connection", hello: Hello) -> None:
        credentials = Credentials.from_der(connection.channel.peer_certificate)
        if reason := self._disqualification(credentials):
            raise RefusalError(reason)
        if credentials.role != hello.role:
            raise RefusalError(
                f"the key {credentials.name} has the role {credentials.role}, not {hello.role}"
            )
        connection.owner = (credentials.name, hello.instance)
        for earlier in [c for c in self._members.values() if c.owner == connection.owner]:
            self.drop(earlier, "it has reconnected")
        if len(self._members) >= self._connections_max:
            raise RefusalError(f"it has {self._connections_max} connections already", final=False)
        hello = replace(hello, fingerprint=credentials.fingerprint)
        welcome = self._welcome(connection, hello, credentials)
        connection.credentials = credentials
        self._members[connection.peer] = connection
        connection.channel.send(welcome)

    def _disqualification(self, credentials: Credentials) -> str | None:
        if credentials.name in self.revoked:
            return f"the key {credentials.name} is revoked"
        if credentials.expires < datetime.now(UTC):
            return f"the key {credentials.name} has expired"
        return None

    def _on_frame(self, route: bytes, frame: zmq.Frame) -> None:
        connection = self._by_route.get(route) or self._open(route, frame)
        if connection is None:
            return
        self._heard_from(connection, len(frame))
        try:
            connection.channel.receive(frame.buffer)
        except ProtocolError as error:
            self._refuse(connection, error)
        except MemoryError:
            self._refuse(connection, ProtocolError(f"the {self._role} is out of memory"))
        else:
            self._flush(connection)

    def _heard_from(self, connection: "Connection", byte_count: int) -> None:
        if connection.credentials:
            connection.silent_beats = 0
            self._on_bytes(connection, 0, byte_count)

    def _open(self, route: bytes, frame: zmq.Frame) -> "Connection | None":
        if frame.buffer[:1] != _TLS_HANDSHAKE:
            self.listener.send(route, GO_AWAY)
            return None
        if len(self._by_route) - len(self._members) >= HANDSHAKES_MAX:
            oldest = next(c for c in self._by_route.values() if c.credentials is None)
            self.drop(oldest, "too many unfinished handshakes")
        self._by_route[route] = Connection(self, route, next(self._peer_ids), frame)
        return self._by_route[route]

    def _refuse(self, connection: "Connection", error: ProtocolError) -> None:
        """Say why, where the channel still can, and hang up."""
        final = isinstance(error, VersionError) or getattr(error, "final", False)
        if connection.channel.established:
            level = getattr(error, "level", logging.WARNING)
            log("peer refused", level, key=connection.owner[0], reason=error)
        elif isinstance(error, TlsError) and error.not_yet_valid:
            self._warn_of_clock()
        self.listener.send(
            connection.route, connection.channel.last_frame(Refused(str(error), final))
        )
        self.drop(connection, str(error))

    def _warn_of_clock(self) -> None:
        if time.monotonic() - self._clock_logged_at > _CLOCK_LOG_EVERY_S:
            self._clock_logged_at = time.monotonic()
            log("a peer's key is not yet valid; check this machine's clock", logging.WARNING)

    def _flush(self, connection: "Connection") -> None:
        try:
            while frame := connection.channel.next_frame():
                if connection.credentials:
                    self._on_bytes(connection, len(frame), 0)
                self._send(connection, frame)
        except SEND_FAILURES as error:
            self.drop(connection, f"the {self._role} has no memory left to send with ({error!r})")
        if connection.channel.unsent_messages > self._unsent_max:
            self.drop(connection, "it asks for more than it reads")

    def _send(self, connection: "Connection", frame: bytes) -> None:
        if not self.listener.send(connection.route, frame):
            self.drop(connection, "its connection closed")

    def _probe_all(self) -> None:
        for connection in list(self._by_route.values()):
            self._send(connection, PROBE)


class Connection:
    def __init__(self, acceptor: Acceptor, route: bytes, peer: int, first: zmq.Frame) -> None:
        self.route, self.peer, self.inflow = route, peer, Inflow(first)
        self.source = str(first.get("Peer-Address"))
        self.channel = Channel(acceptor.tls_context, self, server_side=True)
        self.credentials: Credentials | None = None
        """Set once the peer has been welcomed."""
        self.owner = ("", "")
        self.silent_beats = 0
        self._acceptor = acceptor

    def admit(self, message: Message, specs: Specs) -> Admission:
        return self._acceptor.admit_from(self, message, specs)

    def deliver(self, message: Message) -> None:
        self._acceptor.deliver_from(self, message)

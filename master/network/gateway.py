"""The master's connections: who may come in, and carrying messages to and from the scheduler."""

import logging
import secrets
import time
from collections.abc import Callable
from datetime import UTC, datetime
from itertools import count

import zmq

from codedinv.master.actions import Abort, Dismiss, Peer, Send, SkipIncoming
from codedinv.master.jobs.scheduler import Scheduler
from codedinv.master.network.listener import Listener
from codedinv.protocol.arrays import Array
from codedinv.protocol.host.logs import log
from codedinv.protocol.keys.identity import Credentials, Identity
from codedinv.protocol.wire.channel import Channel, Meter, TlsError
from codedinv.protocol.wire.codec import ProtocolError, Specs, VersionError
from codedinv.protocol.wire.inflow import Inflow
from codedinv.protocol.wire.messages import Heartbeat, Hello, Message, Refused, Welcome
from codedinv.protocol.wire.transport import GO_AWAY, PROBE, SEND_FAILURES, Address

HANDSHAKES_MAX = 256
_HANDSHAKE_BEATS_MAX = 20
_SILENT_BEATS_MAX = 40
_SILENT_BEATS_TO_PROBE = 4
_UNSENT_MESSAGES_MAX = 2048
_CLOCK_LOG_EVERY_S = 10.0
_TLS_HANDSHAKE = b"\x16"


class _RefusalError(ProtocolError):
    def __init__(self, reason: str, *, final: bool = True) -> None:
        super().__init__(reason)
        self.final = final


class Gateway:
    def __init__(
        self,
        identity: Identity,
        address: Address,
        connections_max: int,
        scheduler: Scheduler,
        on_events: Callable[[], None],
    ) -> None:
        self.scheduler = scheduler
        self.tls_context = identity.tls_context()
        self.revoked: frozenset[str] = frozenset()
        self.bytes_to_workers = self.bytes_from_workers = 0
        self.on_traffic: Meter = lambda _job, _sent, _received: None
        """Told the bytes of each job's messages to workers and from them."""
        self._connections_max = connections_max
        self._on_events = on_events
        self._instance = secrets.token_hex(8)
        self._clock_logged_at = -float("inf")
        self._peer_ids = count(1)
        self._by_route: dict[bytes, _Connection] = {}
        self._members: dict[Peer, _Connection] = {}
        self.listener = Listener(address, identity.door_token, self._on_frame, self._probe_all)

    def perform(self, action: Send | Abort | SkipIncoming | Dismiss) -> None:
        connection = self._members.get(action.peer)
        if connection is None:
            return
        match action:
            case Send():
                connection.channel.send(action.message, action.tag)
            case Abort():
                connection.channel.abort(action.tag)
            case SkipIncoming():
                connection.channel.skip_incoming(getattr(action, "tag", None))
            case Dismiss():
                self._drop(connection, action.reason)

    def flush(self, peer: Peer) -> None:
        if connection := self._members.get(peer):
            self._flush(connection)

    def beat(self) -> None:
        """Call once a heartbeat. Counting beats means a pause of the master blames no peer."""
        for connection in list(self._by_route.values()):
            if connection.inflow.flowing() and connection.silent_beats:
                self._heard_from(connection)  # a frame is still on its way
            connection.silent_beats += 1
            if connection.credentials is None:
                if connection.silent_beats > _HANDSHAKE_BEATS_MAX:
                    self._drop(connection, "its handshake never finished")
            elif reason := self._disqualification(connection.credentials):
                self._refuse(connection, _RefusalError(reason))
            elif connection.silent_beats > _SILENT_BEATS_MAX:
                self._drop(connection, "it has gone silent")
            elif connection.silent_beats > _SILENT_BEATS_TO_PROBE:
                self._send(connection, PROBE)
            else:
                connection.channel.send(Heartbeat())
                self._flush(connection)

    def enrol(self, connection: "_Connection", hello: Hello) -> None:
        credentials = Credentials.from_der(connection.channel.peer_certificate)
        if reason := self._disqualification(credentials):
            raise _RefusalError(reason)
        if credentials.role != hello.role:
            raise _RefusalError(
                f"the key {credentials.name} has the role {credentials.role}, not {hello.role}"
            )
        connection.owner = (credentials.name, hello.instance)
        for earlier in [c for c in self._members.values() if c.owner == connection.owner]:
            self._drop(earlier, "it has reconnected")
        if len(self._members) >= self._connections_max:
            raise _RefusalError(f"it has {self._connections_max} connections already", final=False)
        connection.credentials, connection.is_worker = credentials, hello.role == "worker"
        self._members[connection.peer] = connection
        name = credentials.name
        if connection.is_worker:
            connection.channel.meter = self.on_traffic
            worker = self.scheduler.worker_joined(
                connection.peer, name, hello, credentials.seal, time.monotonic()
            )
            name, worker.key_expires = worker.name, f"{credentials.expires:%Y-%m-%d}"
        else:
            self.scheduler.client_joined(connection.peer, name)
        connection.channel.send(Welcome(name, self._instance))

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
        self._heard_from(connection)
        if connection.is_worker:
            self.bytes_from_workers += len(frame)
        try:
            connection.channel.receive(frame.buffer)
        except ProtocolError as error:
            self._refuse(connection, error)
        except MemoryError:
            self._refuse(connection, ProtocolError("the master is out of memory"))
        else:
            self._flush(connection)

    def _heard_from(self, connection: "_Connection") -> None:
        if connection.credentials:
            connection.silent_beats = 0
            self.scheduler.heard_from(connection.peer, time.monotonic())

    def _open(self, route: bytes, frame: zmq.Frame) -> "_Connection | None":
        if frame.buffer[:1] != _TLS_HANDSHAKE:
            self.listener.send(route, GO_AWAY)
            return None
        if len(self._by_route) - len(self._members) >= HANDSHAKES_MAX:
            oldest = next(c for c in self._by_route.values() if c.credentials is None)
            self._drop(oldest, "too many unfinished handshakes")
        peer = next(self._peer_ids)
        self._by_route[route] = _Connection(self, route, peer, Inflow(frame), self._on_events)
        return self._by_route[route]

    def _refuse(self, connection: "_Connection", error: ProtocolError) -> None:
        """Say why, where the channel still can, and hang up."""
        final = isinstance(error, VersionError) or getattr(error, "final", False)
        if connection.channel.established:
            log("peer refused", logging.WARNING, key=connection.owner[0], reason=error)
        elif isinstance(error, TlsError) and error.not_yet_valid:
            self._warn_of_clock()
        self.listener.send(
            connection.route, connection.channel.last_frame(Refused(str(error), final))
        )
        self._drop(connection, str(error))

    def _warn_of_clock(self) -> None:
        if time.monotonic() - self._clock_logged_at > _CLOCK_LOG_EVERY_S:
            self._clock_logged_at = time.monotonic()
            log("a peer's key is not yet valid; check this machine's clock", logging.WARNING)

    def _drop(self, connection: "_Connection", reason: str) -> None:
        if self._by_route.pop(connection.route, None) is None:
            return
        connection.channel.close()
        self.listener.send(connection.route, GO_AWAY)
        if self._members.pop(connection.peer, None):
            self.scheduler.peer_left(connection.peer, reason, time.monotonic())
            self._on_events()

    def _flush(self, connection: "_Connection") -> None:
        try:
            while frame := connection.channel.next_frame():
                if connection.is_worker:
                    self.bytes_to_workers += len(frame)
                self._send(connection, frame)
        except SEND_FAILURES as error:
            self._drop(connection, f"the master has no memory left to send with ({error!r})")
        if connection.channel.unsent_messages > _UNSENT_MESSAGES_MAX:
            self._drop(connection, "it asks for more than it reads")

    def _send(self, connection: "_Connection", frame: bytes) -> None:
        if not self.listener.send(connection.route, frame):
            self._drop(connection, "its connection closed")

    def _probe_all(self) -> None:
        for connection in list(self._by_route.values()):
            self._send(connection, PROBE)


class _Connection:
    def __init__(
        self,
        gateway: Gateway,
        route: bytes,
        peer: Peer,
        inflow: Inflow,
        on_events: Callable[[], None],
    ) -> None:
        self.route, self.peer, self.inflow = route, peer, inflow
        self.channel = Channel(gateway.tls_context, self, server_side=True)
        self.credentials: Credentials | None = None
        """Set once the peer has been welcomed."""
        self.owner = ("", "")
        self.is_worker = False
        self.silent_beats = 0
        self._gateway, self._on_events = gateway, on_events

    def admit(self, message: Message, specs: Specs) -> dict[str, Array] | None:
        if self.credentials is None:
            raise ProtocolError("data came before the hello")
        self._on_events()
        return self._gateway.scheduler.admit(self.peer, message, specs, time.monotonic())

    def deliver(self, message: Message) -> None:
        if self.credentials is None:
            if not isinstance(message, Hello):
                raise ProtocolError("a message came before the hello")
            self._gateway.enrol(self, message)
        elif isinstance(message, Heartbeat):
            return
        else:
            self._gateway.scheduler.on_message(self.peer, message, time.monotonic())
        self._on_events()

"""The master's connections: carrying messages to and from the scheduler."""

import secrets
import time
from collections.abc import Callable
from dataclasses import replace

from codedinv.master.actions import Abort, Dismiss, Peer, Send, SkipIncoming
from codedinv.master.jobs.scheduler import Scheduler
from codedinv.protocol.errors import InputError
from codedinv.protocol.keys.identity import Credentials, Identity
from codedinv.protocol.wire.acceptor import Acceptor, Connection, RefusalError
from codedinv.protocol.wire.channel import Admission, Meter
from codedinv.protocol.wire.codec import Specs
from codedinv.protocol.wire.messages import Hello, Message, Welcome
from codedinv.protocol.wire.transport import Address

_UNSENT_MESSAGES_MAX = 2048


class Gateway(Acceptor):
    def __init__(
        self,
        identity: Identity,
        address: Address,
        connections_max: int,
        scheduler: Scheduler,
        on_events: Callable[[], None],
    ) -> None:
        self.scheduler = scheduler
        self.bytes_to_workers = self.bytes_from_workers = 0
        self.on_traffic: Meter = lambda _job, _sent, _received: None
        """Told the bytes of each job's messages to workers and from them."""
        self._on_events = on_events
        self._instance = secrets.token_hex(8)
        self._workers: set[Peer] = set()
        super().__init__(identity, address, connections_max, _UNSENT_MESSAGES_MAX)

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
                self.drop(connection, action.reason)

    def _welcome(self, connection: Connection, hello: Hello, credentials: Credentials) -> Welcome:
        name = credentials.name
        if hello.role == "worker":
            hello = replace(hello, listens_at=_relay_address(hello.listens_at, connection.source))
            self._workers.add(connection.peer)
            connection.channel.meter = self.on_traffic
            worker = self.scheduler.worker_joined(
                connection.peer, name, hello, credentials.seal, time.monotonic()
            )
            name, worker.key_expires = worker.name, f"{credentials.expires:%Y-%m-%d}"
        else:
            self.scheduler.client_joined(connection.peer, name)
        self._on_events()
        return Welcome(name, self._instance)

    def _admit(self, connection: Connection, message: Message, specs: Specs) -> Admission:
        self._on_events()
        return self.scheduler.admit(connection.peer, message, specs, time.monotonic())

    def _deliver(self, connection: Connection, message: Message) -> None:
        self.scheduler.on_message(connection.peer, message, time.monotonic())
        self._on_events()

    def _on_left(self, connection: Connection, reason: str) -> None:
        self._workers.discard(connection.peer)
        self.scheduler.peer_left(connection.peer, reason, time.monotonic())
        self._on_events()

    def _on_bytes(self, connection: Connection, sent: int, received: int) -> None:
        if not sent:
            self.scheduler.heard_from(connection.peer, time.monotonic())
        if connection.peer in self._workers:
            self.bytes_to_workers += sent
            self.bytes_from_workers += received


def _relay_address(advertised: str, source: str) -> str:
    """A worker that listens on every interface is named by the one that it came from."""
    if not advertised:
        return ""
    try:
        address = Address.advertised(advertised)
    except InputError as error:
        raise RefusalError(str(error)) from None
    return str(Address(source.removeprefix("::ffff:"), address.port) if address.is_any else address)

"""The dialing end of a connection: to the master, or from one worker to another."""

import asyncio
import hashlib
import os
import secrets
from collections.abc import Callable, Hashable
from concurrent.futures import Future
from copy import copy
from datetime import UTC, datetime
from typing import Any

import zmq
from zmq.utils.monitor import parse_monitor_message

from codedinv.protocol.errors import ClusterError, RefusedError
from codedinv.protocol.host.forks import PerProcess
from codedinv.protocol.keys.identity import Credentials, Identity
from codedinv.protocol.wire.channel import Admission, Channel, Receiver, TlsError
from codedinv.protocol.wire.codec import ProtocolError, Specs, VersionError
from codedinv.protocol.wire.inflow import Inflow
from codedinv.protocol.wire.messages import STOPPING, Heartbeat, Hello, Message, Refused, Welcome
from codedinv.protocol.wire.transport import (
    DOOR_USER,
    GO_AWAY,
    HEARTBEAT_S,
    PROBE,
    SEND_FAILURES,
    Address,
    Pump,
    Socket,
    new_socket,
)

_SILENT_BEATS_MAX = 30
_ATTEMPT_S = 5.0
_RETRY_FIRST_S = 0.02
_RETRY_MAX_S = 0.5
_EVENTS = {
    zmq.Event.CLOSED: "the connection was refused",
    zmq.Event.CONNECT_RETRIED: "the connection was refused",
    zmq.Event.DISCONNECTED: "the connection was closed",
    zmq.Event.HANDSHAKE_FAILED_PROTOCOL: "what answers there is not a codedinv {other}",
    zmq.Event.HANDSHAKE_FAILED_AUTH: "",
}
_FOREIGN_KEY = "the {other} refused this key: it belongs to another cluster"
_CONTEXT: "PerProcess[zmq.Context[Socket]]" = PerProcess(zmq.Context)


class Dialer:
    """Opens links to one address, each on a fresh socket so that no stale message survives.

    It expects the master there, or with `fingerprint` the worker that has that certificate.
    """

    def __init__(
        self, address: Address, identity: Identity, hello: Hello, fingerprint: bytes | None = None
    ) -> None:
        self.address = address
        self.identity = identity
        self.hello = hello
        self.fingerprint = fingerprint
        self.other = "master" if fingerprint is None else "worker"
        pinned = fingerprint is not None
        self.tls_context = identity.pinning_context() if pinned else identity.tls_context()
        self.on_welcome: Callable[[Link], None] = lambda _: None
        """Called before any other message is delivered, which can be before `connect` returns."""
        self._lookup: Future[list[Address]] | None = None

    async def connect(self, receiver: Receiver, patience_s: float) -> "Link":
        """Keep trying for `patience_s`, unless the master refuses."""
        cause, clock_behind = "", False
        pause_s = _RETRY_FIRST_S
        refusals = 0
        try:
            async with asyncio.timeout(patience_s):
                while True:
                    try:
                        return await self._try_each_address(receiver)
                    except _UnsignedRefusalError as error:
                        # It came in clear, so one damaged byte could have caused it.
                        refusals, cause = refusals + 1, str(error)
                        if refusals == 3:
                            raise RefusedError(cause) from None
                    except RefusedError:
                        raise
                    except ClusterError as error:
                        refusals, cause = 0, str(error)
                        clock_behind = isinstance(error, _NotYetValidError)
                    await asyncio.sleep(pause_s)
                    pause_s = min(2 * pause_s, _RETRY_MAX_S)
        except TimeoutError:
            if clock_behind:
                message = f"cannot join the {self.other} at {self.address}: {cause}"
                raise ClusterError(message) from None
            if not cause and self._lookup and not self._lookup.done():
                cause = "its name does not resolve (the name service is silent)"
            cause = cause or "it does not answer"
            message = f"the {self.other} at {self.address} is unreachable: {cause}"
            raise ClusterError(message, cause="unreachable") from None

    async def _try_each_address(self, receiver: Receiver) -> "Link":
        if self._lookup is None or self._lookup.done():  # stuck lookups must not pile up
            self._lookup = self.address.look_up()
        try:
            *others, last = await asyncio.wrap_future(self._lookup)
        except OSError as error:
            raise ClusterError(f"its name does not resolve ({error.strerror})") from error
        for address in others:
            try:
                return await self._attempt(address, receiver, _ATTEMPT_S / 2)
            except (RefusedError, _NotYetValidError):
                raise
            except ClusterError:
                continue
        return await self._attempt(last, receiver, _ATTEMPT_S)

    async def _attempt(self, address: Address, receiver: Receiver, limit_s: float) -> "Link":
        link = Link(self, address, receiver)
        try:
            either: list[asyncio.Future[Any]] = [link.welcomed, link.ended]
            await asyncio.wait(either, timeout=limit_s, return_when=asyncio.FIRST_COMPLETED)
            if link.channel.established:  # it does answer, on a slow link
                await asyncio.wait(either, timeout=_ATTEMPT_S, return_when=asyncio.FIRST_COMPLETED)
            if link.ended.done():
                # A copy, or its traceback would tie the link's buffers into a cycle.
                raise copy(link.ended.result())
            if not link.welcomed.done():
                raise ClusterError("it does not answer")
        except BaseException:
            link.close()
            raise
        return link


class MasterStoppedError(ClusterError):
    """The master ended in good order, and did not die."""


class _UnsignedRefusalError(RefusedError):
    pass


class _NotYetValidError(ClusterError):
    """A clock is behind, as is common just after a boot, so trying again can help."""


class Link:
    def __init__(self, dialer: Dialer, address: Address, receiver: Receiver) -> None:
        self._loop = asyncio.get_running_loop()
        self.welcomed: asyncio.Future[str] = self._loop.create_future()
        """The name the master knows this peer by."""
        self.ended: asyncio.Future[ClusterError] = self._loop.create_future()
        self.master_instance = ""
        """Set by the welcome. It differs between two links only if the master has restarted."""
        self._receiver = receiver
        self._on_welcome = dialer.on_welcome
        self._other, self._fingerprint = dialer.other, dialer.fingerprint
        self._hello: Hello | None = dialer.hello
        self.silent_beats = 0
        self._inflow: Inflow | None = None
        self._owner = os.getpid()
        self._stirred = asyncio.Event()
        self.channel = Channel(dialer.tls_context, self, server_side=False)
        self._socket = new_socket(_CONTEXT.get(), zmq.DEALER)
        self._socket.routing_id = secrets.token_hex(8).encode()
        self._socket.plain_username = DOOR_USER
        self._socket.plain_password = dialer.identity.door_token
        self._socket.ipv6 = address.is_ipv6
        self._socket.reconnect_ivl = 60_000  # the dialer reconnects instead, on a new socket
        # The default address is named after the descriptor, which a closing socket may still own.
        monitor = self._socket.get_monitor_socket(sum(_EVENTS), f"inproc://{secrets.token_hex(8)}")
        self._monitor = Pump(monitor, self._on_event)
        self._pump = Pump(self._socket, self._on_frames)
        self._beat = self._loop.call_later(HEARTBEAT_S, self._on_beat)
        try:
            self._socket.connect(str(address))
        except zmq.ZMQError as error:
            self.close(ClusterError(error.strerror))
        self._flush()

    @property
    def _usable(self) -> bool:
        """A forked child shares the socket and the loop's poller, and must leave both alone."""
        return not self.ended.done() and os.getpid() == self._owner

    def send(self, message: Message, tag: Hashable = None) -> None:
        if self._usable:
            self.channel.send(message, tag)
            self._flush()

    async def drained(self, tag: Hashable, unsent_max: int) -> None:
        """Wait until no more than this many messages are queued under the tag, or the link ends."""
        while self._usable and self.channel.unsent_under(tag) > unsent_max:
            self._stirred.clear()
            await self._stirred.wait()

    def abort(self, tag: Hashable) -> None:
        self.channel.abort(tag)
        self._flush()

    def close(self, cause: ClusterError | None = None) -> None:
        if not self._usable:
            return
        self.ended.set_result(cause or ClusterError("the connection was closed"))
        self._stirred.set()
        self._beat.cancel()
        self.channel.close()
        self._socket.disable_monitor()
        self._monitor.close()
        self._pump.close()

    def admit(self, message: Message, specs: Specs) -> Admission:
        if not self.welcomed.done():
            raise ProtocolError("data came before the welcome")
        return self._receiver.admit(message, specs)

    def deliver(self, message: Message) -> None:
        if self.ended.done() or isinstance(message, Heartbeat):
            return
        if isinstance(message, Refused) and message.reason == STOPPING:
            self.close(MasterStoppedError("the master was asked to stop"))
        elif isinstance(message, Refused):
            error = RefusedError if message.final else ClusterError
            self.close(error(f"the {self._other} refused the connection: {message.reason}"))
        elif self.welcomed.done():
            self._receiver.deliver(message)
        elif isinstance(message, Welcome) and self._hello is None:
            self.master_instance = message.master
            self.welcomed.set_result(message.name)
            self._on_welcome(self)
        else:
            raise ProtocolError("a message came before the welcome")

    def _on_frames(self, frames: list[zmq.Frame]) -> None:
        data = frames[0].buffer
        if data == PROBE:
            return
        if data == GO_AWAY:
            self.close(ClusterError(f"the {self._other} dropped the connection"))
            return
        self.silent_beats = 0
        self._inflow = self._inflow or Inflow(frames[0])
        try:
            self.channel.receive(data)
        except ProtocolError as error:
            self.close(_explain(error, self._other, self.welcomed.done()))
        except Exception as error:
            self.close(ClusterError(f"cannot take what the {self._other} sent: {error!r}"))
        else:
            self._greet_once()
            self._flush()

    def _greet_once(self) -> None:
        if self._hello and self.channel.established:
            if objection := self._objection_to(self.channel.peer_certificate):
                self.close(RefusedError(objection))
                return
            self.channel.send(self._hello)
            self._hello = None

    def _objection_to(self, certificate: bytes) -> str:
        if self._fingerprint is None:
            role = Credentials.from_der(certificate).role
            return "" if role == "master" else f"the other end holds a {role} key, not the master's"
        is_named = hashlib.sha256(certificate).digest() == self._fingerprint
        return "" if is_named else "the other end does not hold the key that the master named"

    def _on_event(self, frames: list[zmq.Frame]) -> None:
        event = zmq.Event(parse_monitor_message([frame.bytes for frame in frames])["event"])
        self._pump.take_now()  # the other end's last words say more than its hanging up
        if event == zmq.Event.HANDSHAKE_FAILED_AUTH:
            self.close(_UnsignedRefusalError(_FOREIGN_KEY.format(other=self._other)))
        else:
            self.close(ClusterError(_EVENTS[event].format(other=self._other)))

    def _on_beat(self) -> None:
        if self._inflow and self._inflow.flowing():
            self.silent_beats = 0
        # Counting beats, not seconds, means that a pause of this process is not the other's fault.
        self.silent_beats += 1
        if self.silent_beats > _SILENT_BEATS_MAX:
            self.close(ClusterError(f"the {self._other} has gone silent"))
            return
        self._beat = self._loop.call_later(HEARTBEAT_S, self._on_beat)
        if self.welcomed.done():
            self.send(Heartbeat())

    def _flush(self) -> None:
        self._stirred.set()
        try:
            while self._usable and (frame := self.channel.next_frame()):
                self._pump.poke()
                self._socket.send(frame, zmq.DONTWAIT, copy=False)
        except zmq.Again:
            self.close(ClusterError("the connection takes no more data"))
        except SEND_FAILURES as error:
            self.close(ClusterError(f"no memory left to send with ({error!r})", cause="memory"))


def _explain(error: ProtocolError, other: str, welcomed: bool) -> ClusterError:
    if isinstance(error, VersionError):
        return RefusedError(str(error))
    if isinstance(error, TlsError) and not welcomed:
        if error.not_yet_valid:
            return _NotYetValidError(
                "the master's key is not yet valid by this machine's clock, which says "
                f"{datetime.now(UTC):%Y-%m-%d %H:%M} UTC"
            )
        # TLS has no alert for "not yet valid". OpenSSL sends this one, and has others for an
        # expired, foreign or forged certificate.
        if error.code.endswith("ALERT_BAD_CERTIFICATE"):
            return _NotYetValidError(f"this key is not yet valid by the {other}'s clock")
        if "unsuitable certificate purpose" in str(error):
            return RefusedError("what answers there is a worker, not the master")
        if error.code == "CERTIFICATE_VERIFY_FAILED":
            return RefusedError(f"the master's key is expired or of another cluster ({error})")
        if "UNKNOWN_CA" in error.code:
            return RefusedError(_FOREIGN_KEY.format(other=other))
        if "CERTIFICATE" in error.code:
            return RefusedError(f"the {other} refused this key ({error})")
    return ClusterError(str(error))

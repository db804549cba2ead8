"""ZeroMQ sockets on an asyncio loop, and the addresses they take."""

import asyncio
import contextlib
import errno
import re
import socket
import ssl
import threading
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import dataclass
from typing import Self, TypeAlias
from weakref import WeakSet

import zmq

from codedinv.protocol.errors import InputError
from codedinv.protocol.host.refusals import describe_refusal, starting, try_threads
from codedinv.protocol.wire.channel import FRAME_BYTES_MAX

DEFAULT_PORT = 7150
DEFAULT_RELAY_PORT = 7151
DOOR_USER = b"codedinv"
HEARTBEAT_S = 0.5
PROBE = b""
"""A frame that says nothing. Sending it shows the master whether a peer's connection is gone."""
GO_AWAY = b"\x00"
"""A ROUTER cannot close a connection, so it asks. No TLS record is this short."""
SEND_FAILURES = (MemoryError, ssl.SSLError)
"""How Python and OpenSSL run out of memory. Bytes may have been lost by then, so the connection
must end."""

Socket: TypeAlias = "zmq.Socket[bytes]"

_ADDRESS = re.compile(
    r"(?:tcp://)?(\[[0-9A-Fa-f:.]+(?:%[\w.-]+)?\]|[\w.-]+|\*)(?::(\d{1,5}|\*))?/?", re.ASCII
)
_BARE_PORT = re.compile(r"(?:tcp://)?(\d+)", re.ASCII)
_ADVERTISED_HOST_MAX = 128
_FRAMES_PER_TURN = 32
_RESOLVE_S = 20.0
_THREADS_OF_A_CONTEXT = 2

_started: "WeakSet[zmq.Context[Socket]]" = WeakSet()


@dataclass(frozen=True)
class Address:
    host: str
    port: int

    @classmethod
    def parse(cls, text: str, default_port: int = DEFAULT_PORT) -> Self:
        """A host alone has the default port, and a port alone is on loopback."""
        whole = text.strip() if isinstance(text, str) else ""
        if bare := _BARE_PORT.fullmatch(whole):
            whole = f"127.0.0.1:{bare[1]}"
        match = _ADDRESS.fullmatch(whole)
        port = int((match[2] or str(default_port)).replace("*", "0")) if match else -1
        if match is None or not 0 <= port <= 65535:
            raise InputError(
                f"{text!r} is not an address: write tcp://HOST:PORT, with an IPv6 host in brackets"
            )
        return cls(match[1].strip("[]").replace("*", "0.0.0.0"), port)

    @classmethod
    def advertised(cls, text: str) -> Self:
        """One that other workers are to dial. A header must hold one for each of them."""
        address = cls.parse(text, DEFAULT_RELAY_PORT)
        if not address.port:
            raise InputError(f"{text!r} cannot be dialed: it has no port")
        if len(address.host) > _ADVERTISED_HOST_MAX:
            raise InputError(f"a host to advertise has at most {_ADVERTISED_HOST_MAX} characters")
        return address

    @property
    def is_any(self) -> bool:
        return self.host in ("0.0.0.0", "::")

    @property
    def is_ipv6(self) -> bool:
        return ":" in self.host

    def __str__(self) -> str:
        return f"tcp://{f'[{self.host}]' if self.is_ipv6 else self.host}:{self.port}"

    def resolve(self) -> list["Address"]:
        """Numeric addresses, IPv4 first. ZeroMQ would try one family and miss the other."""
        try:
            return self.look_up().result(_RESOLVE_S)
        except TimeoutError:
            raise socket.gaierror(socket.EAI_AGAIN, "the name service does not answer") from None

    def look_up(self) -> "Future[list[Address]]":
        """Start to resolve. A lookup cannot be interrupted, so no exit waits for its thread."""
        lookup: Future[list[Address]] = Future()
        lookup.set_running_or_notify_cancel()
        with contextlib.suppress(OSError):
            lookup.set_result(self._numeric(socket.AI_NUMERICHOST))
            return lookup

        def ask() -> None:
            try:
                lookup.set_result(self._numeric())
            except OSError as error:
                lookup.set_exception(error)

        try:
            threading.Thread(target=ask, name="codedinv-lookup", daemon=True).start()
        except RuntimeError as error:
            reason = f"no thread could be started to look it up: {describe_refusal(error)}"
            lookup.set_exception(OSError(errno.EAGAIN, reason))
        return lookup

    def _numeric(self, flags: int = 0) -> list["Address"]:
        try:
            found = socket.getaddrinfo(self.host, self.port, type=socket.SOCK_STREAM, flags=flags)
        except UnicodeError as error:
            raise socket.gaierror(socket.EAI_NONAME, "not a valid host name") from error
        addresses = {Address(_scoped_host(*entry[4]), self.port): None for entry in found}
        return sorted(addresses, key=lambda address: address.is_ipv6)


def _scoped_host(host: object, _port: object, _flow: int = 0, scope: int = 0) -> str:
    """A link-local IPv6 address means nothing without the number of its interface."""
    return f"{host}%{scope}" if scope else str(host)


def new_socket(context: "zmq.Context[Socket]", kind: zmq.SocketType) -> Socket:
    """A context starts its threads with its first socket, and aborts if one is refused."""
    if context not in _started:
        with starting("ZeroMQ's threads"):
            try_threads(_THREADS_OF_A_CONTEXT)
    sock = context.socket(kind)
    _started.add(context)
    # To send without a copy, pyzmq would start another context, in the middle of a job.
    sock.copy_threshold = 2**31 - 1
    sock.linger = 0
    sock.maxmsgsize = FRAME_BYTES_MAX
    sock.rcvhwm = 32
    # Credits bound bulk data long before this; a peer that gets here has stopped reading. Half
    # of it holds the heartbeats that queue behind a full window on a link of 1.3 kB/s.
    sock.sndhwm = 8192
    sock.handshake_ivl = 10_000
    return sock


class Pump:
    """Calls `on_frames` for each message on a socket, in turns that leave the loop free.

    A ZeroMQ descriptor signals edges only, and a send can swallow one: call `poke` after sending.
    """

    def __init__(self, sock: Socket, on_frames: Callable[[list[zmq.Frame]], None]) -> None:
        self._socket = sock
        self._on_frames = on_frames
        self._loop = asyncio.get_running_loop()
        self._descriptor = sock.fileno()
        self._scheduled = False
        self._loop.add_reader(self._descriptor, self._turn)
        self.poke()

    def poke(self) -> None:
        if not self._scheduled:
            self._scheduled = True
            self._loop.call_soon(self._scheduled_turn)

    def take_now(self) -> None:
        """Deliver what has arrived, without waiting for the loop."""
        self._turn()

    def close(self) -> None:
        if not self._socket.closed:
            self._loop.remove_reader(self._descriptor)
            self._socket.close()
        # The owner holds this pump, and the cycle would keep its buffers until a full collection.
        self._on_frames = lambda _: None

    def _scheduled_turn(self) -> None:
        self._scheduled = False
        self._turn()

    def _turn(self) -> None:
        for _ in range(_FRAMES_PER_TURN):
            if self._socket.closed or not int(self._socket.get(zmq.EVENTS)) & _READABLE:
                return
            frames = [self._socket.recv(zmq.DONTWAIT, copy=False)]
            while frames[-1].more:
                frames.append(self._socket.recv(zmq.DONTWAIT, copy=False))
            try:
                self._on_frames(frames)
            except BaseException:
                self.poke()
                raise
        self.poke()


_READABLE = int(zmq.POLLIN)

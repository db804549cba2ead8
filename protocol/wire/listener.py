"""A ROUTER socket, behind a door that turns strangers away before they use memory."""

import asyncio
import hmac
import logging
from collections.abc import Callable

import zmq

from codedinv.protocol.errors import ClusterError
from codedinv.protocol.host.logs import log
from codedinv.protocol.wire.transport import DOOR_USER, Address, Pump, new_socket

_UNACKNOWLEDGED_MAX_MS = 600_000
"""Only frees the descriptor of a dead peer. A slow relay can take no data for minutes."""
_PROBE_DELAYS_S = (0.002, 0.05)
_STRANGER_LOG_EVERY_S = 10.0


class Listener:
    def __init__(
        self,
        address: Address,
        door_token: bytes,
        on_frame: Callable[[bytes, zmq.Frame], None],
        on_some_disconnect: Callable[[], None],
    ) -> None:
        self._door_token = door_token
        self._on_frame = on_frame
        self._on_some_disconnect = on_some_disconnect
        self._loop = asyncio.get_running_loop()
        self._probing_until = self._stranger_logged_at = -float("inf")
        self._context = zmq.Context()
        # Without a handler on this address ZeroMQ would let everyone in, so it comes first.
        self._door = new_socket(self._context, zmq.REP)
        self._door.bind("inproc://zeromq.zap.01")
        self._router = new_socket(self._context, zmq.ROUTER)
        self._router.router_mandatory = True
        self._router.plain_server = True
        self._router.zap_domain = b"codedinv"
        self._router.backlog = 1024
        self._router.tcp_maxrt = _UNACKNOWLEDGED_MAX_MS
        monitor = self._router.get_monitor_socket(zmq.Event.DISCONNECTED)
        self._pump = Pump(self._router, self._on_frames)
        self._pumps = [Pump(monitor, self._on_event), self._pump, Pump(self._door, self._on_knock)]
        try:
            numeric = address.resolve()[0]
            self._router.ipv6 = numeric.is_ipv6
            self._router.bind(str(numeric))
        except (OSError, zmq.ZMQError) as error:
            self.close()
            cause = str(error.strerror).split(" (addr")[0]
            raise ClusterError(f"cannot listen on {address}: {cause}") from error
        port = self._router.get_string(zmq.LAST_ENDPOINT).rpartition(":")[2]
        self.address = Address(numeric.host, int(port))

    def send(self, route: bytes, frame: bytes) -> bool:
        """False if the peer is gone or has stopped reading. Never waits."""
        if self._router.closed:
            return False
        self._pump.poke()
        try:
            self._router.send(route, _FIRST_PART)
            self._router.send(frame, zmq.DONTWAIT, copy=False)
        except zmq.ZMQError:
            return False
        return True

    def close(self) -> None:
        self._router.disable_monitor()
        for pump in self._pumps:
            pump.close()
        self._context.term()

    def _on_frames(self, frames: list[zmq.Frame]) -> None:
        if len(frames) == 2:
            self._on_frame(frames[0].bytes, frames[1])

    def _on_event(self, _: list[zmq.Frame]) -> None:
        # The event does not say who left, and comes a moment before a send would show it.
        if self._loop.time() >= self._probing_until:
            self._probing_until = self._loop.time() + _PROBE_DELAYS_S[-1] / 2
            for delay in _PROBE_DELAYS_S:
                self._loop.call_later(delay, self._on_some_disconnect)

    def _on_knock(self, frames: list[zmq.Frame]) -> None:
        version, request, _, source, _, *shown = (frame.bytes for frame in frames)
        known = shown[:2] == [b"PLAIN", DOOR_USER] and hmac.compare_digest(
            shown[2], self._door_token
        )
        self._door.send_multipart([version, request, b"200" if known else b"400", b"", b"", b""])
        if not known and self._loop.time() - self._stranger_logged_at > _STRANGER_LOG_EVERY_S:
            self._stranger_logged_at = self._loop.time()
            log("key of another cluster refused", logging.WARNING, source=source.decode("latin-1"))


_FIRST_PART = int(zmq.SNDMORE | zmq.DONTWAIT)

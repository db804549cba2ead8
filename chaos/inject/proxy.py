"""A TCP proxy on loopback, to put between a peer and its master, or in front of a relay."""

import asyncio
import contextlib
import time
from collections.abc import Awaitable, Callable, Iterator
from typing import Self, TypeAlias

from codedinv.chaos.inject.frames import FrameScanner
from codedinv.chaos.inject.toxics import Direction, Toxic
from codedinv.chaos.scenario.model import Directions
from codedinv.protocol.wire.transport import Address

Checkpoint: TypeAlias = Callable[[Direction], Awaitable[None]]

_CHUNK_BYTES = 256 * 1024
_CHUNKS_QUEUED_MAX = 64

_Queue: TypeAlias = asyncio.Queue[tuple[bytes, float]]


class Proxy:
    """Carries any TCP traffic to `target`. Peers connect to `address` inside `async with`.

    With a `checkpoint` the traffic must be ZeroMQ's. It is awaited halfway through every frame
    that holds a task or a reply, and the second half waits for it.
    """

    def __init__(self, target: str, checkpoint: Checkpoint | None = None) -> None:
        self.target = Address.parse(target)
        """It may be changed, for the connections to come."""
        self._checkpoint = checkpoint
        self._toxics: dict[Toxic, Directions] = {}
        self._connections: set[asyncio.Task[None]] = set()
        self._refusals = 0

    async def __aenter__(self) -> Self:
        self._server = await asyncio.start_server(self._accept, "127.0.0.1", 0, limit=_CHUNK_BYTES)
        self.address = str(Address(*self._server.sockets[0].getsockname()))
        return self

    async def __aexit__(self, *_: object) -> None:
        self._server.close()
        with self.severed():
            await asyncio.gather(*self._connections, return_exceptions=True)

    @contextlib.contextmanager
    def applying(self, toxic: Toxic, direction: Directions = "both") -> Iterator[None]:
        self._toxics[toxic] = direction
        try:
            yield
        finally:
            del self._toxics[toxic]
            toxic.lifted.set()

    @contextlib.contextmanager
    def severed(self) -> Iterator[None]:
        """Drop the connections, with the bytes on their way, and turn new ones away."""
        for connection in self._connections:
            connection.cancel()
        self._refusals += 1
        try:
            yield
        finally:
            self._refusals -= 1

    def _accept(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        if self._refusals or not self._server.is_serving():
            writer.transport.abort()
            return
        connection = asyncio.create_task(self._relay(reader, writer))
        self._connections.add(connection)
        connection.add_done_callback(self._connections.discard)
        connection.add_done_callback(lambda _: writer.transport.abort())

    async def _relay(self, from_peer: asyncio.StreamReader, to_peer: asyncio.StreamWriter) -> None:
        with contextlib.suppress(OSError):
            from_master, to_master = await asyncio.open_connection(
                self.target.host, self.target.port, limit=_CHUNK_BYTES
            )
            upward, downward = _Queue(_CHUNKS_QUEUED_MAX), _Queue(_CHUNKS_QUEUED_MAX)
            try:
                async with asyncio.TaskGroup() as group:
                    group.create_task(_read(from_peer, upward))
                    group.create_task(_read(from_master, downward))
                    group.create_task(self._write(upward, to_master, "to_master"))
                    group.create_task(self._write(downward, to_peer, "to_worker"))
            except* OSError:
                pass  # either end's hanging up is how every connection ends
            finally:
                to_master.transport.abort()

    async def _write(
        self, queue: _Queue, writer: asyncio.StreamWriter, direction: Direction
    ) -> None:
        scanner = FrameScanner()
        # With no buffer of its own, hanging up cannot lose bytes that were already passed on.
        writer.transport.set_write_buffer_limits(0)
        while True:
            chunk, arrived = await queue.get()
            if not chunk:
                raise ConnectionResetError
            start = 0
            if self._checkpoint:
                for midpoint in scanner.midpoints(chunk):
                    await self._pass_on(chunk[start:midpoint], arrived, writer, direction)
                    await self._checkpoint(direction)
                    start = midpoint
            await self._pass_on(chunk[start:], arrived, writer, direction)

    async def _pass_on(
        self, chunk: bytes, arrived: float, writer: asyncio.StreamWriter, direction: Direction
    ) -> None:
        if not chunk:
            return
        for toxic, directions in list(self._toxics.items()):
            if directions in (direction, "both") and not toxic.lifted.is_set():
                chunk = await toxic.carry(chunk, arrived)
        writer.write(chunk)
        await writer.drain()


async def _read(reader: asyncio.StreamReader, queue: _Queue) -> None:
    """Read ahead of the writer, so that each chunk's time of arrival is known."""
    with contextlib.suppress(OSError):
        while chunk := await reader.read(_CHUNK_BYTES):
            await queue.put((chunk, time.monotonic()))
    await queue.put((b"", time.monotonic()))

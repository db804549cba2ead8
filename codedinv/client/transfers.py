"""Moving a job's matrices to the master and its result back, a tile at a time."""

import asyncio
import threading
import time
from collections import deque
from collections.abc import Awaitable, Callable, Iterator
from concurrent.futures import Future
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from codedinv.client.request import Request
from codedinv.protocol.arrays import Array, spans
from codedinv.protocol.limits import format_bytes
from codedinv.protocol.wire import messages
from codedinv.protocol.wire.codec import ProtocolError, Specs
from codedinv.protocol.wire.link import Link
from codedinv.protocol.wire.matrices import value_dtype
from codedinv.protocol.wire.tiles import (
    TILE_BYTES,
    Region,
    landing_place,
    regions,
    regions_by_columns,
)
from codedinv.report import ProgressEvent

_NEWS_EVERY_S = 0.25
_TILES_ASKED_AHEAD = 3
_THREAD_GRACE_S = 4.0
_BAND_BYTES_MAX = 256 * 2**20

_Value = TypeVar("_Value")


class Meter:
    """Tells the user of a transfer that lasts."""

    def __init__(self, request: Request, job: str, phase: str, total_bytes: int) -> None:
        self._progress, self._job, self._phase = request.progress, job, phase
        self._done, self._total = 0, total_bytes
        self._began = self._told_at = time.monotonic()

    def add(self, count: int) -> None:
        self._done += count
        now = time.monotonic()
        is_last_of_several = self._done == self._total and self._done > count
        if self._progress and (now - self._told_at >= _NEWS_EVERY_S or is_last_of_several):
            self._told_at = now
            self._progress(
                ProgressEvent(
                    self._job,
                    self._phase,
                    bytes_done=self._done,
                    bytes_total=self._total,
                    bytes_per_second=self._done / max(1e-9, now - self._began),
                )
            )


async def upload(
    link: Link, number: int, request: Request, job: str, room: asyncio.Semaphore
) -> None:
    """`room` counts the tiles that a master which reduces them can take."""
    meter, item = Meter(request, job, "uploading", request.upload_bytes), request.spec.item_bytes
    if request.spec.is_reduced_on_arrival:
        for rows in bands(request):
            for row, tile in await _on_thread(joined_tiles, request, rows):
                await room.acquire()
                link.send(messages.Tile(number, "matrix", row, 0, arrays={"values": tile}), number)
                meter.add(tile.nbytes)
        return
    if request.whole_arrays:
        link.send(messages.Upload(number, arrays=request.whole_arrays), number)
        await link.drained(number, 0)
        meter.add(sum(array.nbytes for array in request.whole_arrays.values()))
    for name, operand in request.tiled.items():
        for region in regions(operand.shape, item, operand.chunks):
            if operand.is_at_hand:
                values = operand.read(region, request.spec.is_complex)
            else:
                values = await _on_thread(operand.read, region, request.spec.is_complex)
            for part in regions(region.shape, item):
                row, column = region.corner_of(part)
                tile = values[part]
                link.send(messages.Tile(number, name, row, column, arrays={"values": tile}), number)
                await link.drained(number, 1)  # the next tile is read while this one is sent
                meter.add(tile.nbytes)


def bands(request: Request) -> Iterator[slice]:
    """Of rows: about a tile's worth, or whole chunks unless those are too high to hold."""
    spec, chunk = request.spec, request.tiled["matrix"].chunks[0]
    row_bytes = spec.reduced().rows * spec.item_bytes
    chunk = chunk if chunk * row_bytes <= _BAND_BYTES_MAX else 1
    return spans(spec.rows, chunk * max(1, TILE_BYTES // (chunk * row_bytes)))


def joined_tiles(request: Request, rows: slice) -> list[tuple[int, Array]]:
    """These rows of the matrix, with the right-hand side beside them. Each with its first row."""
    spec, operands = request.spec, (request.tiled["matrix"], request.tiled["rhs"])
    band = np.hstack(
        [o.read(Region(rows, slice(0, o.shape[1])), spec.is_complex) for o in operands]
    )
    parts = spans(len(band), TILE_BYTES // (band.shape[1] * spec.item_bytes))
    return [(rows.start + part.start, band[part]) for part in parts]


@dataclass(frozen=True)
class _Asked:
    destination: Array
    completes: tuple[Region, Array] | None
    """The part of `out` that can be written once this tile is in."""


class Download:
    """Into `out`, or into a new array."""

    def __init__(self, link: Link, number: int, request: Request, job: str) -> None:
        self._link, self._number, self._target = link, number, request.target
        self._spec = request.spec
        self._asked: deque[_Asked] = deque()
        self._expected: deque[Array] = deque()
        self._meter = Meter(request, job, "downloading", self._spec.result_bytes)
        self.has_written = False

    def admit(self, specs: Specs) -> dict[str, Array]:
        destination = self._expected.popleft() if self._expected else None
        wanted = None if destination is None else (destination.dtype.str, destination.shape)
        if destination is None or {n: spec[:2] for n, spec in specs.items()} != {"values": wanted}:
            raise ProtocolError("a tile came that was not asked for")
        return {"values": landing_place(destination, specs["values"])}

    async def run(self, next_tile: Callable[[], Awaitable[Array]]) -> Array | None:
        shape, item, target = self._spec.result_shape, self._spec.item_bytes, self._target
        whole = [Region.at(0, 0, shape)]
        for region in regions_by_columns(shape, item, target.chunks) if target else whole:
            values = self._allocate(region.shape)
            parts = list(regions_by_columns(region.shape, item))
            for part in parts:
                if len(self._asked) == _TILES_ASKED_AHEAD:
                    await self._take(await next_tile())
                row, column = region.corner_of(part)
                self._asked.append(
                    _Asked(values[part], (region, values) if part is parts[-1] else None)
                )
                self._expected.append(values[part])
                self._link.send(messages.Fetch(self._number, row, column, *part.shape))
        while self._asked:
            await self._take(await next_tile())
        if target is None:
            return values
        await _on_thread(target.flush)
        return None

    async def _take(self, tile: Array) -> None:
        asked = self._asked.popleft()
        asked.destination[...] = tile  # numpy does nothing if it has landed there already
        if self._target and asked.completes:
            self.has_written = True
            await _on_thread(self._target.write, *asked.completes)
        self._meter.add(tile.nbytes)

    def _allocate(self, shape: tuple[int, int]) -> Array:
        try:
            return np.empty(shape, value_dtype(self._spec.is_complex), order="F")
        except MemoryError:
            raise no_room_for_result(shape[0] * shape[1] * self._spec.item_bytes) from None


def no_room_for_result(size: int) -> MemoryError:
    return MemoryError(f"this machine has no room for the result ({format_bytes(size)})")


async def _on_thread(function: Callable[..., _Value], *arguments: object) -> _Value:
    """The loop has heartbeats to send. If cancelled, let the user's file come to rest first."""
    outcome: Future[_Value] = Future()

    def work() -> None:
        try:
            outcome.set_result(function(*arguments))
        except BaseException as error:
            outcome.set_exception(error)

    # Executors take no work once the main thread has ended, though other threads may still call.
    try:
        threading.Thread(target=work, name="codedinv-tile", daemon=False).start()
    except RuntimeError:  # nor can every Python start a thread by then
        work()
    running = asyncio.wrap_future(outcome)
    try:
        return await asyncio.shield(running)
    except asyncio.CancelledError:
        running.add_done_callback(lambda done: done.exception())
        await asyncio.wait([running], timeout=_THREAD_GRACE_S)
        raise

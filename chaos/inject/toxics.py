"""What a proxy can do to the bytes it carries."""

import asyncio
import contextlib
import time
from abc import ABC, abstractmethod
from collections.abc import Callable
from random import Random
from typing import Literal, TypeAlias

Direction: TypeAlias = Literal["to_master", "to_worker"]


class Toxic(ABC):
    """One effect on a link. Once it is lifted, it passes on what it holds and is not reused."""

    def __init__(self) -> None:
        self.lifted = asyncio.Event()
        self.on_effect: Callable[[str], None] = lambda _: None
        """Told what was done to a chunk."""

    @abstractmethod
    async def carry(self, chunk: bytes, arrived: float) -> bytes:
        """The bytes to pass on, once they are due. `arrived` is on the monotonic clock."""

    async def _wait(self, seconds: float | None) -> None:
        if seconds is None or seconds > 0:
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(seconds):
                    await self.lifted.wait()


class Delay(Toxic):
    """Latency: every byte is late by the same time, so delays do not pile up."""

    def __init__(self, seconds: float) -> None:
        super().__init__()
        self._seconds = seconds
        self._since = time.monotonic()

    async def carry(self, chunk: bytes, arrived: float) -> bytes:
        self.on_effect(f"the proxy delayed {len(chunk)} bytes")
        await self._wait(max(arrived, self._since) + self._seconds - time.monotonic())
        return chunk


class Hold(Toxic):
    """A partition as TCP sees one: nothing arrives, and nothing is lost if it heals in time."""

    async def carry(self, chunk: bytes, arrived: float) -> bytes:
        self.on_effect(f"the proxy held back {len(chunk)} bytes")
        await self._wait(None)
        return chunk


class Throttle(Toxic):
    def __init__(self, bytes_per_second: float) -> None:
        super().__init__()
        self._bytes_per_second = bytes_per_second

    async def carry(self, chunk: bytes, arrived: float) -> bytes:
        self.on_effect(f"the proxy throttled {len(chunk)} bytes")
        await self._wait(len(chunk) / self._bytes_per_second)
        return chunk


class Damage(Toxic):
    """Flips one bit in each of the next `flips` chunks."""

    def __init__(self, flips: int, random: Random) -> None:
        super().__init__()
        self._flips_left = flips
        self._random = random

    async def carry(self, chunk: bytes, arrived: float) -> bytes:
        if not self._flips_left:
            return chunk
        self._flips_left -= 1
        damaged, place = bytearray(chunk), self._random.randrange(len(chunk))
        damaged[place] ^= 1 << self._random.randrange(8)
        self.on_effect(f"the proxy flipped a bit in byte {place} of {len(chunk)}")
        return bytes(damaged)


class Recorder(Toxic):
    """An eavesdropper."""

    def __init__(self) -> None:
        super().__init__()
        self.heard = bytearray()

    async def carry(self, chunk: bytes, arrived: float) -> bytes:
        self.heard += chunk
        return chunk

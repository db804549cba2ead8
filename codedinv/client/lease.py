"""A client's hold on a factorization, which the master keeps until it is told or the link ends."""

import asyncio
import os
import weakref
from contextlib import suppress

from codedinv.protocol.wire.link import Link
from codedinv.protocol.wire.messages import Release


class Lease:
    """It ends when it is collected too, so a caller who is interrupted leaves nothing behind."""

    def __init__(self, link: Link, number: int) -> None:
        loop = asyncio.get_running_loop()
        self.end = weakref.finalize(self, _release, loop, link, number, os.getpid())
        """May be called on any thread, and more than once."""


def _release(loop: asyncio.AbstractEventLoop, link: Link, number: int, owner: int) -> None:
    if os.getpid() == owner:  # a forked child must not speak on its parent's connection
        with suppress(RuntimeError):  # the loop has closed, and the link with it
            loop.call_soon_threadsafe(link.send, Release(number))

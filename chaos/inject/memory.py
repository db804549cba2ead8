"""Limiting the address space of a running daemon and its compute process."""

import contextlib
from collections.abc import AsyncIterator

import psutil

from codedinv.chaos.inject import signals

_SPARE_BYTES = 4 * 2**20  # enough for heartbeats and network buffers, and not for a matrix


@contextlib.asynccontextmanager
async def limited(daemon: psutil.Process) -> AsyncIterator[None]:
    """Let each process grow only a little past its present size."""
    # Only the soft limit changes, since raising a hard one again takes privileges.
    usual, hard = daemon.rlimit(psutil.RLIMIT_AS)

    async def set_limits(*, tight: bool) -> None:
        # A compute process inherits the daemon's limit. A stopped daemon forks none unseen.
        async with signals.stopped(daemon) as family:
            for process in family:
                with contextlib.suppress(psutil.NoSuchProcess):
                    soft = process.memory_info().vms + _SPARE_BYTES if tight else usual
                    if usual != psutil.RLIM_INFINITY:
                        soft = min(soft, usual)
                    process.rlimit(psutil.RLIMIT_AS, (soft, hard))

    try:
        await set_limits(tight=True)
        yield
    finally:
        await set_limits(tight=False)

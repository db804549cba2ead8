"""The places in a long solve where it tells how far it is, and where it may be cancelled.

A solver calls `checkpoint` only where stopping leaves its matrix and factors usable.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeAlias

Watcher: TypeAlias = Callable[[int, float], None]

_watcher: ContextVar[Watcher | None] = ContextVar("watcher", default=None)


class TaskCancelledError(Exception):
    """Raised by a watcher to end the solve."""


def checkpoint(iteration: int = 0, residual: float = 0.0) -> None:
    """An iteration passes its count and relative residual, and a direct solver nothing."""
    if watcher := _watcher.get():
        watcher(iteration, residual)


@contextmanager
def watched_by(watcher: Watcher) -> Iterator[None]:
    token = _watcher.set(watcher)
    try:
        yield
    finally:
        _watcher.reset(token)

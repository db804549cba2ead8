"""Stopping array work that nobody wants any more, from another thread.

The work is left in any state, so its arrays must be dropped. That sets it apart from a worker's
checkpoints, which leave the factors usable for the next task.
"""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from threading import Event
from typing import TypeVar

_Item = TypeVar("_Item")

_signal: ContextVar[Event | None] = ContextVar("signal", default=None)


class Stopped(BaseException):
    """No Exception, so that nothing takes it for a failure of the matrix or of a worker."""


@contextmanager
def stopped_by(signal: Event | None) -> Iterator[None]:
    token = _signal.set(signal)
    try:
        stop_if_asked()
        yield
    finally:
        _signal.reset(token)


def stop_if_asked() -> None:
    if (signal := _signal.get()) and signal.is_set():
        raise Stopped


def stoppable(items: Iterable[_Item]) -> Iterator[_Item]:
    """For a long loop, which can then stop before any of its turns."""
    for item in items:
        stop_if_asked()
        yield item

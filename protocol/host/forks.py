"""Surviving a fork of the user's program, which copies sockets and locks but no threads."""

import os
import threading
from collections.abc import Callable
from typing import Generic, TypeVar

_Value = TypeVar("_Value")

no_fork = threading.RLock()
"""A fork waits for this lock. Hold it, briefly, around code whose own locks a child will need."""

_this_process = object()  # not the process id, which a descendant can be given again


class PerProcess(Generic[_Value]):
    """A value that each process makes for itself, on first use.

    An inherited value is kept but never touched. Closing it, or letting it be collected, would
    act on sockets that the parent still uses.
    """

    def __init__(self, make: Callable[[], _Value]) -> None:
        self._make = make
        self._values: dict[object, _Value] = {}

    def get(self) -> _Value:
        with no_fork:
            if _this_process not in self._values:
                self._values[_this_process] = self._make()
            return self._values[_this_process]

    def if_made(self) -> _Value | None:
        return self._values.get(_this_process)


def _after_fork_in_child() -> None:
    global _this_process
    _this_process = object()
    no_fork.release()


os.register_at_fork(
    before=no_fork.acquire, after_in_parent=no_fork.release, after_in_child=_after_fork_in_child
)

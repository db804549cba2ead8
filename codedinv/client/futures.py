"""A job as a `concurrent.futures.Future`, which can be cancelled for as long as the job runs."""

import contextlib
import threading
from collections.abc import Callable
from concurrent.futures import Future, InvalidStateError
from functools import partial
from typing import Any, TypeVar

from codedinv.client.blocking import result_of
from codedinv.client.operations import Operations
from codedinv.protocol.errors import InputError
from codedinv.protocol.operations import OPERATIONS, JobKind

_Value = TypeVar("_Value")


def operation_named(operation: object, second_operand: object) -> JobKind:
    """By its name, or by our function or method of that name, as an executor would be given it."""
    name = operation
    if getattr(operation, "__module__", "") == Operations.__module__:
        name = getattr(operation, "__name__", "")
    offered = [kind for kind in OPERATIONS if hasattr(Operations, kind)]
    kind = next((kind for kind in offered if isinstance(name, str) and kind == name), None)
    if kind is None:
        raise InputError(f"submit takes one of {', '.join(offered)}, not {operation!r}")
    second = OPERATIONS[kind].second_operand
    if bool(second) != (second_operand is not None):
        raise InputError(f"{kind} takes a matrix and {second or 'nothing else'}")
    return kind


def follow(job: Future[_Value], finish: Callable[[_Value], Any], owner: object) -> Future[Any]:
    """A future that stays pending until it is done, since one that is running refuses `cancel`.

    A client closes when it is dropped, so its jobs keep it as `owner` while they run.
    """
    future: Future[Any] = Future()
    # A future keeps its callbacks for good, and must not keep the input that long.
    while_running = [(job, owner)]

    def on_done(_: object) -> None:
        running, _ = while_running.pop()
        if future.cancelled():
            running.cancel()
            future.set_running_or_notify_cancel()  # without it, `wait` would not see the end

    future.add_done_callback(on_done)
    job.add_done_callback(partial(_settle_on_a_thread, future, finish))
    return future


def _settle_on_a_thread(
    future: Future[Any], finish: Callable[[_Value], Any], job: Future[_Value]
) -> None:
    """The user's callbacks follow, and may be slow or call the client."""

    def settle() -> None:
        with contextlib.suppress(InvalidStateError):  # it was cancelled at the last moment
            try:
                value = finish(result_of(job))
            except BaseException as error:
                future.set_exception(error)
            else:
                future.set_result(value)

    if not future.cancelled():
        try:
            threading.Thread(target=settle, name="codedinv-future", daemon=False).start()
        except RuntimeError:  # the interpreter is ending, or the host allows no further thread
            settle()

"""A job as a `concurrent.futures.Future`, which can be cancelled for as long as the job runs."""

import contextlib
import threading
from collections.abc import Callable
from concurrent.futures import Future, InvalidStateError
from functools import partial
from typing import Any, TypeVar, cast, get_args

from codedinv.client.blocking import result_of
from codedinv.protocol.errors import InputError
from codedinv.protocol.job import Operation

_Value = TypeVar("_Value")
_SECOND_OPERANDS = {"solve": "a right-hand side", "inv_entries": "a pattern"}


def operation_named(operation: object, second_operand: object) -> Operation:
    """By its name, or by our function or method of that name, as an executor would be given it."""
    name = operation
    if callable(operation) and getattr(operation, "__module__", "").startswith("codedinv."):
        name = getattr(operation, "__name__", "")
    if not isinstance(name, str) or name not in get_args(Operation):
        raise InputError(f"submit takes one of {', '.join(get_args(Operation))}, not {operation!r}")
    if (name in _SECOND_OPERANDS) != (second_operand is not None):
        raise InputError(f"{name} takes a matrix and {_SECOND_OPERANDS.get(name, 'nothing else')}")
    return cast(Operation, name)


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

"""A session on a thread of its own, so heartbeats go on and the caller may have a loop too."""

import asyncio
import contextlib
import threading
import weakref
from collections.abc import Callable, Coroutine
from concurrent.futures import CancelledError, Future
from os import PathLike
from typing import Any, TypeVar

from codedinv.client.session import Session
from codedinv.protocol.errors import ClusterError
from codedinv.protocol.host.forks import PerProcess
from codedinv.protocol.host.refusals import starting
from codedinv.protocol.keys.identity import Identity
from codedinv.protocol.wire.transport import Address

_CLOSE_S = 5.0  # a progress callback runs on the session's thread, and may never return

_Value = TypeVar("_Value")
_Work = Callable[[Session], Coroutine[Any, Any, _Value]]


class BlockingSession:
    """Connects at once. A forked child gets a thread and a connection of its own on first use."""

    def __init__(self, master: str, key: str | PathLike[str], reconnect_s: float) -> None:
        address, identity = Address.parse(master), Identity.load(key, "client")
        self._threads = PerProcess(lambda: _SessionThread(Session(address, identity, reconnect_s)))
        self._closed = False
        try:
            self.call(lambda session: session.connect())
        except BaseException:
            self.close()
            raise

    def close_with(self, owner: object) -> None:
        """The thread would otherwise keep the connection for ever after its owner is dropped."""
        weakref.finalize(owner, self.close)

    def call(self, work: _Work[_Value]) -> _Value:
        return self._thread().call(work)

    def start(self, work: _Work[_Value]) -> Future[_Value]:
        """Cancelling the future cancels the work, however far it has got."""
        return self._thread().start(work)

    def close(self) -> None:
        self._closed = True
        if thread := self._threads.if_made():
            thread.close()

    def _thread(self) -> "_SessionThread":
        if self._closed:
            raise ClusterError("the client is closed")
        thread = self._threads.get()
        if self._closed:  # by another thread, which may have found nothing to close yet
            thread.close()
        return thread


def result_of(started: Future[_Value]) -> _Value:
    try:
        return started.result()
    except CancelledError:
        raise ClusterError("the client was closed during the call") from None


class _SessionThread:
    def __init__(self, session: Session) -> None:
        self._session = session
        self._closed = False
        self._lock = threading.Lock()
        self._ready: Future[None] = Future()
        self._thread = threading.Thread(target=self._serve, name="codedinv-client", daemon=True)
        with starting("the client's thread"):
            self._thread.start()
        self._ready.result()

    def call(self, work: _Work[_Value]) -> _Value:
        if threading.current_thread() is self._thread:
            raise ClusterError("a progress callback cannot call the client that it reports on")
        future = self.start(work)
        try:
            return result_of(future)
        finally:
            future.cancel()  # after Ctrl-C, this is what frees the job on the master

    def start(self, work: _Work[_Value]) -> Future[_Value]:
        with self._lock:
            if self._closed:
                raise ClusterError("the client is closed")
            return asyncio.run_coroutine_threadsafe(work(self._session), self._loop)

    def close(self) -> None:
        with self._lock:
            if self._closed:
                return
            self._closed = True
        self._loop.call_soon_threadsafe(self._stopped.set_result, None)
        if threading.current_thread() is not self._thread:
            self._thread.join(_CLOSE_S)

    def _serve(self) -> None:
        # Made here, where no Ctrl-C lands: a half-made loop prints a traceback when it is freed.
        try:
            self._loop = asyncio.new_event_loop()
            self._stopped: asyncio.Future[None] = self._loop.create_future()
        except Exception as error:
            self._ready.set_exception(error)
            return
        self._ready.set_result(None)
        while not self._stopped.done():
            # An exit raised by a progress callback also ends the loop, on its way to the caller.
            with contextlib.suppress(SystemExit, KeyboardInterrupt):
                self._loop.run_until_complete(self._stopped)
        self._loop.run_until_complete(self._wind_down())
        self._loop.close()

    async def _wind_down(self) -> None:
        others = asyncio.all_tasks() - {asyncio.current_task()}
        for task in others:
            task.cancel()
        await asyncio.gather(*others, return_exceptions=True)
        self._session.close()

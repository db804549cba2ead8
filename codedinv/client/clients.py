"""Clients of a running master: one to await, and one that blocks."""

import asyncio
import concurrent.futures
import contextlib
import os
import threading
import weakref
from abc import ABC, abstractmethod
from collections.abc import Coroutine
from os import PathLike
from typing import Any, Self, TypeVar, Unpack

from codedinv.client.options import Options
from codedinv.client.request import Request
from codedinv.client.session import RECONNECT_S, Session
from codedinv.protocol.errors import ClusterError
from codedinv.protocol.job import Operation
from codedinv.protocol.keys.identity import Identity
from codedinv.protocol.wire.transport import Address

_Value = TypeVar("_Value")


class AsyncClient:
    """Like `Client`, with methods to await. Cancelling one cancels its job on the master."""

    def __init__(self, master: str, key: str | PathLike[str]) -> None:
        self._session = Session(Address.parse(master), Identity.load(key, "client"), RECONNECT_S)

    async def __aenter__(self) -> Self:
        await self._session.connect()
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()

    async def inv(self, a: Any, **options: Unpack[Options]) -> Any:
        return await self._run("inv", a, None, options)

    async def pinv(self, a: Any, **options: Unpack[Options]) -> Any:
        return await self._run("pinv", a, None, options)

    async def solve(self, a: Any, b: Any, **options: Unpack[Options]) -> Any:
        return await self._run("solve", a, b, options)

    async def status(self) -> dict[str, Any]:
        return await self._session.status()

    async def close(self) -> None:
        self._session.close()

    async def _run(self, operation: Operation, a: Any, b: Any, options: Options) -> Any:
        request = await asyncio.to_thread(Request, operation, a, b, options, {})
        return request.present(*await self._session.run(request))


class Operations(ABC):
    """The blocking methods that every client and cluster offers."""

    def inv(self, a: Any, **options: Unpack[Options]) -> Any:
        """The inverse of a square matrix. See `codedinv.inv`."""
        return self._run(Request("inv", a, None, options, self._defaults()))

    def pinv(self, a: Any, **options: Unpack[Options]) -> Any:
        """The Moore-Penrose pseudoinverse. See `codedinv.pinv`."""
        return self._run(Request("pinv", a, None, options, self._defaults()))

    def solve(self, a: Any, b: Any, **options: Unpack[Options]) -> Any:
        """The solution of a x = b. See `codedinv.solve`."""
        return self._run(Request("solve", a, b, options, self._defaults()))

    def status(self) -> dict[str, Any]:
        """The master's workers and jobs, as `codedinv status --json` prints them."""
        connection = self._connection()
        return connection.wait_for(connection.session.status())

    @abstractmethod
    def close(self) -> None: ...

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @abstractmethod
    def _connection(self) -> "BlockingSession": ...

    def _defaults(self) -> Options:
        return {}

    def _run(self, request: Request) -> Any:
        connection = self._connection()
        return request.present(*connection.wait_for(connection.session.run(request)))


class Client(Operations):
    """A connection to a master, made at once. Threads may share it.

    If the master restarts during a job, the job is submitted again.
    """

    def __init__(self, master: str, key: str | PathLike[str]) -> None:
        self._blocking = BlockingSession(master, key, RECONNECT_S)
        self._blocking.close_with(self)

    def close(self) -> None:
        self._blocking.close()

    def _connection(self) -> "BlockingSession":
        return self._blocking


class BlockingSession:
    """A session on a thread of its own, so heartbeats go on and the caller may have a loop too."""

    def __init__(self, master: str, key: str | PathLike[str], reconnect_s: float) -> None:
        self.session = Session(Address.parse(master), Identity.load(key, "client"), reconnect_s)
        self._closed = False
        self._lock = threading.Lock()
        self._loop = asyncio.new_event_loop()
        self._stopped: asyncio.Future[None] = self._loop.create_future()
        self._thread = threading.Thread(target=self._serve, name="codedinv-client", daemon=True)
        self._thread.start()
        try:
            self.wait_for(self.session.connect())
        except BaseException:
            self.close()
            raise

    def close_with(self, owner: object) -> None:
        """The thread would otherwise keep the connection for ever after its owner is dropped."""
        pid = os.getpid()
        weakref.finalize(owner, lambda: self.close() if os.getpid() == pid else None)

    def wait_for(self, work: Coroutine[Any, Any, _Value]) -> _Value:
        with self._lock:
            if self._closed:
                work.close()
                raise ClusterError("the client is closed")
            future = asyncio.run_coroutine_threadsafe(work, self._loop)
        try:
            return future.result()
        except concurrent.futures.CancelledError:
            raise ClusterError("the client was closed during the call") from None
        finally:
            future.cancel()  # after Ctrl-C, this is what frees the job on the master

    def close(self) -> None:
        with self._lock:
            if self._closed:
                return
            self._closed = True
        self._loop.call_soon_threadsafe(self._stopped.set_result, None)
        if threading.current_thread() is not self._thread:
            self._thread.join()

    def _serve(self) -> None:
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
        self.session.close()

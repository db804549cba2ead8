"""Clients of a running master: one to await, and one that blocks."""

import asyncio
from abc import ABC, abstractmethod
from collections.abc import Callable
from concurrent.futures import Future
from contextvars import copy_context
from functools import partial
from os import PathLike
from typing import Any, Self, Unpack

from codedinv.client.blocking import BlockingSession
from codedinv.client.futures import follow, operation_named
from codedinv.client.options import Options
from codedinv.client.request import Request
from codedinv.client.session import RECONNECT_S, Session
from codedinv.protocol.errors import ClusterError
from codedinv.protocol.host.forks import PerProcess
from codedinv.protocol.host.refusals import starting
from codedinv.protocol.job import Operation
from codedinv.protocol.keys.identity import Identity
from codedinv.protocol.wire.transport import Address


class AsyncClient:
    """Like `Client`, with methods to await. Cancelling one cancels its job on the master."""

    def __init__(self, master: str, key: str | PathLike[str]) -> None:
        address, identity = Address.parse(master), Identity.load(key, "client")
        self._sessions = PerProcess(lambda: Session(address, identity, RECONNECT_S))
        self._closed = False
        self._sessions.get()  # a damaged key file is reported now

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

    async def inv_diagonal(self, a: Any, **options: Unpack[Options]) -> Any:
        return await self._run("inv_diagonal", a, None, options)

    async def inv_entries(self, a: Any, pattern: Any, **options: Unpack[Options]) -> Any:
        return await self._run("inv_entries", a, pattern, options)

    async def slogdet(self, a: Any, **options: Unpack[Options]) -> Any:
        return await self._run("slogdet", a, None, options)

    async def status(self) -> dict[str, Any]:
        return await self._session.status()

    async def cancel(self, job: str) -> None:
        await self._session.cancel(job)

    async def close(self) -> None:
        self._closed = True
        if session := self._sessions.if_made():
            session.close()

    @property
    def _session(self) -> Session:
        if self._closed:
            raise ClusterError("the client is closed")
        return self._sessions.get()

    async def _run(self, operation: Operation, a: Any, b: Any, options: Options) -> Any:
        prepare = partial(copy_context().run, Request, operation, a, b, options, {})
        with starting("a thread to check the input"):
            preparing = asyncio.get_running_loop().run_in_executor(None, prepare)
        request = await preparing
        return request.present(await self._session.run(request))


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

    def inv_diagonal(self, a: Any, **options: Unpack[Options]) -> Any:
        """The diagonal of the inverse. See `codedinv.inv_diagonal`."""
        return self._run(Request("inv_diagonal", a, None, options, self._defaults()))

    def inv_entries(self, a: Any, pattern: Any, **options: Unpack[Options]) -> Any:
        """The inverse at the places of a pattern. See `codedinv.inv_entries`."""
        return self._run(Request("inv_entries", a, pattern, options, self._defaults()))

    def slogdet(self, a: Any, **options: Unpack[Options]) -> Any:
        """The sign and the logarithm of the determinant. See `codedinv.slogdet`."""
        return self._run(Request("slogdet", a, None, options, self._defaults()))

    def submit(
        self,
        operation: str | Callable[..., Any],
        a: Any,
        b: Any = None,
        *,
        pattern: Any = None,
        **options: Unpack[Options],
    ) -> Future[Any]:
        """Start a job, such as `submit("solve", a, b)`. Leave its input alone until it is done.

        Bad input raises at once. Cancelling the future ends the job, even while it runs.
        """
        b = pattern if b is None else b
        request = Request(operation_named(operation, b), a, b, options, self._defaults())
        job = self._connection().start(lambda session: session.run(request))
        return follow(job, request.present, owner=self)

    def cancel(self, job: str) -> None:
        """End a job of this client's name, by the id that `status` or a progress event gives."""
        self._connection().call(lambda session: session.cancel(job))

    def status(self) -> dict[str, Any]:
        """The master's workers and jobs, as `codedinv status --json` prints them."""
        return self._connection().call(Session.status)

    @abstractmethod
    def close(self) -> None: ...

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @abstractmethod
    def _connection(self) -> BlockingSession: ...

    def _defaults(self) -> Options:
        return {}

    def _run(self, request: Request) -> Any:
        return request.present(self._connection().call(lambda session: session.run(request)))


class Client(Operations):
    """A connection to a master, made at once. Threads may share it.

    If the master restarts during a job, the job is submitted again. A forked child may use an
    inherited client: it gets a connection of its own.
    """

    def __init__(self, master: str, key: str | PathLike[str]) -> None:
        self._blocking = BlockingSession(master, key, RECONNECT_S)
        self._blocking.close_with(self)

    def close(self) -> None:
        self._blocking.close()

    def _connection(self) -> "BlockingSession":
        return self._blocking

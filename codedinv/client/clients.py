"""Clients of a running master: one to await, and one that blocks."""

import asyncio
from abc import abstractmethod
from collections.abc import Callable
from concurrent.futures import Future
from contextvars import copy_context
from functools import partial
from os import PathLike
from typing import Any, Self, Unpack

from codedinv.client.blocking import BlockingSession
from codedinv.client.factorization import AsyncFactorization, Factorization
from codedinv.client.futures import follow, operation_named
from codedinv.client.operations import Operations, awaitable
from codedinv.client.options import Options
from codedinv.client.request import Answer, Request
from codedinv.client.session import RECONNECT_S, Session
from codedinv.protocol.errors import ClusterError
from codedinv.protocol.host.forks import PerProcess
from codedinv.protocol.host.refusals import starting
from codedinv.protocol.keys.identity import Identity
from codedinv.protocol.operations import JobKind
from codedinv.protocol.wire.transport import Address


@awaitable
class AsyncClient(Operations):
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

    def _call(self, operation: JobKind, a: Any, b: Any, options: Options) -> Any:
        return self._run(partial(Request, operation, a, b, options, {}))

    async def _run(self, prepare: Callable[[], Request]) -> Any:
        with starting("a thread to check the input"):
            loop = asyncio.get_running_loop()
            preparing = loop.run_in_executor(None, copy_context().run, prepare)
        request = await preparing
        answer = await self._session.run(request)
        return request.present(answer, lambda kept: AsyncFactorization(kept, self._run))


class BlockingClient(Operations):
    """What `Client` and the clusters have in common."""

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
        return follow(job, partial(self._present, request), owner=self)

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

    def _call(self, operation: JobKind, a: Any, b: Any, options: Options) -> Any:
        return self._run(Request(operation, a, b, options, self._defaults()))

    def _run(self, request: Request) -> Any:
        return self._present(request, self._answer(request))

    def _answer(self, request: Request) -> Answer:
        return self._connection().call(lambda session: session.run(request))

    def _present(self, request: Request, answer: Answer) -> Any:
        return request.present(answer, lambda kept: Factorization(kept, self._run))


class Client(BlockingClient):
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

"""A client's conversation with a master. It outlives lost connections and master restarts."""

import asyncio
import secrets
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from itertools import count
from typing import Any

from codedinv.client.request import Request
from codedinv.protocol.arrays import Array
from codedinv.protocol.errors import AccuracyError, ClusterError, InputError, SingularError
from codedinv.protocol.keys.identity import Identity
from codedinv.protocol.version import RELEASE
from codedinv.protocol.wire import messages
from codedinv.protocol.wire.codec import ProtocolError, Specs, allocate
from codedinv.protocol.wire.link import Dialer, Link
from codedinv.protocol.wire.matrices import json_from_array
from codedinv.protocol.wire.messages import Hello, Message
from codedinv.protocol.wire.transport import Address
from codedinv.report import ProgressEvent, Report

CONNECT_S = 5.0
RECONNECT_S = 30.0
_RESUBMISSIONS_MAX = 20
_TIMEOUT_GRACE_S = 2.0  # the master's own timeout message says more, so let it come first
_ERRORS = {
    "input": InputError,
    "singular": SingularError,
    "accuracy": AccuracyError,
    "cluster": ClusterError,
}

_Inbox = asyncio.Queue[Message | None]


class _LinkLostError(Exception):
    pass


class Session:
    def __init__(self, address: Address, identity: Identity, reconnect_s: float) -> None:
        self._dialer = Dialer(address, identity, Hello("client", RELEASE, secrets.token_hex(8)))
        self._reconnect_s = reconnect_s
        self._link: Link | None = None
        self._connecting = asyncio.Lock()
        self._inboxes: dict[int, _Inbox] = {}
        self._numbers = count(1)
        self._closed = False

    async def connect(self, patience_s: float = CONNECT_S) -> Link:
        if self._link and self._link.ended.get_loop() is not asyncio.get_running_loop():
            self._link.close()  # it belongs to an earlier asyncio.run
            self._connecting = asyncio.Lock()
        async with self._connecting:
            if self._link and self._link.channel.worn and not self._inboxes:
                self._link.close()
            if not self._closed and (self._link is None or self._link.ended.done()):
                self._link = await self._dialer.connect(self, patience_s)
            if self._closed or self._link is None:
                self.close()
                raise ClusterError("the client is closed")
            return self._link

    def close(self) -> None:
        self._closed = True
        if self._link:
            self._link.close()

    async def status(self) -> dict[str, Any]:
        for _ in range(2):
            link = await self.connect()
            try:
                with self._exchange(link) as (number, inbox):
                    link.send(messages.StatusRequest(number))
                    status: dict[str, Any] = json_from_array((await _next(inbox)).arrays["json"])
                    return status
            except _LinkLostError:
                continue
        raise link.ended.result()

    async def run(self, request: Request) -> tuple[Array, Report]:
        if request.is_empty:
            return request.empty_answer()
        began, timeout = time.monotonic(), request.spec.timeout
        try:
            async with asyncio.timeout(timeout and timeout + _TIMEOUT_GRACE_S) as limit:
                answer, resubmissions = await self._run_until_answered(request, began)
        except TimeoutError:
            if not limit.expired():
                raise
            address = self._dialer.address
            raise ClusterError(
                f"timed out after {timeout:g} s, with no answer from the master at {address}"
            ) from None
        figures = json_from_array(answer.arrays["json"])
        figures |= {"seconds": time.monotonic() - began, "resubmissions": resubmissions}
        return answer.arrays.pop("values"), request.report(figures)

    def admit(self, message: Message, specs: Specs) -> dict[str, Array] | None:
        if not isinstance(message, messages.Answer):
            raise ProtocolError(f"a client takes no {type(message).__name__}")
        return allocate(specs) if message.number in self._inboxes else None

    def deliver(self, message: Message) -> None:
        if inbox := self._inboxes.get(getattr(message, "number", 0)):
            inbox.put_nowait(message)

    async def _run_until_answered(self, request: Request, began: float) -> tuple[Message, int]:
        timeout, patience_s = request.spec.timeout, CONNECT_S
        for resubmissions in range(_RESUBMISSIONS_MAX + 1):
            link = await self.connect(patience_s)
            left = timeout and max(1e-3, timeout - (time.monotonic() - began))
            try:
                return await self._attempt(link, request, left), resubmissions
            except _LinkLostError:
                patience_s = self._reconnect_s
                if request.progress:
                    request.progress(ProgressEvent("", "reconnecting"))
        raise ClusterError(f"the connection keeps failing: {link.ended.result()}")

    async def _attempt(self, link: Link, request: Request, timeout: float | None) -> Message:
        with self._exchange(link) as (number, inbox):
            try:
                link.send(messages.Submit(number, replace(request.spec, timeout=timeout)))
                while True:
                    match await _next(inbox):
                        case messages.Proceed():
                            link.send(messages.Upload(number, arrays=request.arrays), number)
                        case messages.Progress() as p if request.progress:
                            counts = (p.replies, p.threshold)
                            request.progress(
                                ProgressEvent(p.job, p.phase, p.worker, p.state, *counts)
                            )
                        case messages.JobFailed() as failure:
                            raise _ERRORS[failure.kind](failure.reason)
                        case messages.Answer() as answer:
                            return answer
            finally:
                link.abort(number)
                link.send(messages.Release(number))

    @contextmanager
    def _exchange(self, link: Link) -> Iterator[tuple[int, _Inbox]]:
        number, inbox = next(self._numbers), _Inbox()

        def on_end(_: object) -> None:
            inbox.put_nowait(None)

        self._inboxes[number] = inbox
        link.ended.add_done_callback(on_end)
        try:
            yield number, inbox
        finally:
            link.ended.remove_done_callback(on_end)
            del self._inboxes[number]


async def _next(inbox: _Inbox) -> Message:
    message = await inbox.get()
    if message is None:
        raise _LinkLostError
    return message

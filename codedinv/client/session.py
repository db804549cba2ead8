"""A client's conversation with a master. It outlives lost connections and master restarts."""

import asyncio
import re
import reprlib
import secrets
import time
import weakref
from collections.abc import Awaitable, Callable, Iterator
from contextlib import contextmanager
from dataclasses import fields, replace
from functools import partial
from itertools import count
from typing import Any

from numpy.linalg import LinAlgError

from codedinv.client.lease import Lease
from codedinv.client.request import Answer, Request
from codedinv.client.transfers import Download, no_room_for_result, upload
from codedinv.protocol.arrays import Array
from codedinv.protocol.errors import AccuracyError, ClusterError, InputError, SingularError
from codedinv.protocol.keys.identity import Identity
from codedinv.protocol.version import RELEASE
from codedinv.protocol.wire import messages
from codedinv.protocol.wire.codec import ProtocolError, Specs, allocate
from codedinv.protocol.wire.link import Dialer, Link, MasterStoppedError
from codedinv.protocol.wire.matrices import json_from_array
from codedinv.protocol.wire.messages import Hello, Message
from codedinv.protocol.wire.tiles import UNREDUCED_TILES_MAX
from codedinv.protocol.wire.transport import Address
from codedinv.report import ProgressEvent

CONNECT_S = 5.0
RECONNECT_S = 30.0
_WORTH_DIALLING_S = 0.05
_RESUBMISSIONS_MAX = 20
_MASTER_DEATHS_MAX = 3
"""One or two deaths can be an operator's doing. With more, the job is the likely cause."""
_ANSWER_S = 60.0
_TIMEOUT_GRACE_S = 2.0  # the master's own timeout message says more, so let it come first
_ERRORS = {
    "input": InputError,
    "singular": SingularError,
    "indefinite": LinAlgError,
    "accuracy": AccuracyError,
}

_Inbox = asyncio.Queue[Message | BaseException]


class _LinkLostError(Exception):
    phase = "queued"
    """How far the job had got."""
    job = ""


class Session:
    def __init__(self, address: Address, identity: Identity, reconnect_s: float) -> None:
        self._dialer = Dialer(address, identity, Hello("client", RELEASE, secrets.token_hex(8)))
        self._reconnect_s = reconnect_s
        self._link: Link | None = None
        self._connecting = asyncio.Lock()
        self._unreachable = ""
        """Why the last attempt to connect failed, for those that waited for it."""
        self._inboxes: dict[int, _Inbox] = {}
        self._downloads: dict[int, Download] = {}
        self._leases: weakref.WeakSet[Lease] = weakref.WeakSet()
        self._numbers = count(1)
        self._closed = False

    async def connect(self, patience_s: float = CONNECT_S) -> Link:
        if self._link and self._link.ended.get_loop() is not asyncio.get_running_loop():
            self._link.close()  # it belongs to an earlier asyncio.run
            self._connecting = asyncio.Lock()
        # Waiting for another job's attempt counts, or each of many jobs would wait in its turn.
        deadline, connecting = time.monotonic() + patience_s, self._connecting
        try:
            async with asyncio.timeout(patience_s):
                await connecting.acquire()
        except TimeoutError:
            raise self._not_reached() from None
        try:
            return await self._connect_by(deadline)
        finally:
            connecting.release()

    def close(self) -> None:
        self._closed = True
        if self._link:
            self._link.close()
            self._link = None  # it holds this session, and the cycle would keep its buffers

    async def status(self) -> dict[str, Any]:
        answer = await self._ask(messages.StatusRequest)
        status: dict[str, Any] = json_from_array(answer.arrays["json"])
        return status

    async def cancel(self, job: str) -> None:
        if not (isinstance(job, str) and re.fullmatch("[0-9A-Za-z]{1,32}", job)):
            raise InputError(f"{reprlib.repr(job)} is not a job's id, which looks like '3f9a01c2'")
        answer = await self._ask(lambda number: messages.CancelRequest(number, job))
        if isinstance(answer, messages.JobFailed):
            raise error_of(answer)

    async def run(self, request: Request) -> Answer:
        """An error of the job's own gets the attribute `report`."""
        if request.spec.is_empty:
            return request.empty_answer()
        began, figures = time.monotonic(), dict[str, Any]()
        try:
            found = await self._run_in_time(request, began, figures)
        except (InputError, LinAlgError, ClusterError) as error:
            figures |= {"seconds": time.monotonic() - began, "error": str(error), "rcond": 0.0}
            vars(error)["report"] = request.report(figures)
            raise
        figures["seconds"] = time.monotonic() - began
        return Answer(None, figures, found) if isinstance(found, Lease) else Answer(found, figures)

    def admit(self, message: Message, specs: Specs) -> dict[str, Array] | None:
        if not isinstance(message, messages.Answer | messages.JobFailed | messages.Tile):
            raise ProtocolError(f"a client takes no {type(message).__name__}")
        if inbox := self._inboxes.get(message.number):
            download = self._downloads.get(message.number)
            try:
                if download and isinstance(message, messages.Tile):
                    return download.admit(specs)
                return allocate(specs)
            except MemoryError:
                inbox.put_nowait(no_room_for_result(sum(spec.nbytes for spec in specs.values())))
        return None

    def deliver(self, message: Message) -> None:
        if inbox := self._inboxes.get(getattr(message, "number", 0)):
            inbox.put_nowait(message)

    async def _connect_by(self, deadline: float) -> Link:
        is_in_use = self._inboxes or any(lease.end.alive for lease in self._leases)
        if self._link and self._link.channel.worn and not is_in_use:
            self._link.close()
        if not self._closed and (self._link is None or self._link.ended.done()):
            patience_s = deadline - time.monotonic()
            if patience_s < _WORTH_DIALLING_S:
                raise self._not_reached()
            try:
                self._link = await self._dialer.connect(self, patience_s)
            except ClusterError as error:
                self._unreachable = str(error) if error.cause == "unreachable" else ""
                raise
            self._unreachable = ""
        if self._closed or self._link is None:
            self.close()
            raise ClusterError("the client is closed")
        return self._link

    def _not_reached(self) -> ClusterError:
        reason = self._unreachable or f"the master at {self._dialer.address} is unreachable"
        return ClusterError(reason, cause="unreachable")

    async def _ask(self, question: Callable[[int], Message]) -> Message:
        for _ in range(2):
            link = await self.connect()
            try:
                with self._exchange(link) as (number, inbox):
                    link.send(question(number))
                    async with asyncio.timeout(_ANSWER_S):
                        return await _next(inbox)
            except TimeoutError:
                reason = f"the master gave no answer within {_ANSWER_S:g} s"
                raise ClusterError(reason, cause="timeout") from None
            except _LinkLostError:
                continue
        raise link.ended.result()

    async def _run_in_time(
        self, request: Request, began: float, figures: dict[str, Any]
    ) -> Array | Lease | None:
        timeout = request.spec.timeout
        try:
            async with asyncio.timeout(timeout and timeout + _TIMEOUT_GRACE_S) as limit:
                return await self._run_until_answered(request, began, figures)
        except TimeoutError:
            if not limit.expired():
                raise
            stage = f"with no answer from the master at {self._dialer.address}"
            if "phases" in figures:
                stage = "while the result was arriving"
                stage += ", so out may hold part of it" * _is_users_own(request)
            raise ClusterError(f"timed out after {timeout:g} s, {stage}", cause="timeout") from None

    async def _run_until_answered(
        self, request: Request, began: float, figures: dict[str, Any]
    ) -> Array | Lease | None:
        link, master_deaths, earlier_job = await self.connect(), 0, ""
        for resubmissions in range(_RESUBMISSIONS_MAX + 1):
            figures.clear()
            figures["resubmissions"] = resubmissions
            try:
                elapsed_s = time.monotonic() - began
                return await self._attempt(link, request, elapsed_s, earlier_job, figures)
            except _LinkLostError as loss:
                phase, lost, earlier_job = loss.phase, link, loss.job or earlier_job
            if request.progress:
                request.progress(ProgressEvent("", "reconnecting"))
            was_stopped = isinstance(lost.ended.result(), MasterStoppedError)
            event = "the master was stopped" if was_stopped else "the connection was lost"
            link = await self._reconnect(f"{event} during the job, in the phase {phase}")
            has_died = link.master_instance != lost.master_instance and not was_stopped
            master_deaths += has_died and phase != "queued"
            if master_deaths == _MASTER_DEATHS_MAX:
                raise ClusterError(
                    f"the master died {master_deaths} times during this job (last in the phase "
                    f"{phase}), so the job may be what kills it; see its log and its memory"
                )
        raise ClusterError(f"the connection keeps failing: {lost.ended.result()}")

    async def _reconnect(self, occasion: str) -> Link:
        try:
            return await self.connect(self._reconnect_s)
        except ClusterError as error:
            if error.cause != "unreachable":
                raise
            raise ClusterError(f"{error}; {occasion}", cause=error.cause) from None

    async def _attempt(
        self,
        link: Link,
        request: Request,
        elapsed_s: float,
        earlier_job: str,
        figures: dict[str, Any],
    ) -> Array | Lease | None:
        phase, job, uploading, lease = "queued", "", None, None
        room = asyncio.Semaphore(UNREDUCED_TILES_MAX)
        with self._exchange(link) as (number, inbox):
            try:
                link.send(messages.Submit(number, request.spec, elapsed_s, earlier_job))
                while True:
                    message = await _next(inbox)
                    if "json" in message.arrays:
                        figures |= json_from_array(message.arrays["json"])
                    match message:
                        case messages.Proceed():
                            sending = partial(upload, link, number, request, message.job, room)
                            uploading = asyncio.create_task(_telling_of_failure(sending, inbox))
                        case messages.Reduced():
                            room.release()
                        case messages.Progress():
                            phase, job = message.phase, message.job
                            if request.progress:
                                request.progress(_event_of(message))
                        case messages.JobFailed():
                            raise error_of(message)
                        case messages.Answer() if request.spec.operation == "factor":
                            self._leases.add(lease := Lease(link, number))
                            return lease
                        case messages.Answer() if "values" in message.arrays:
                            return message.arrays.pop("values")
                        case messages.Answer():
                            return await self._download(link, number, request, figures["job"])
            except _LinkLostError as loss:
                loss.phase, loss.job = phase, job
                raise
            finally:
                link.abort(number)
                if lease is None:
                    link.send(messages.Release(number))
                if uploading and uploading.cancel():
                    await asyncio.wait([uploading])

    async def _download(self, link: Link, number: int, request: Request, job: str) -> Array | None:
        async def next_tile() -> Array:
            while not isinstance(message := await _next(self._inboxes[number]), messages.Tile):
                if isinstance(message, messages.JobFailed):
                    partly = download.has_written and _is_users_own(request)
                    note = ", so out holds only part of the result" * partly
                    raise error_of(replace(message, reason=message.reason + note))
                if isinstance(message, messages.Progress) and request.progress:
                    request.progress(_event_of(message))
            return message.arrays["values"]

        self._downloads[number] = download = Download(link, number, request, job)
        try:
            return await download.run(next_tile)
        except _LinkLostError:
            # `out` may be the input too, so submitting again could invert the wrong matrix.
            if download.has_written and _is_users_own(request):
                raise ClusterError(
                    f"the connection was lost while the result was arriving "
                    f"({link.ended.result()}), so out holds only part of it"
                ) from None
            raise
        finally:
            del self._downloads[number]

    @contextmanager
    def _exchange(self, link: Link) -> Iterator[tuple[int, _Inbox]]:
        number, inbox = next(self._numbers), _Inbox()

        def on_end(_: object) -> None:
            inbox.put_nowait(_LinkLostError())

        self._inboxes[number] = inbox
        link.ended.add_done_callback(on_end)
        try:
            yield number, inbox
        finally:
            link.ended.remove_done_callback(on_end)
            del self._inboxes[number]


async def _next(inbox: _Inbox) -> Message:
    message = await inbox.get()
    if isinstance(message, BaseException):
        raise message
    return message


async def _telling_of_failure(work: Callable[[], Awaitable[None]], inbox: _Inbox) -> None:
    """Takes a function: a task that is cancelled at once would leave a coroutine unawaited."""
    try:
        await work()
    except (Exception, SystemExit, KeyboardInterrupt) as error:  # a progress callback may exit
        inbox.put_nowait(error)


def _is_users_own(request: Request) -> bool:
    """Whether the result goes into an `out` that the user will see again."""
    return request.target is not None and not request.target.is_scratch


def _event_of(progress: messages.Progress) -> ProgressEvent:
    names = {field.name for field in fields(ProgressEvent)} & vars(progress).keys()
    return ProgressEvent(**{name: getattr(progress, name) for name in names})


def error_of(failure: messages.JobFailed) -> Exception:
    if failure.kind == "cluster":
        error = ClusterError(failure.reason, cause=failure.cause)
        error.crowded = failure.crowded
        return error
    return _ERRORS[failure.kind](failure.reason)

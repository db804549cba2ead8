"""The master's state machine: events and the time go in, actions come out.

It touches no socket and no clock. Here each message is checked and passed to its job.
"""

import logging
from collections import Counter
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from itertools import count
from pathlib import Path
from random import Random
from typing import Any

from codedinv.master.actions import Abort, Action, Compute, Dismiss, Peer, Send, SkipIncoming
from codedinv.master.jobs.cancelling import Cancellations
from codedinv.master.jobs.dispatch import Dispatch
from codedinv.master.jobs.job import Job, State
from codedinv.master.jobs.status import describe_jobs, describe_workers
from codedinv.master.records.roster import Roster, Worker
from codedinv.master.storage import Pool
from codedinv.protocol.arrays import Array
from codedinv.protocol.errors import ClusterError, InputError
from codedinv.protocol.host.logs import log
from codedinv.protocol.host.resources import memory_for_jobs
from codedinv.protocol.limits import format_bytes
from codedinv.protocol.version import RELEASE
from codedinv.protocol.wire import messages
from codedinv.protocol.wire.codec import ProtocolError, Specs, allocate
from codedinv.protocol.wire.matrices import json_to_array
from codedinv.protocol.wire.messages import Hello, Message

STATUS_FORMAT_VERSION = 1

Traffic = Callable[[], tuple[int, int]]
"""The bytes sent to workers and received from them so far."""
_TaskAnswer = messages.Reply | messages.Slice | messages.TaskFailed


@dataclass(frozen=True)
class Limits:
    matrix_bytes: int | None = None
    """For each of a job's matrix, right-hand side and result."""
    jobs: int = 256
    worker_wait_s: float = 30.0
    """How long a job without a timeout waits with no worker that could run it."""
    memory_bytes: int = field(default_factory=memory_for_jobs)
    spool: Path | None = None


class Scheduler:
    def __init__(self, limits: Limits, random: Random, traffic: Traffic) -> None:
        self.roster = Roster()
        self.pool = Pool(limits.memory_bytes, limits.spool)
        self._limits, self._random, self._traffic = limits, random, traffic
        self._dispatch = Dispatch(self.roster, self.pool, limits.worker_wait_s, random)
        self._jobs = self._dispatch.jobs
        self._numbered: dict[tuple[Peer, int], Job] = {}
        self._cancellations = Cancellations()
        self._actions: list[Action] = []
        self._clients: dict[Peer, str] = {}
        self._endings: Counter[str] = Counter()
        self._orders = count()

    @property
    def idle(self) -> bool:
        return all(job.state is State.KEPT for job in self._jobs.values())

    def take_actions(self, now: float) -> list[Action]:
        """Call after any events, and every tenth of a second or so."""
        self._dispatch.advance(now)
        for job in list(self._jobs.values()):
            if job.state is State.OVER:
                self._forget(job, now)
            elif job.actions:
                self._actions += job.take_actions()
        self._dismiss_drained()
        actions, self._actions = self._actions, []
        return actions

    def worker_joined(
        self, peer: Peer, key_name: str, hello: Hello, seal: Callable[[bytes], bytes], now: float
    ) -> Worker:
        worker = self.roster.join(peer, key_name, hello, seal, now)
        log("worker joined", worker=worker.name, release=hello.release)
        return worker

    def client_joined(self, peer: Peer, name: str) -> None:
        self._clients[peer] = name

    def heard_from(self, peer: Peer, now: float) -> None:
        if worker := self.roster.connected.get(peer):
            self.roster.hear(worker, now)

    def peer_left(self, peer: Peer, reason: str, now: float) -> None:
        if peer in self.roster.connected:
            worker = self.roster.leave(peer, now)
            level = logging.INFO if worker.draining else logging.WARNING
            log("worker left", level, worker=worker.name, reason=reason)
            for job in self._jobs.values():
                if job.round:
                    job.round.on_worker_left(worker, now)
        elif (name := self._clients.pop(peer, None)) is not None:
            for job in [job for job in self._jobs.values() if job.client == peer]:
                self._release(job, "abandoned", f"its client {name} is gone: {reason}", now)

    def shut_down(self, now: float) -> None:
        """The last event. Clients get no failure, since they will submit to the next master."""
        for job in list(self._jobs.values()):
            self._release(job, "interrupted", "the master was asked to stop", now)

    def admit(
        self, peer: Peer, message: Message, specs: Specs, now: float
    ) -> dict[str, Array] | None:
        """Where the arrays that a header announces go, if anywhere. Raises ProtocolError."""
        worker = self.roster.connected.get(peer)
        job: Job | None
        try:
            if worker and isinstance(message, _TaskAnswer):
                for job in self._addressees(worker, message):
                    if job.round and job.round.admit(worker, message, specs, now):
                        return allocate(specs)
                return None
            if peer in self._clients and isinstance(message, messages.Upload | messages.Tile):
                job = self._numbered.get((peer, message.number))
                return job.admit(message, specs) if job and not job.ending else None
        except MemoryError:  # asking for them again would not help
            assert job
            size = format_bytes(sum(spec.nbytes for spec in specs.values()))
            what = "a reply" if worker else "the upload"
            job.fail(MemoryError(f"it needed {size} for {what}"), now)
            return None
        raise _forbidden(message, worker)

    def on_message(self, peer: Peer, message: Message, now: float) -> None:
        """Raises ProtocolError for a message that this peer's role may not send."""
        if worker := self.roster.connected.get(peer):
            self._from_worker(worker, message, now)
        elif peer in self._clients:
            self._from_client(peer, message, now)

    def computed(self, action: Compute, value: Any, now: float) -> None:
        action.then(value, now)
        if job := self._jobs.get(action.job):
            self._dispatch.stir(job)
        else:
            self._dispatch.look_again()  # an ended job's room may have come free

    def count_traffic(self, job_id: Hashable, sent: int, received: int) -> None:
        if isinstance(job_id, str) and (job := self._at_work(job_id)):
            job.bytes_to_workers += sent
            job.bytes_from_workers += received

    def status(self, now: float) -> dict[str, Any]:
        sent, received = self._traffic()
        kept = (job.kept for job in self._jobs.values() if job.kept)
        busy = self._busy_workers().union(*(one.workers.ledger.lagging for one in kept))
        return {
            "format_version": STATUS_FORMAT_VERSION,
            "version": RELEASE,
            "workers": describe_workers(self.roster, busy, now),
            "jobs": describe_jobs(self._jobs.values(), now),
            "jobs_ended": dict(self._endings),
            "bytes_to_workers": sent,
            "bytes_from_workers": received,
        }

    def _at_work(self, name: str) -> Job | None:
        """Workers know a question by the name of its factorization."""
        job = self._jobs.get(name)
        return job and (job.question or job)

    def _addressees(self, worker: Worker, answer: _TaskAnswer) -> list[Job]:
        """An answer that nobody asked for is an offence against all that the worker works for."""
        if job := self._at_work(answer.job):
            jobs = [job]
        elif answer.task in worker.cancelled:
            jobs = []
        else:
            jobs = [j for j in self._jobs.values() if j.round and worker in j.round.busy_workers()]
        for job in jobs:
            self._dispatch.stir(job)
        return jobs

    def _from_worker(self, worker: Worker, message: Message, now: float) -> None:
        if isinstance(message, messages.Started | messages.TaskFailed):
            # One that lags may start a task long after its question has ended.
            keeper = self._jobs.get(message.job)
            if keeper and keeper.kept and worker in keeper.kept.workers.ledger.lagging:
                keeper.kept.workers.ledger.confirm(worker, message.task)
        match message:
            case messages.Reply() | messages.Slice() | messages.TaskFailed():
                for addressee in self._addressees(worker, message):
                    if addressee.round:
                        addressee.round.on_message(worker, message, now)
            case messages.Started() | messages.Iterating() | messages.RelayNews():
                if (job := self._at_work(message.job)) and job.round:
                    job.round.on_message(worker, message, now)
                    if isinstance(message, messages.RelayNews):
                        self._dispatch.stir(job)
            case messages.StillHolding():
                job = self._jobs.get(message.job)
                holder = job and (job.kept or job.execution)
                if not (holder and holder.workers.has_booked(worker)):
                    self._actions.append(Send(worker.peer, messages.EndJob(message.job)))
            case messages.Draining():
                self.roster.drain(worker, now)
            case _:
                raise _forbidden(message, worker)

    def _from_client(self, peer: Peer, message: Message, now: float) -> None:
        job = self._numbered.get((peer, getattr(message, "number", 0)))
        match message:
            case messages.Submit():
                if job:
                    raise ProtocolError("a job number was used twice")
                self._submit(peer, message, now)
            case messages.Upload() | messages.Tile() if message.arrays:
                if job:
                    job.on_upload(message, now)
                    self._dispatch.stir(job)
            case messages.Fetch():
                if job:
                    job.on_fetch(message)
            case messages.Release():
                if job and job.state is State.KEPT:
                    self._release(job, "done", f"its client {job.client_name} closed it", now)
                elif job:
                    self._release(
                        job, "cancelled", f"its client {job.client_name} withdrew it", now
                    )
            case messages.CancelRequest():
                name, named = self._clients[peer], self._jobs.get(message.job)
                answer = self._cancellations.cancel(message, named, name, now)
                self._actions.append(Send(peer, answer))
            case messages.StatusRequest():
                arrays = {"json": json_to_array(self.status(now))}
                self._actions.append(Send(peer, messages.Answer(message.number, arrays=arrays)))
            case _:
                raise _forbidden(message, None)

    def _submit(self, peer: Peer, message: messages.Submit, now: float) -> None:
        spec, name = message.spec, self._clients[peer]
        while (job_id := f"{self._random.getrandbits(32):08x}") in self._jobs:
            pass
        job = self._numbered[peer, message.number] = Job(
            job_id, next(self._orders), peer, name, message, now
        )
        self._dispatch.add(job)
        shape = f"{spec.rows}x{spec.columns}"
        log("job submitted", job=job_id, client=name, operation=spec.operation, shape=shape)
        try:
            self._cancellations.require_not_cancelled(message.earlier_job)
            spec.validate()
            if spec.reduced_from:
                raise InputError("only the master reduces a matrix")
            if spec.is_reduced_on_arrival:
                job.spec = spec.reduced()
            if spec.factors:
                job.ask(self._keeper(spec.factors, peer))
            if spec.is_empty:
                raise InputError("the matrix is empty")
            if self._limits.matrix_bytes:
                spec.require_fit(self._limits.matrix_bytes, "the master's --max-matrix-bytes")
            if len(self._jobs) > self._limits.jobs:
                raise ClusterError(f"the master's queue is full ({self._limits.jobs} jobs)")
        except (InputError, ClusterError) as error:
            job.fail(error, now)
            self._forget(job, now)
        else:
            job.history.enter("queued", now)

    def _keeper(self, name: str, client: Peer) -> Job:
        keeper = self._jobs.get(name)
        if keeper and keeper.state is State.KEPT and keeper.client == client:
            return keeper
        self._cancellations.require_not_cancelled(name)
        raise ClusterError(
            f"the master no longer has the factorization {name}: it lasts only as long as the "
            "connection on which it was made, so factor the matrix again"
        )

    def _release(self, job: Job, ending: str, reason: str, now: float) -> None:
        if not job.ending:
            log(f"job {ending}", job=job.id, reason=reason)
        job.stop(ending, now)
        self._forget(job, now)

    def _forget(self, job: Job, now: float) -> None:
        self._dispatch.remove(job, now)
        del self._numbered[job.client, job.number]
        self._endings[job.ending] += 1
        self._actions += job.take_actions()
        self._actions += [Abort(job.client, job.number), SkipIncoming(job.client, job.number)]

    def _busy_workers(self) -> set[Worker]:
        return {w for job in self._jobs.values() if job.round for w in job.round.busy_workers()}

    def _dismiss_drained(self) -> None:
        if draining := self.roster.draining:
            idle = draining - self._busy_workers()
            self._actions += (Dismiss(worker.peer, "drained") for worker in idle)


def _forbidden(message: Message, worker: Worker | None) -> ProtocolError:
    return ProtocolError(
        f"a {'worker' if worker else 'client'} may not send {type(message).__name__}"
    )

"""The master's state machine: events and the time go in, actions come out.

It touches no socket and no clock. One job runs at a time, on all the workers it asks for.
"""

import logging
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from itertools import count
from pathlib import Path
from random import Random
from typing import Any

from codedinv.master.actions import Abort, Action, Compute, Dismiss, Peer, Send, SkipIncoming
from codedinv.master.jobs.admission import Team, claim_for, describe_lack, pick_team, workers_wanted
from codedinv.master.jobs.job import Job, State, Traffic
from codedinv.master.jobs.status import describe_jobs, describe_workers
from codedinv.master.plans.context import Context, Room
from codedinv.master.records.roster import Roster, Worker
from codedinv.master.rounds.blame import Blame
from codedinv.master.rounds.workforce import Workforce
from codedinv.master.storage import Pool, Storage
from codedinv.protocol.arrays import Array
from codedinv.protocol.errors import ClusterError, InputError
from codedinv.protocol.host.logs import log
from codedinv.protocol.host.resources import memory_for_jobs
from codedinv.protocol.limits import WORKERS_MAX, format_bytes
from codedinv.protocol.version import RELEASE
from codedinv.protocol.wire import messages
from codedinv.protocol.wire.codec import ProtocolError, Specs, allocate
from codedinv.protocol.wire.matrices import json_to_array
from codedinv.protocol.wire.messages import Hello, Message

STATUS_FORMAT_VERSION = 1
GATHER_S = 5.0
"""How long after the last newcomer a job waits for more, before it makes do with fewer."""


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
        self._actions: list[Action] = []
        self._clients: dict[Peer, str] = {}
        self._jobs: dict[tuple[Peer, int], Job] = {}
        self._arriving: dict[Peer, int] = {}
        self._current: Job | None = None
        self._workers_changed_at = 0.0
        self._endings: Counter[str] = Counter()
        # Large ids all take the same room on the wire, and none repeats after a restart.
        self._task_ids = count(2**62 + random.getrandbits(61))

    @property
    def idle(self) -> bool:
        return not self._jobs

    def take_actions(self, now: float) -> list[Action]:
        """Call after any events, and every tenth of a second or so."""
        self._expire_jobs(now)
        self._run_jobs(now)
        self._invite_uploads(now)
        self._dismiss_drained()
        actions = self._actions.copy()
        self._actions.clear()
        return actions

    def worker_joined(
        self, peer: Peer, key_name: str, hello: Hello, seal: Callable[[bytes], bytes], now: float
    ) -> Worker:
        worker = self.roster.join(peer, key_name, hello, seal, now)
        self._workers_changed_at = now
        log("worker joined", worker=worker.name, release=hello.release)
        return worker

    def client_joined(self, peer: Peer, name: str) -> None:
        self._clients[peer] = name

    def heard_from(self, peer: Peer, now: float) -> None:
        if worker := self.roster.connected.get(peer):
            worker.last_heard = now

    def peer_left(self, peer: Peer, reason: str, now: float) -> None:
        if peer in self.roster.connected:
            worker = self.roster.leave(peer)
            self._workers_changed_at = now
            level = logging.INFO if worker.draining else logging.WARNING
            log("worker left", level, worker=worker.name, reason=reason)
            if self._current:
                self._current.on_worker_left(worker, now)
        elif self._clients.pop(peer, None) is not None:
            self._arriving.pop(peer, None)
            for job in [job for job in self._jobs.values() if job.client == peer]:
                self._release(job, now)

    def admit(
        self, peer: Peer, message: Message, specs: Specs, now: float
    ) -> dict[str, Array] | None:
        """Where the arrays that a header announces go, if anywhere. Raises ProtocolError."""
        try:
            return self._admit(peer, message, specs, now)
        except MemoryError:  # asking for them again would not help
            size = format_bytes(sum(spec.nbytes for spec in specs.values()))
            if isinstance(message, messages.Upload | messages.Tile):
                job, what = self._jobs[peer, message.number], "the upload"
            else:
                assert self._current, "a reply is admitted only for a running job"
                job, what = self._current, "a reply"
            job.fail(MemoryError(f"it needed {size} for {what}"), now)
            return None

    def on_message(self, peer: Peer, message: Message, now: float) -> None:
        """Raises ProtocolError for a message that this peer's role may not send."""
        if worker := self.roster.connected.get(peer):
            self._from_worker(worker, message, now)
        elif peer in self._clients:
            self._from_client(peer, message, now)

    def computed(self, action: Compute, value: Any, now: float) -> None:
        action.then(value, now)

    def status(self, now: float) -> dict[str, Any]:
        run = self._current and self._current.round
        sent, received = self._traffic()
        return {
            "format_version": STATUS_FORMAT_VERSION,
            "version": RELEASE,
            "workers": describe_workers(self.roster, run.busy_workers() if run else set(), now),
            "jobs": describe_jobs(self._jobs.values(), now),
            "jobs_ended": dict(self._endings),
            "bytes_to_workers": sent,
            "bytes_from_workers": received,
        }

    def _admit(
        self, peer: Peer, message: Message, specs: Specs, now: float
    ) -> dict[str, Array] | None:
        worker = self.roster.connected.get(peer)
        if worker and isinstance(message, messages.Reply | messages.Slice | messages.TaskFailed):
            run = self._current and self._current.round
            return allocate(specs) if run and run.admit(worker, message, specs, now) else None
        if peer not in self._clients or not isinstance(message, messages.Upload | messages.Tile):
            raise _forbidden(message, worker)
        job = self._jobs.get((peer, message.number))
        self._arriving[peer] = message.number
        if SkipIncoming(peer) in self._actions:  # it was meant for the upload before this one
            self._actions.remove(SkipIncoming(peer))
        return job.admit(message, specs) if job and not job.ending else None

    def _from_worker(self, worker: Worker, message: Message, now: float) -> None:
        match message:
            case (
                messages.Started()
                | messages.Iterating()
                | messages.Reply()
                | messages.Slice()
                | messages.TaskFailed()
                | messages.RelayNews()
            ):
                if self._current and self._current.round:
                    self._current.round.on_message(worker, message, now)
            case messages.StillHolding():
                if not any(job.id == message.job and not job.ending for job in self._jobs.values()):
                    self._actions.append(Send(worker.peer, messages.EndJob(message.job)))
            case messages.Draining():
                worker.draining = True
            case _:
                raise _forbidden(message, worker)

    def _from_client(self, peer: Peer, message: Message, now: float) -> None:
        match message:
            case messages.Submit():
                self._submit(peer, message, now)
            case messages.Upload() | messages.Tile() if message.arrays:
                if job := self._jobs.get((peer, message.number)):
                    job.on_upload(message, now)
            case messages.Fetch():
                if job := self._jobs.get((peer, message.number)):
                    job.on_fetch(message)
            case messages.Release():
                if job := self._jobs.get((peer, message.number)):
                    self._release(job, now)
            case messages.StatusRequest():
                answer = messages.Answer(
                    message.number, arrays={"json": json_to_array(self.status(now))}
                )
                self._actions.append(Send(peer, answer))
            case _:
                raise _forbidden(message, None)

    def _submit(self, peer: Peer, message: messages.Submit, now: float) -> None:
        if (peer, message.number) in self._jobs:
            raise ProtocolError("a job number was used twice")
        spec, name = message.spec, self._clients[peer]
        job_id = f"{self._random.getrandbits(32):08x}"
        job = Job(job_id, peer, name, message, self._actions, now)
        self._jobs[peer, message.number] = job
        shape = f"{spec.rows}x{spec.columns}"
        log("job submitted", job=job_id, client=name, operation=spec.operation, shape=shape)
        try:
            spec.validate()
            if 0 in (spec.rows, *spec.result_shape):
                raise InputError("the matrix is empty")
            if self._limits.matrix_bytes:
                spec.require_fit(self._limits.matrix_bytes, "the master's --max-matrix-bytes")
            if len(self._jobs) > self._limits.jobs:
                raise ClusterError(f"the master's queue is full ({self._limits.jobs} jobs)")
        except (InputError, ClusterError) as error:
            job.fail(error, now)
            self._forget(job)
        else:
            job.history.enter("queued", now)

    def _release(self, job: Job, now: float) -> None:
        if not job.ending:
            log("job cancelled", job=job.id)
        job.stop("cancelled", now)
        self._forget(job)

    def _forget(self, job: Job) -> None:
        del self._jobs[job.client, job.number]
        self._endings[job.ending] += 1
        self._actions.append(Abort(job.client, job.number))
        if self._arriving.get(job.client) == job.number:
            del self._arriving[job.client]
            self._actions.append(SkipIncoming(job.client))

    def _expire_jobs(self, now: float) -> None:
        for job in list(self._jobs.values()):
            if not job.ending and now >= job.deadline:
                phase, missing = job.history.phase, self.roster.describe_missing(now)
                reason = f"timed out after {job.spec.timeout:g} s ({phase}); {missing}"
                job.fail(ClusterError(reason, cause="timeout"), now)
            if job.state is State.OVER:
                self._forget(job)

    def _invite_uploads(self, now: float) -> None:
        """In order, while the master has room. The rest wait with their clients."""
        workers = [worker for worker in self.roster.connected.values() if not worker.draining]
        is_blocked = False
        for job in [job for job in self._jobs.values() if job.state is State.QUEUED]:
            if is_blocked and job.admitted_threshold:
                continue  # a job is judged once when it comes, and again when its turn does
            if (team := self._team_for(job, workers, now)) is None:
                continue
            try:
                claim = claim_for(job.spec, team, self.pool)
            except InputError as error:
                job.fail(error, now)
                continue
            if is_blocked := is_blocked or not self.pool.has_room_for(claim):
                job.history.enter("queued", now)
            else:
                job.invite(Storage(self.pool, claim), now)

    def _run_jobs(self, now: float) -> None:
        if self._current is None or self._current.ending:
            self._current = self._start_next(now)
        job = self._current
        if job is None:
            return
        available = self.roster.available(now)
        if job.round and (job.round.lack or not available):
            self._wait_for_workers(job, job.round.lack if available else "", now)
        else:
            job.waiting_since = None
        job.advance(now)

    def _start_next(self, now: float) -> Job | None:
        """In order, but a job for which the workers have no room holds up no other."""
        available = self.roster.available(now)
        for job in [job for job in self._jobs.values() if job.state is State.READY]:
            if team := self._team_for(job, self._random.sample(available, len(available)), now):
                self._start(job, team, now)
                return job
            if job.waiting_since is None:  # it has a team, and gives newcomers a moment
                break
        return None

    def _team_for(self, job: Job, candidates: list[Worker], now: float) -> Team | None:
        """Without one the job waits for workers, or is refused if it has never had one."""
        spec, roster = job.spec, self.roster
        patience = min(GATHER_S, (spec.timeout or 4 * GATHER_S) / 4)
        more_may_come = now - roster.last_growth < patience
        # The upload is the only measure of the network, and says nothing of a cluster on one host.
        link = job.upload_s_per_byte if len(roster.per_host) > 1 else 0.0
        team = pick_team(spec, candidates, roster, link)
        if team is None and job.admitted_threshold and not spec.workers:
            # Those lost since then were its stragglers. Sparing as many again means larger shares.
            as_admitted = replace(spec, workers=job.admitted_threshold + spec.stragglers)
            team = pick_team(as_admitted, candidates, roster, link)
        # Workers that came and went are stragglers, and a job never waits for those.
        if team and not (more_may_come and len(roster.known) < workers_wanted(spec)):
            job.waiting_since, job.admitted_threshold = None, team.threshold
            return team
        lack = describe_lack(spec, candidates, roster) if candidates and not team else ""
        has_all = len(candidates) >= (spec.workers or WORKERS_MAX)
        is_settled = now - self._workers_changed_at >= patience
        if lack and not job.admitted_threshold and (has_all or is_settled):
            job.fail(InputError(lack), now)
        else:
            job.history.enter("waiting for workers", now)
            if team is None:
                self._wait_for_workers(job, lack, now)
        return None

    def _wait_for_workers(self, job: Job, lack: str, now: float) -> None:
        if job.waiting_since is None:
            job.waiting_since = now
        waited = self._limits.worker_wait_s
        if not job.spec.timeout and now - job.waiting_since >= waited:
            reason = f"for {waited:g} s, {lack}" if lack else f"no workers for {waited:g} s"
            missing = self.roster.describe_missing(now)
            job.fail(ClusterError(f"{reason}; {missing}", cause="no_workers"), now)

    def _start(self, job: Job, team: Team, now: float) -> None:
        assert job.storage
        spec, count = job.spec, len(team.workers)
        shuffle = self._random.sample(range(count), count)
        rows = {worker.name: row for worker, row in zip(team.workers, shuffle, strict=True)}
        blame = Blame(count, spec.stragglers)
        workforce = Workforce(self.roster, job.history, self._actions, self._task_ids, rows, blame)
        room = Room(job.storage.claim.panel_columns, min(map(self.roster.memory_of, team.workers)))
        context = Context(
            job.id, spec, count, team.threshold, self._random, job.storage, room, team.schemes
        )
        job.start(context, workforce, self._traffic, now)

    def _dismiss_drained(self) -> None:
        draining = [worker for worker in self.roster.connected.values() if worker.draining]
        run = self._current and self._current.round
        busy = run.busy_workers() if draining and run else set()
        self._actions.extend(Dismiss(w.peer, "drained") for w in draining if w not in busy)


def _forbidden(message: Message, worker: Worker | None) -> ProtocolError:
    return ProtocolError(
        f"a {'worker' if worker else 'client'} may not send {type(message).__name__}"
    )

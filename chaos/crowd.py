"""Several clients at once, with every operation and with cancels, under faults tied to the clock.

The injector places a fault in a phase by holding a job's frames, and cannot tell the frames of two
jobs apart. So a crowd is judged on its results and endings, and not on who waited for whom.
"""

import asyncio
import contextlib
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import cycle, product
from random import Random
from typing import Any, get_args

import numpy as np
from scipy import sparse

from codedinv.chaos.inject.faults import FAULTS
from codedinv.chaos.inject.rig import Rig
from codedinv.chaos.judge.residuals import check_any_result
from codedinv.chaos.scenario.model import Scenario, Workload
from codedinv.chaos.scenario.problems import JOB_ERRORS, Problem
from codedinv.chaos.scenario.schedule import Cue
from codedinv.client.clients import AsyncClient
from codedinv.client.options import Options
from codedinv.protocol.errors import ClusterError, InputError
from codedinv.protocol.operations import Operation
from codedinv.report import ProgressEvent, Report

CLIENTS = ("alice", "bob", "carol")
_JOBS_EACH = 2
_SIZES = (32, 200, 640)  # in three size classes, and the last is large enough to be relayed
_SPARSE_SHARE = 0.15
_SPLIT_SHARE = 0.7  # of the jobs that can be split
_CANCELLED_SHARE = 0.3
_CANCEL_BY_EVENT = 30
_FAULT_BEGINS_BY_S, _FAULT_LASTS_MAX_S = 0.5, 5.0
_HUNG_AFTER_TIMEOUT_S = 20.0


@dataclass
class Tally:
    operations: Counter[str] = field(default_factory=Counter)
    schemes: Counter[str] = field(default_factory=Counter)
    """These two count the jobs that gave a result."""
    relayed: int = 0
    cancelled: int = 0
    faults: Counter[str] = field(default_factory=Counter)
    violations: list[str] = field(default_factory=list)


class Crowd:
    def __init__(self, rig: Rig, scenario: Scenario, random: Random, tally: Tally) -> None:
        self._rig, self._scenario, self._random, self._tally = rig, scenario, random, tally
        self._liars: set[str] = set()
        self._over = asyncio.Event()

    async def run(self, cues: Sequence[Cue]) -> None:
        """Raises ClusterError, perhaps in a group, if the cluster does not recover."""
        jobs = range(len(CLIENTS) * _JOBS_EACH)
        workloads = [_draw_workload(self._scenario.job, self._random) for _ in jobs]
        await self._run(workloads, cues, _CANCELLED_SHARE)

    async def run_every_kind(self) -> None:
        """Each job that a crowd can draw, at its largest, all at once and undisturbed."""
        model = self._scenario.job
        kinds = product(get_args(Operation), (False, True), (False, True))
        workloads = (_workload(model, name, max(_SIZES), *traits) for name, *traits in kinds)
        await self._run(list(dict.fromkeys(workloads)), (), 0.0)

    async def _run(self, workloads: list[Workload], cues: Sequence[Cue], cancelled: float) -> None:
        self._liars = {cue.worker for cue in cues if cue.fault.kind in ("lie", "relay-lie")}
        async with contextlib.AsyncExitStack() as stack:
            clients = [await stack.enter_async_context(self._rig.client_of(n)) for n in CLIENTS]
            async with asyncio.TaskGroup() as faults:
                for cue in cues:
                    faults.create_task(self._strike(cue))
                jobs = zip(cycle(clients), workloads)
                await asyncio.gather(*(self._run_job(*job, cancelled) for job in jobs))
                self._over.set()
            # While the clients are connected, since a client's leaving ends its jobs anyway.
            await self._rig.settle()
            await self._rig.until_no_jobs()
        self._tally.violations += self._rig.new_tracebacks()

    async def _strike(self, cue: Cue) -> None:
        kind, effects = cue.fault.kind, list[str]()
        seconds = cue.fault.duration or self._random.uniform(0, _FAULT_LASTS_MAX_S)
        if not await self._ends_within(self._random.uniform(0, _FAULT_BEGINS_BY_S)):
            async with FAULTS[kind](self._rig, cue, effects.append):
                await self._ends_within(seconds)
        if effects:
            self._tally.faults[kind] += 1

    async def _ends_within(self, seconds: float) -> bool:
        with contextlib.suppress(TimeoutError):
            await asyncio.wait_for(self._over.wait(), seconds)
        return self._over.is_set()

    async def _run_job(self, client: AsyncClient, workload: Workload, cancelled: float) -> None:
        random = Random(self._random.getrandbits(64))
        problem = await asyncio.to_thread(_draw_problem, workload, random)
        cancelling = _Cancelling(client, random, is_doomed=random.random() < cancelled)
        options: Options = {"stragglers": self._scenario.stragglers, "progress": cancelling.note}
        if random.random() < 0.5:
            options["workers"] = self._scenario.workers
        cancelling.task = job = asyncio.create_task(problem.submit(client, options))
        try:
            await asyncio.wait([job], timeout=workload.timeout + _HUNG_AFTER_TIMEOUT_S)
        finally:
            has_hung = job.cancel()
            await cancelling.finish()
        if has_hung:
            violations = [f"it hung for {_HUNG_AFTER_TIMEOUT_S:g} s past its timeout"]
        elif job.cancelled() or cancelling.explains(job.exception()):
            self._tally.cancelled += 1
            violations = []
        elif error := job.exception():
            violations = [f"no result: {error!r}"]
        else:
            violations = await self._judge(problem, *job.result())
        label = f"{workload.operation} of {workload.size} rows, {workload.scheme}"
        self._tally.violations += [f"in a crowd, {label}: {text}" for text in violations]

    async def _judge(self, problem: Problem, result: Any, report: Report) -> list[str]:
        self._tally.operations[problem.workload.operation] += 1
        self._tally.schemes[report.scheme] += 1
        self._tally.relayed += bool(report.relays)
        accused = {*report.rejected, *report.wrong_pieces} - self._liars
        # On a thread, because this loop runs the proxies, which carry the workers' heartbeats.
        violations = await asyncio.to_thread(check_any_result, problem, result)
        return violations + [f"honest {name} was accused" for name in sorted(accused)]


class _Cancelling:
    """For some jobs, at one of their progress events: of the awaited call, or by the job's id."""

    task: asyncio.Task[Any]

    def __init__(self, client: AsyncClient, random: Random, *, is_doomed: bool) -> None:
        self._client, self._by_id = client, random.random() < 0.5
        self._events_left = random.randint(1, _CANCEL_BY_EVENT) if is_doomed else 0
        self._request: asyncio.Task[None] | None = None

    def note(self, event: ProgressEvent) -> None:
        self._events_left -= 1
        if self._events_left == 0 and self._by_id:
            self._request = asyncio.create_task(self._client.cancel(event.job))
        elif self._events_left == 0:
            self.task.cancel()

    def explains(self, error: BaseException | None) -> bool:
        is_cancellation = isinstance(error, ClusterError) and error.cause == "cancelled"
        return is_cancellation and self._request is not None

    async def finish(self) -> None:
        if self._request:
            with contextlib.suppress(InputError, *JOB_ERRORS):  # the job or its master ended first
                await self._request


def _draw_workload(model: Workload, random: Random) -> Workload:
    operation, size = random.choice(get_args(Operation)), random.choice(_SIZES)
    is_sparse, split = random.random() < _SPARSE_SHARE, random.random() < _SPLIT_SHARE
    return _workload(model, operation, size, is_sparse, split)


def _workload(
    model: Workload, operation: Operation, size: int, is_sparse: bool, prefers_split: bool
) -> Workload:
    workload = Workload(operation, size, is_sparse, timeout=model.timeout)
    if workload.spec.beyond_split:
        return workload
    if model.scheme != "both":
        return replace(workload, scheme=model.scheme)
    return replace(workload, scheme="split") if prefers_split else workload


def _draw_problem(workload: Workload, random: Random) -> Problem:
    rng = np.random.default_rng(random.getrandbits(64))
    problem = Problem.draw(workload, rng)
    if workload.operation == "inv_entries":
        size = workload.size
        pattern: Any = sparse.random_array((size, size), density=2 / size, rng=rng)
        return replace(problem, b=pattern)
    return problem

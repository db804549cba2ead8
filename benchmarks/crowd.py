"""Several clients at once, with every operation and with cancels, under faults tied to the clock.

The injector places a fault in a phase by holding a job's frames, and cannot tell the frames of two
jobs apart. So a crowd is judged on its results and endings, and not on who waited for whom.
"""

import asyncio
import contextlib
import gc
import time
from collections import Counter
from collections.abc import Awaitable, Sequence
from dataclasses import dataclass, field, replace
from itertools import cycle, product
from random import Random
from typing import Any, get_args

import numpy as np
from scipy import sparse

from codedinv.chaos.inject import signals
from codedinv.chaos.inject.faults import FAULTS
from codedinv.chaos.inject.rig import Rig
from codedinv.chaos.judge.residuals import ERROR_MAX, check_result
from codedinv.chaos.scenario.model import Scenario, Workload
from codedinv.chaos.scenario.problems import JOB_ERRORS, Problem
from codedinv.chaos.scenario.schedule import Cue
from codedinv.client.clients import AsyncClient
from codedinv.client.factorization import AsyncFactorization
from codedinv.client.options import Options
from codedinv.protocol.errors import ClusterError, InputError
from codedinv.protocol.operations import JobKind, Operation
from codedinv.report import ProgressEvent, Report

CLIENTS = ("alice", "bob", "carol")
_JOBS_EACH = 2
_SIZES = (32, 200, 640)  # in three size classes, and the last is large enough to be relayed
_SPARSE_SHARE = 0.15
_SPLIT_SHARE = 0.7  # of the jobs that can be split
_KEPT_SHARE = 0.3
_QUESTIONS: tuple[Operation, ...] = ("inv", "inv_diagonal", "inv_entries", "slogdet", "solve")
_ENDINGS = ("closed", "dropped", "abandoned")
_LASTING_QUESTIONS = 30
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
    endings: Counter[str] = field(default_factory=Counter)
    """Of kept factorizations."""
    questions: int = 0
    lasting_questions: int = 0
    faults: Counter[str] = field(default_factory=Counter)
    violations: list[str] = field(default_factory=list)


@dataclass
class Lasting:
    """A factorization that lives as long as its master. It is dense, so that it holds no compute
    process, which would change what a memory fault strikes."""

    problem: Problem
    kept: AsyncFactorization
    master: int

    @classmethod
    async def make(cls, rig: Rig, scenario: Scenario, random: Random) -> "Lasting":
        workload = Workload("solve", _SIZES[1], timeout=scenario.job.timeout, scheme="split")
        problem = _draw_problem(workload, random)
        kept = await problem.factor(rig.client, {"stragglers": scenario.stragglers})
        return cls(problem, kept, rig.processes["master"].pid)


class Crowd:
    def __init__(self, rig: Rig, scenario: Scenario, random: Random, tally: Tally) -> None:
        self._rig, self._scenario, self._random, self._tally = rig, scenario, random, tally
        self._liars: set[str] = set()
        self._clients: dict[str, AsyncClient] = {}
        self._may_restart = False
        self._over = asyncio.Event()

    async def run(self, cues: Sequence[Cue], lasting: Lasting | None = None) -> None:
        """Raises ClusterError, perhaps in a group, if the cluster does not recover."""
        jobs = range(len(CLIENTS) * _JOBS_EACH)
        workloads = [_draw_workload(self._scenario.job, self._random) for _ in jobs]
        await self._run(workloads, cues, _CANCELLED_SHARE, lasting)

    async def run_every_kind(self) -> None:
        """Each job that a crowd can draw, at its largest, all at once and undisturbed."""
        model = self._scenario.job
        kinds = product([*get_args(Operation), "factor"], (False, True), (False, True))
        workloads = (_workload(model, name, max(_SIZES), *traits) for name, *traits in kinds)
        await self._run(list(dict.fromkeys(workloads)), (), 0.0)

    async def _run(
        self,
        workloads: list[Workload],
        cues: Sequence[Cue],
        cancelled: float,
        lasting: Lasting | None = None,
    ) -> None:
        self._may_restart = any(cue.target == "master" for cue in cues)
        self._liars = {cue.worker for cue in cues if cue.fault.kind in ("lie", "relay-lie")}
        async with contextlib.AsyncExitStack() as stack:
            for name in CLIENTS:
                self._clients[name] = await stack.enter_async_context(self._rig.client_of(name))
            async with asyncio.TaskGroup() as faults:
                for cue in cues:
                    faults.create_task(self._strike(cue))
                jobs = [self._run_job(*job, cancelled) for job in zip(cycle(CLIENTS), workloads)]
                await asyncio.gather(*jobs, *([self._ask_lasting(lasting)] if lasting else []))
                self._over.set()
            # While the clients are connected, since a client's leaving ends its jobs anyway.
            await self._rig.settle()
            await self._until_no_jobs()
        self._tally.violations += self._rig.new_tracebacks()

    async def _until_no_jobs(self) -> None:
        gc.collect()  # an error's traceback may hold a factorization that was dropped
        deadline = time.monotonic() + signals.PATIENCE_S
        while jobs := [
            job
            for job in (await self._rig.client.status())["jobs"]
            if (job["client"], job["phase"]) != ("client", "kept")
        ]:
            if time.monotonic() > deadline:
                raise ClusterError(f"the master keeps jobs that have ended: {jobs}")
            await asyncio.sleep(signals.POLL_S)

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

    async def _run_job(self, name: str, workload: Workload, cancelled: float) -> None:
        client, random = self._clients[name], Random(self._random.getrandbits(64))
        problem = await asyncio.to_thread(_draw_problem, workload, random)
        cancelling = _Cancelling(client, random, is_doomed=random.random() < cancelled)
        options: Options = {"stragglers": self._scenario.stragglers, "progress": cancelling.note}
        if random.random() < 0.5:
            options["workers"] = self._scenario.workers
        work = (
            self._keep(name, problem, options, random)
            if workload.kept
            else self._submit(client, problem, options)
        )
        kind = "factor" if workload.kept else workload.operation
        await self._watch(f"{kind} of {workload.size} rows, {workload.scheme}", work, cancelling)

    async def _watch(
        self, label: str, work: Awaitable[list[str]], cancelling: "_Cancelling"
    ) -> None:
        """The work gives its violations."""
        cancelling.task = job = asyncio.ensure_future(work)
        try:
            await asyncio.wait([job], timeout=self._scenario.job.timeout + _HUNG_AFTER_TIMEOUT_S)
        finally:
            has_hung = job.cancel()
            await cancelling.finish()
        violations = []
        if has_hung:
            violations = [f"it hung for {_HUNG_AFTER_TIMEOUT_S:g} s past its timeout"]
        elif job.cancelled() or cancelling.explains(job.exception()):
            self._tally.cancelled += 1
        elif self._may_restart and "no longer has the factorization" in str(job.exception()):
            self._tally.endings["lost with the master"] += 1
        elif error := job.exception():
            violations = [f"no result: {error!r}"]
        else:
            violations = job.result()
        self._tally.violations += [f"in a crowd, {label}: {text}" for text in violations]
        del cancelling.task  # its error would keep a dropped factorization

    async def _submit(self, client: AsyncClient, problem: Problem, options: Options) -> list[str]:
        return await self._judge(problem, *await problem.submit(client, options))

    async def _keep(
        self, name: str, problem: Problem, options: Options, random: Random
    ) -> list[str]:
        """Factor, ask every question, and end it in one of the ways that users do."""
        client, ending, violations = self._clients[name], random.choice(_ENDINGS), []
        async with contextlib.AsyncExitStack() as stack:
            if ending == "abandoned":
                client = self._rig.client_of(name)
                stack.push_async_callback(client.close)
            kept = await problem.factor(client, options)
            if ending == "closed":
                await stack.enter_async_context(kept)
            for operation in random.sample(_QUESTIONS, len(_QUESTIONS)):
                violations += await self._ask(kept, problem, operation, options["progress"], random)
                self._tally.questions += 1
        self._tally.endings[ending] += 1
        return violations

    async def _ask_lasting(self, lasting: Lasting) -> None:
        random = Random(self._random.getrandbits(64))

        async def ask_many() -> list[str]:
            violations = []
            for operation in random.choices(_QUESTIONS, [1, 1, 1, 1, 20], k=_LASTING_QUESTIONS):
                violations += await self._ask(
                    lasting.kept, lasting.problem, operation, None, random
                )
                self._tally.lasting_questions += 1
            return violations

        spared = _Cancelling(self._rig.client, random, is_doomed=False)
        await self._watch("the lasting factorization", ask_many(), spared)

    async def _ask(
        self,
        kept: AsyncFactorization,
        matrix: Problem,
        operation: Operation,
        progress: Any,
        random: Random,
    ) -> list[str]:
        workload = replace(matrix.workload, operation=operation)
        problem = Problem(workload, matrix.a, _draw_operand(workload, random))
        if operation == "solve" and random.random() < 0.5:
            options: Options = {"progress": progress, "timeout": workload.timeout}
            answer = await kept.solve(problem.b, "T", full_output=True, **options)
            problem = replace(problem, a=problem.a.T)
        else:
            answer = await problem.ask(kept, {"progress": progress})
        return await self._judge(problem, *answer)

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


def check_any_result(problem: Problem, result: Any) -> list[str]:
    """The violations. A part of an inverse has no residual, so it is compared with numpy's."""
    operation = problem.workload.operation
    if operation in ("inv", "pinv", "solve"):
        return check_result(problem, result).violations
    a = problem.a.toarray() if problem.workload.sparse else problem.a
    if operation == "slogdet":
        result, wanted = np.array(result), np.array(np.linalg.slogdet(a))
    elif operation == "inv_diagonal":
        wanted = np.diag(np.linalg.inv(a))
    else:
        pattern: Any = problem.b
        result, wanted = result.toarray(), np.linalg.inv(a) * (pattern.toarray() != 0)
    if result.shape != wanted.shape:
        return ["wrong result: it has the wrong shape"]
    error = np.abs(result - wanted).max() / np.abs(wanted).max()
    return [] if error <= ERROR_MAX else [f"wrong result: it differs from numpy's by {error:.3g}"]


def _draw_workload(model: Workload, random: Random) -> Workload:
    operation, size = random.choice(get_args(Operation)), random.choice(_SIZES)
    operation = "factor" if random.random() < _KEPT_SHARE else operation
    is_sparse, split = random.random() < _SPARSE_SHARE, random.random() < _SPLIT_SHARE
    return _workload(model, operation, size, is_sparse, split)


def _workload(
    model: Workload, operation: JobKind, size: int, is_sparse: bool, prefers_split: bool
) -> Workload:
    workload = Workload(size=size, sparse=is_sparse, timeout=model.timeout, kept=True)
    if operation != "factor":
        workload = replace(workload, operation=operation, kept=False)
    if workload.spec.beyond_split:
        return workload
    if model.scheme != "both":
        return replace(workload, scheme=model.scheme)
    return replace(workload, scheme="split") if prefers_split else workload


def _draw_problem(workload: Workload, random: Random) -> Problem:
    problem = Problem.draw(workload, np.random.default_rng(random.getrandbits(64)))
    if workload.operation == "inv_entries":
        return replace(problem, b=_draw_operand(workload, random))
    return problem


def _draw_operand(workload: Workload, random: Random) -> Any:
    """A pattern, or a right-hand side that is narrow or too wide for the master alone."""
    rng, size = np.random.default_rng(random.getrandbits(64)), workload.size
    if workload.operation == "inv_entries":
        return sparse.random_array((size, size), density=2 / size, rng=rng)
    if workload.operation == "solve":
        return rng.standard_normal((size, random.choice([1, 1, 1, size // 2])))
    return None

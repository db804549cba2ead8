"""One inverse on a running cluster, with signals sent to its workers.

There are no proxies here to hold a reply back. Instead every worker is frozen until each has its
task, so that no fault can come too late. Workers may share a key, so a process cannot be matched
to a name, and the master's account is compared with the kernel's by counting.
"""

import asyncio
from collections import defaultdict
from contextlib import AsyncExitStack
from dataclasses import dataclass

import psutil

from codedinv.chaos.inject import signals
from codedinv.chaos.judge.residuals import LAPACK_RATIO_MAX, check_result
from codedinv.chaos.scenario.problems import JOB_ERRORS, Problem
from codedinv.client.clients import AsyncClient
from codedinv.client.options import Options
from codedinv.report import ProgressEvent, Report

STRAGGLERS = 2


@dataclass(frozen=True)
class Trial:
    name: str
    killed: int = 0
    frozen: int = 0
    frozen_s: float | None = None
    """None keeps them frozen until the job is over."""


@dataclass(frozen=True)
class Outcome:
    trial: Trial
    correct: bool
    result: str
    struck: bool
    faults: str

    def __str__(self) -> str:
        return (
            f"{self.trial.name}\n"
            f"  faults {'confirmed' if self.struck else 'NOT CONFIRMED'}: {self.faults}\n"
            f"  result {'correct' if self.correct else 'WRONG OR MISSING'}: {self.result}"
        )


async def run_trial(
    trial: Trial, client: AsyncClient, workers: list[psutil.Process], problem: Problem
) -> Outcome:
    """The victims are the first of `workers`, which must be all that the master has."""
    async with AsyncExitStack() as cleanup:
        faults = _Faults(trial, workers)
        await faults.freeze_all(cleanup)
        options: Options = {"workers": len(workers), "stragglers": STRAGGLERS}
        options["progress"] = faults.on_progress
        job = asyncio.create_task(problem.submit(client, options))
        cleanup.callback(job.cancel)
        await faults.strike(job)
        try:
            x, report = await job
        except JOB_ERRORS as error:
            return Outcome(trial, False, str(error), False, "the job left no report")
        struck, evidence = faults.confirm(report)
    check = await asyncio.to_thread(check_result, problem, x)
    ratio = f"|AX - I| / (N |A| |X| u) = {check.lapack_ratio:.2g}, limit {LAPACK_RATIO_MAX}"
    return Outcome(
        trial, not check.violations, f"{ratio}, {report.seconds:.2f} s", struck, evidence
    )


class _Faults:
    def __init__(self, trial: Trial, workers: list[psutil.Process]) -> None:
        self._trial = trial
        self._killed = workers[: trial.killed]
        self._frozen = workers[trial.killed : trial.killed + trial.frozen]
        self._spared = workers[trial.killed + trial.frozen :]
        self._freezes = {worker: AsyncExitStack() for worker in workers}
        self._names_by_state: dict[str, set[str]] = defaultdict(set)
        self._news = asyncio.Event()
        self._seen_frozen = 0

    async def freeze_all(self, cleanup: AsyncExitStack) -> None:
        for worker, freeze in self._freezes.items():
            await cleanup.enter_async_context(freeze)
            await freeze.enter_async_context(signals.stopped(worker))

    def on_progress(self, event: ProgressEvent) -> None:
        self._names_by_state[event.state].add(event.worker)
        self._news.set()

    async def strike(self, job: asyncio.Task[object]) -> None:
        """Every wait in here ends with the job, which has a timeout."""
        job.add_done_callback(lambda _: self._news.set())
        if not await self._until(job, "receiving", len(self._freezes)):
            return
        for worker in self._killed:
            await signals.kill(worker)
        await self._until(job, "lost", len(self._killed))
        await self._thaw(self._spared)
        await asyncio.wait([job], timeout=self._trial.frozen_s)
        self._seen_frozen = sum(map(signals.is_stopped, self._frozen))
        await self._thaw(self._frozen)

    def confirm(self, report: Report) -> tuple[bool, str]:
        """What the kernel says of the victims must agree with what the master saw."""
        trial, frozen = self._trial, self._seen_frozen
        dead = sum(not signals.is_alive(worker) for worker in self._killed)
        struck = (dead, len(report.lost), frozen) == (trial.killed, trial.killed, trial.frozen)
        notes = []
        if trial.killed:
            notes.append(f"{dead} killed, and the master lost {_names(report.lost)} in mid-task")
        if trial.frozen_s:
            notes.append(f"{frozen} frozen for up to {trial.frozen_s:g} s")
        elif trial.frozen:
            struck = struck and len(report.late) >= trial.frozen
            notes.append(f"{frozen} frozen, and the master did without {_names(report.late)}")
        return struck, "; ".join(notes)

    async def _until(self, job: asyncio.Task[object], state: str, workers: int) -> bool:
        """Wait until this many workers have had a task in this state. False if the job ends."""
        while len(self._names_by_state[state]) < workers and not job.done():
            await self._news.wait()
            self._news.clear()
        return not job.done()

    async def _thaw(self, workers: list[psutil.Process]) -> None:
        for worker in workers:
            await self._freezes[worker].aclose()


def _names(names: list[str]) -> str:
    return ", ".join(names) or "nobody"

"""Runs a scenario: for each job, draw its faults, strike them, heal, and judge."""

import asyncio
from collections.abc import AsyncIterator, Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import numpy as np

from codedinv.chaos.inject.injector import Injector
from codedinv.chaos.inject.lies import REPLAYS, Order
from codedinv.chaos.inject.rig import Rig
from codedinv.chaos.inject.toxics import Hold
from codedinv.chaos.judge.checker import judge
from codedinv.chaos.judge.history import JobHistory, Strike
from codedinv.chaos.judge.result import Result
from codedinv.chaos.scenario.loading import Source, check_runnable_here, load_scenario
from codedinv.chaos.scenario.model import Scenario
from codedinv.chaos.scenario.problems import JOB_ERRORS, Problem
from codedinv.chaos.scenario.schedule import Cue, cues_for
from codedinv.client.factorization import AsyncFactorization
from codedinv.client.options import Options, whole_number
from codedinv.protocol.arrays import Array
from codedinv.protocol.errors import InputError
from codedinv.report import ProgressEvent

_HUNG_AFTER_TIMEOUT_S = 20.0


def run(
    scenario: Source,
    *,
    seed: int = 0,
    jobs: int | None = None,
    code: str | None = None,
    scheme: str | None = None,
) -> Result:
    """Run a built-in scenario, a TOML file, or a mapping with the same keys.

    `jobs`, `code` and `scheme` replace the scenario's own. A bad scenario raises ValueError;
    whatever goes wrong in a job is a violation in the result.
    """
    loaded = load_scenario(scenario, jobs=jobs, code=code, scheme=scheme)
    return run_scenario(loaded, seed, lambda _: None)


def run_scenario(scenario: Scenario, seed: int, on_job: Callable[[JobHistory], object]) -> Result:
    result = Result(scenario, whole_number("seed", seed))
    if seed < 0:
        raise InputError(f"seed must be 0 or more, not {seed}")
    check_runnable_here(scenario)
    for number in range(1, scenario.jobs + 1):
        cues_for(scenario, result.seed, number)  # refuse an impossible job before the first runs

    async def collect() -> None:
        async with rig_for(scenario) as rig:
            async for history in judged_jobs(rig, scenario, result.seed):
                result.jobs.append(history)
                on_job(history)

    if _loop_is_running():
        with ThreadPoolExecutor(1) as pool:
            pool.submit(asyncio.run, collect()).result()
    else:
        asyncio.run(collect())
    return result


def rig_for(scenario: Scenario) -> Rig:
    lies = [fault for fault in scenario.fault if fault.kind in ("lie", "relay-lie")]
    liars = {name for lie in lies for name in scenario.candidates(lie)}
    return Rig(scenario.worker_names, liars, relay=scenario.relay)


async def judged_jobs(rig: Rig, scenario: Scenario, seed: int) -> AsyncIterator[JobHistory]:
    """Yield each job once the cluster has recovered from it. If it does not, the run ends."""
    kept: AsyncFactorization | None = None
    for number in range(1, scenario.jobs + 1):
        history = JobHistory(number, [Strike(cue) for cue in cues_for(scenario, seed, number)])
        recovered = True
        try:
            kept = await _run_job(rig, scenario, history, seed, kept)
            await rig.settle()
        except* JOB_ERRORS as failures:
            history.violations += [f"the run cannot go on: {e}" for e in failures.exceptions]
            recovered = False
        history.violations += rig.new_tracebacks()
        yield history
        if not recovered:
            return


async def _run_job(
    rig: Rig, scenario: Scenario, history: JobHistory, seed: int, kept: AsyncFactorization | None
) -> AsyncFactorization | None:
    """Takes and gives the factorization, if the jobs are questions to one."""
    size: Options = {"workers": scenario.workers, "stragglers": scenario.stragglers}
    workload = scenario.workload(history.number)
    rng = np.random.default_rng([seed, history.number])
    matrix_rng = np.random.default_rng([seed, 0]) if workload.kept else rng
    problem = await asyncio.to_thread(Problem.draw, workload, matrix_rng, rng)
    if workload.kept and not kept:
        kept = await problem.factor(rig.client, size)
        await rig.settle()
    for cue in (strike.cue for strike in history.strikes):
        if cue.fault.kind == "lie" and cue.lie in REPLAYS:
            await _prepare_replay(rig, cue, Problem.draw(workload, rng), size)
    injector = Injector(rig, history)
    x: Array | None = None
    async with injector.striking():
        try:
            async with asyncio.timeout(scenario.job.timeout + _HUNG_AFTER_TIMEOUT_S):
                watched: Options = {"progress": injector.on_progress}
                x, history.report = await (
                    problem.ask(kept, watched)
                    if kept
                    else problem.submit(rig.client, size | watched)
                )
        except TimeoutError:
            history.error = f"it hung for {_HUNG_AFTER_TIMEOUT_S:g} s past its timeout"
        except (*JOB_ERRORS, InputError) as error:
            history.error = str(error)
    # On a thread, because this loop runs the proxies, which carry the workers' heartbeats.
    await asyncio.to_thread(judge, problem, x, history, scenario)
    return kept


async def _prepare_replay(rig: Rig, cue: Cue, problem: Problem, size: Options) -> None:
    """An extra job without faults, to give a liar an accepted reply that it can send again."""
    with rig.orders(cue.worker).standing(Order("remember", cue.seed)), ExitStack() as others_held:
        for name in set(rig.workers) - {cue.worker}:
            others_held.enter_context(rig.proxies[name].applying(Hold(), "to_master"))

        def on_progress(event: ProgressEvent) -> None:
            if event.worker == cue.worker and (event.state == "used" or event.slice_used):
                others_held.close()

        await problem.submit(rig.client, size | {"progress": on_progress})
    await rig.settle()


def _loop_is_running() -> bool:
    try:
        asyncio.get_running_loop()
    except RuntimeError:
        return False
    return True

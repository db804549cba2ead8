"""Run many jobs under a chaos scenario, and judge results, hangs, memory and descriptors.

    python benchmarks/soak.py [--jobs 500] [--scenario everything] [--scheme both] [--seed 0]

After every few jobs, a crowd of clients shares the cluster under that job's faults. Some of
them keep a factorization, and one factorization lasts as long as its master.
Exits 1 unless every job passes the checker and every long-lived process stays flat.
"""

import argparse
import asyncio
import contextlib
import gc
import sys
import time
from collections import Counter, defaultdict
from collections.abc import Awaitable, Sequence
from dataclasses import dataclass, field, replace
from random import Random
from statistics import median

import numpy as np
import psutil

from codedinv.chaos.inject.rig import Rig
from codedinv.chaos.judge.result import percentiles
from codedinv.chaos.reporting.text import timeline
from codedinv.chaos.runner import judged_jobs, rig_for
from codedinv.chaos.scenario.loading import load_scenario
from codedinv.chaos.scenario.model import Scenario
from codedinv.chaos.scenario.problems import JOB_ERRORS
from codedinv.chaos.scenario.schedule import Cue
from codedinv.protocol.host.allocator import release_buffers, reuse_buffers

from crowd import Crowd, Lasting, Tally

CROWD_EVERY = 7
"""It shares no factor with the periods of the faults, so crowds meet each in turn."""
SAMPLES_MIN = 15
"""That a process must live through to be judged."""
REST_S = 3.5
"""Daemons keep freed buffers and further compute processes for a few seconds, for the next job."""
FILLING_ROWS = 768
"""Of a matrix whose inverse takes whole frames to and from each of 8 workers."""
TIMEOUT_S = 600.0
"""On a busy host a memory fault's job takes over a minute, and so does the queue of a warm-up."""
GROWTH_MAX_MB = 3.0
DESCRIPTOR_GROWTH_MAX = 1  # a sample can catch a connection that is just closing


@dataclass
class Life:
    """One process, sampled at rest after every crowd."""

    megabytes: list[float] = field(default_factory=list)
    descriptors: list[float] = field(default_factory=list)
    own_megabytes: list[float] = field(default_factory=list)
    """Without files' pages. The kernel may take those back, which would hide a leak."""

    def sample(self, process: psutil.Process) -> None:
        with contextlib.suppress(psutil.NoSuchProcess):
            memory, descriptors = process.memory_info(), process.num_fds()
            self.megabytes.append(memory.rss / 1e6)
            self.own_megabytes.append((memory.rss - getattr(memory, "shared", 0)) / 1e6)
            self.descriptors.append(descriptors)

    @property
    def is_flat(self) -> bool:
        memory = max(growth(self.megabytes), growth(self.own_megabytes))
        return memory <= GROWTH_MAX_MB and growth(self.descriptors) <= DESCRIPTOR_GROWTH_MAX


@dataclass
class Soak:
    """Only counts and samples are kept, since this process is the client that is measured."""

    seconds: list[float] = field(default_factory=list)
    faults: Counter[str] = field(default_factory=Counter)
    schemes: Counter[str] = field(default_factory=Counter)
    violations: list[str] = field(default_factory=list)
    worst_residual: float = 0.0
    crowds: Tally = field(default_factory=Tally)
    lasting: Lasting | None = None
    lives: dict[tuple[str, int], Life] = field(default_factory=lambda: defaultdict(Life))

    def long_lives(self) -> list[tuple[str, Life]]:
        lives = sorted(self.lives.items())
        return [(name, life) for (name, _), life in lives if len(life.megabytes) >= SAMPLES_MIN]

    def failures(self) -> list[str]:
        judged = {name.split("-")[0] for name, _ in self.long_lives()}
        unjudged = sorted({"master", "worker", "client"} - judged)
        return [
            *self.violations,
            *self.crowds.violations,
            *(f"no {role} lived long enough to be judged" for role in unjudged),
            *(f"{name} grew" for name, life in self.long_lives() if not life.is_flat),
        ]


def ends(samples: list[float]) -> tuple[float, float]:
    """The medians of the second and the last fifth. The first fifth is for warming up."""
    fifth = len(samples) // 5
    return median(samples[fifth : 2 * fifth]), median(samples[-fifth:])


def growth(samples: list[float]) -> float:
    early, late = ends(samples)
    return late - early


def suited_to_crowds(scenario: Scenario) -> Scenario:
    job = scenario.job
    if scenario.expect == "result":
        job = replace(job, timeout=max(job.timeout, TIMEOUT_S))
    return replace(scenario, job=job, relay=True)


async def soak(scenario: Scenario, seed: int, found: Soak) -> None:
    async with rig_for(scenario) as rig:
        async for job in judged_jobs(rig, scenario, seed):
            found.seconds.append(job.seconds)
            found.faults.update(s.cue.fault.kind for s in job.strikes if s.confirmed is not None)
            found.schemes.update([job.report.scheme] if job.report else [])
            found.violations += [f"job {job.number}: {text}" for text in job.violations]
            found.worst_residual = max(found.worst_residual, job.residual or 0.0)
            if job.violations:
                print(timeline(job, scenario.worker_names), *job.violations, sep="\n", flush=True)
            elif job.number % 50 == 0:
                print(f"{job.number} jobs", file=sys.stderr, flush=True)
            if job.number % CROWD_EVERY == 1 and not job.violations:
                random = Random(f"{seed}/crowd/{job.number}")
                cues = [strike.cue for strike in job.strikes]
                if not (
                    await recovers_from(share(rig, scenario, random, cues, found), found)
                    and await recovers_from(warm_up(rig, scenario, random, found), found)
                ):
                    break
                await sample_at_rest(rig, found)


async def share(rig: Rig, scenario: Scenario, random: Random, cues: list[Cue], found: Soak) -> None:
    await renew_lasting(rig, scenario, random, found)
    await Crowd(rig, scenario, random, found.crowds).run(cues, found.lasting)
    await renew_lasting(rig, scenario, random, found)  # so that every sample includes one


async def renew_lasting(rig: Rig, scenario: Scenario, random: Random, found: Soak) -> None:
    if not found.lasting or found.lasting.master != rig.processes["master"].pid:
        found.lasting = await Lasting.make(rig, scenario, random)


async def warm_up(rig: Rig, scenario: Scenario, random: Random, found: Soak) -> None:
    """Take now what is bounded and kept, or the luck of the draws would read as growth."""
    # The first job of a kind pages in library code, and more of BLAS's buffers, for good.
    if ("master", rig.processes["master"].pid) not in found.lives:
        uncounted = Tally(violations=found.crowds.violations)
        await Crowd(rig, scenario, random, uncounted).run_every_kind()
    # A connection keeps TLS buffers as large as its largest frames, and faults make new ones.
    a = np.eye(FILLING_ROWS) + 1 / FILLING_ROWS
    await rig.client.inv(a, scheme="whole", stragglers=0, timeout=scenario.job.timeout)
    await rig.settle()


async def sample_at_rest(rig: Rig, found: Soak) -> None:
    await asyncio.sleep(REST_S)
    gc.collect()  # the proxies and the crowd's cancelled tasks leave cycles in this process
    release_buffers()
    for name, process in (rig.processes | {"client": psutil.Process()}).items():
        found.lives[name, process.pid].sample(process)


async def recovers_from(work: Awaitable[None], found: Soak) -> bool:
    errors: Sequence[Exception] = ()
    try:
        await work
    except* JOB_ERRORS as failures:
        errors = failures.exceptions
    number = len(found.seconds)
    found.violations += [f"the crowd after job {number} ended the run: {e}" for e in errors]
    return not errors


def listed(counts: Counter[str]) -> str:
    return ", ".join(f"{count} {name}" for name, count in counts.most_common())


def describe(found: Soak) -> None:
    latency = ", ".join(f"{name} {s:.2f} s" for name, s in percentiles(found.seconds).items())
    print(f"{len(found.seconds)} jobs alone ({listed(found.schemes)})")
    print(f"{found.faults.total()} faults confirmed: {listed(found.faults)}")
    print(f"worst residual {found.worst_residual:.1e}; latency {latency}\n")
    crowds = found.crowds
    print(f"In crowds, {crowds.cancelled} jobs cancelled and {crowds.operations.total()} results:")
    print(f"{listed(crowds.operations)}; {listed(crowds.schemes)}; {crowds.relayed} relayed")
    print(f"{crowds.questions} were questions to factorizations: {listed(crowds.endings)}")
    print(f"{crowds.lasting_questions} were questions to one that lasts as long as its master")
    print(f"{crowds.faults.total()} faults confirmed: {listed(crowds.faults)}\n")
    print(f"{len(found.violations) + len(crowds.violations)} violations\n")
    print("| Process | Samples | Resident MB, early | late | Own | late | Descriptors | late |")
    print("|---|---|---|---|---|---|---|---|")
    for name, life in found.long_lives():
        megabytes = (*ends(life.megabytes), *ends(life.own_megabytes))
        memory = " | ".join(f"{value:.1f}" for value in megabytes)
        descriptors = " | ".join(f"{value:g}" for value in ends(life.descriptors))
        print(f"| {name} | {len(life.megabytes)} | {memory} | {descriptors} |")


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--scenario", default="everything")
    parser.add_argument("--scheme", default="both", help="whole, split, both or auto")
    parser.add_argument("--jobs", type=int, default=500)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    try:
        scenario = load_scenario(arguments.scenario, jobs=arguments.jobs, scheme=arguments.scheme)
    except ValueError as error:
        parser.error(str(error))
    reuse_buffers()  # glibc gives back all of its free memory only if threads share one heap
    began, found = time.monotonic(), Soak()
    try:
        asyncio.run(soak(suited_to_crowds(scenario), arguments.seed, found))
    except KeyboardInterrupt:
        found.violations.append("the run was interrupted")
    if found.seconds:
        describe(found)
    failures = found.failures()
    verdict = "FAILED" if failures else "PASSED"
    print("", *failures, f"{verdict} in {time.monotonic() - began:.0f} s", sep="\n")
    return 1 if failures else 0


if __name__ == "__main__":
    sys.exit(main())

"""Draws each job's faults from the seed: who is struck, when, and how hard."""

import sys
from dataclasses import dataclass, replace
from random import Random
from typing import get_args

from codedinv.chaos.scenario.model import FAULTS_IN_THE_ANSWER, Fault, Lie, Phase, Scenario
from codedinv.protocol.errors import InputError
from codedinv.protocol.split.layout import Layout

RESULT_STAGE = sys.maxsize
"""The stages of a split round are its steps, and then this one, in which the result comes back."""


@dataclass(frozen=True)
class Cue:
    """One fault on one target in one job."""

    fault: Fault
    worker: str
    """The victim; for a master restart, the worker whose phase is the signal."""
    phase: Phase | None
    """None when it is tied to a time."""
    delay_s: float
    lie: Lie
    seed: int
    split: bool = False
    step: int | None = None
    """In the split scheme, if the phase is the solve."""

    @property
    def stage(self) -> int:
        """The stage that a split round may not finish before this fault has taken hold."""
        return RESULT_STAGE if self.phase == "reply" else self.step or 1

    @property
    def placed_during(self) -> Phase | None:
        return "broadcast" if self.fault.kind in FAULTS_IN_THE_ANSWER else self.phase

    @property
    def awaits_replacement(self) -> bool:
        """Whether the job is held in this stage until the new worker has been given a share."""
        at_once = self.fault.kind == "restart" and self.fault.duration is None
        return at_once and self.split and self.phase is not None

    @property
    def target(self) -> str:
        return "master" if self.fault.kind == "master-restart" else self.worker

    @property
    def round(self) -> int:
        return self.fault.round or 1

    @property
    def label(self) -> str:
        fault = self.fault
        detail = {
            "delay": f" {self.delay_s:.2f} s",
            "relay-delay": f" {self.delay_s:.2f} s",
            "slow-cpu": f" {fault.share:.0%}",
            "bandwidth": f" {fault.bytes_per_second / 1000:g} kB/s",
            "lie": f" ({self.lie})",
            "memory": " limit",
        }.get(fault.kind, "")
        in_round = f" in round {fault.round}" if fault.round else ""
        return f"{fault.kind}{detail}{self._when()}{in_round}"

    def _when(self) -> str:
        if self.step:
            until = self.fault.until_step
            return f" from step {self.step} until {until}" if until else f" in step {self.step}"
        from_the_start = self.phase == "broadcast" or self.fault.kind == "relay-lie"
        if from_the_start and self.fault.kind in FAULTS_IN_THE_ANSWER:
            return ""
        return f" during the {self.phase}" if self.phase else f" at {self.fault.at:g} s"


def cues_for(scenario: Scenario, seed: int, job: int) -> list[Cue]:
    """No worker gets two faults in one job, so that none can mask another."""
    random = Random(f"{seed}/{job}")
    faults = [(n, fault) for n, fault in enumerate(scenario.fault, 1) if fault.strikes_in(job)]
    restarts = [number for number, fault in faults if fault.kind == "master-restart"]
    if len(restarts) > 1:
        raise InputError(f"fault[{restarts[1]}] restarts the master a second time in job {job}")
    if restarts and any(fault.kind == "relay-lie" for _, fault in faults):
        raise InputError(
            f"fault[{restarts[0]}] restarts the master in job {job}, which has a relay-lie; "
            "a new master would not name that liar"
        )
    cues: list[Cue] = []
    # Faults with the fewest candidates draw first, or others could take all of theirs.
    for number, fault in sorted(faults, key=lambda item: len(scenario.candidates(item[1]))):
        taken = {cue.worker for cue in cues}
        free = [name for name in scenario.candidates(fault) if name not in taken]
        if len(free) < fault.count:
            raise InputError(
                f"fault[{number}].count is {fault.count}, and job {job} has {len(free)} workers "
                "left for it; a worker takes one fault a job"
            )
        earlier_victims = (job - fault.first) // fault.every * fault.count
        for turn, worker in enumerate(random.sample(free, fault.count), earlier_victims):
            lie = fault.lies[turn % len(fault.lies)]
            phase, delay_s = _phase(fault, random), _delay_s(fault, random)
            cues.append(Cue(fault, worker, phase, delay_s, lie, random.getrandbits(64)))
    workload = scenario.workload(job)
    if workload.scheme != "split":
        return cues
    if workload.kept:
        return [replace(cue, split=True, phase=_in_split_question(cue)) for cue in cues]
    layout = scenario.layout(workload)
    # A hard matrix may look singular at its last panel, and start again in another scaling.
    reaches_result = has_result_strips(layout) and workload.matrix == "random"
    cues = [_in_split_job(cue, layout.steps, reaches_result, random) for cue in cues]
    return _no_later_than_a_restart(cues)


def has_result_strips(layout: Layout) -> bool:
    return layout.positions > layout.first_read


def _in_split_job(cue: Cue, steps: int, reaches_result: bool, random: Random) -> Cue:
    fault, phase = cue.fault, cue.phase
    if fault.kind == "relay-lie":  # no piece exists until a step is over, so none can wait for it
        return replace(cue, split=True, phase="reply")
    if fault.kind == "lie":
        phase = "reply" if (fault.phase or random.choice(get_args(Phase))) == "reply" else "solve"
    if fault.step or (phase == "reply" and not (reaches_result or fault.phase)):
        phase = "solve"
    step = fault.step or random.randint(1, steps)
    return replace(cue, split=True, phase=phase, step=step if phase == "solve" else None)


def _in_split_question(cue: Cue) -> Phase | None:
    """With the factors made, no step has a slice to hold or to falsify."""
    return "reply" if cue.phase == "solve" or cue.fault.kind == "lie" else cue.phase


def _no_later_than_a_restart(cues: list[Cue]) -> list[Cue]:
    """A new master starts with the workers that are back first, so a victim may get no share."""
    last = min((c.stage for c in cues if c.target == "master" and c.phase), default=RESULT_STAGE)
    return [replace(cue, phase="solve", step=last) if cue.stage > last else cue for cue in cues]


def _phase(fault: Fault, random: Random) -> Phase | None:
    if fault.kind in FAULTS_IN_THE_ANSWER:
        return "broadcast"
    return None if fault.at is not None else fault.phase or random.choice(get_args(Phase))


def _delay_s(fault: Fault, random: Random) -> float:
    match fault.distribution:
        case "fixed":
            return fault.seconds
        case "exponential":
            return fault.seconds + random.expovariate(1 / fault.mean)
        case "pareto":
            return fault.seconds * random.paretovariate(fault.alpha)

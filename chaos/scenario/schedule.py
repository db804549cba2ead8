"""Draws each job's faults from the seed: who is struck, when, and how hard."""

from dataclasses import dataclass
from random import Random
from typing import get_args

from codedinv.chaos.scenario.model import FAULTS_IN_THE_ANSWER, Fault, Lie, Phase, Scenario
from codedinv.protocol.errors import InputError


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
            "slow-cpu": f" {fault.share:.0%}",
            "bandwidth": f" {fault.bytes_per_second / 1000:g} kB/s",
            "lie": f" ({self.lie})",
            "memory": " limit",
        }.get(fault.kind, "")
        when = f" during the {self.phase}" if self.phase else f" at {fault.at:g} s"
        in_round = f" in round {fault.round}" if fault.round else ""
        return f"{fault.kind}{detail}{'' if fault.kind in FAULTS_IN_THE_ANSWER else when}{in_round}"


def cues_for(scenario: Scenario, seed: int, job: int) -> list[Cue]:
    """No worker gets two faults in one job, so that none can mask another."""
    random = Random(f"{seed}/{job}")
    faults = [(n, fault) for n, fault in enumerate(scenario.fault, 1) if fault.strikes_in(job)]
    restarts = [number for number, fault in faults if fault.kind == "master-restart"]
    if len(restarts) > 1:
        raise InputError(f"fault[{restarts[1]}] restarts the master a second time in job {job}")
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
    return cues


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

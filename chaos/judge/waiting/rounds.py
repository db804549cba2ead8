"""A job's rounds, each with the faults that count against its stragglers."""

from collections.abc import Iterator
from dataclasses import dataclass

from codedinv.chaos.judge.history import JobHistory, SliceEvent, TaskEvent
from codedinv.chaos.scenario.model import Kind
from codedinv.chaos.scenario.schedule import Cue
from codedinv.report import Report, TaskReport

WANT_OF_REPLIES = {
    "timeout": "the master stopped waiting for a reply",
    "shortage": "too few rows were left",
}
PATIENCE_MIN_S = 1.0  # the master gives no reply less time than this

_GONE_WITHOUT_TRACE: tuple[Kind, ...] = (
    "delay",
    "bandwidth",
    "partition",
    "freeze",
    "slow-cpu",
    "relay-delay",
    "relay-partition",
)
"""Once one of these is healed, its victim is as good as before. Others cost the worker its
connection, its operands or the master's trust, and so count in later rounds too."""


@dataclass(frozen=True)
class Round:
    number: int
    tasks: list[TaskReport]
    events: list[TaskEvent]
    slices: list[SliceEvent]
    cues: list[Cue]
    earlier_victims: set[str]
    """Healed by now, and so no victims of this round."""

    @property
    def steps(self) -> int:
        """0 under the whole scheme."""
        return max((event.steps for event in self.events), default=0)

    @property
    def victims(self) -> set[str]:
        return {cue.worker for cue in self.cues}

    @property
    def healthy_tasks(self) -> list[TaskReport]:
        return [task for task in self.tasks if task.worker not in self.victims]

    @property
    def most_victims_at_once(self) -> int:
        if not self.steps:
            return len(self.victims)
        return max(len(self.victims_in(stage)) for stage in {1, *(c.stage for c in self.cues)})

    def victims_in(self, stage: int) -> set[str]:
        """For a split round."""
        return {c.worker for c in self.cues if c.round < self.number or _in_force(c, stage)}


def rounds_of(history: JobHistory, report: Report) -> Iterator[Round]:
    for number in sorted({task.round for task in report.tasks}):
        cues = [s.cue for s in history.strikes if s.start is not None and s.cue.round <= number]
        healed = [cue for cue in cues if cue.round < number and _ends_with_its_round(cue)]
        yield Round(
            number,
            [task for task in report.tasks if task.round == number],
            [event for event in history.steps if event.round == number],
            [used for used in history.slices if used.round == number],
            [cue for cue in cues if cue not in healed],
            {cue.worker for cue in healed},
        )


def _ends_with_its_round(cue: Cue) -> bool:
    fault = cue.fault
    return bool(fault.round or fault.until_step) and fault.kind in _GONE_WITHOUT_TRACE


def _in_force(cue: Cue, stage: int) -> bool:
    if cue.fault.kind == "relay-lie":
        return True
    if cue.awaits_replacement:
        return stage == cue.stage
    return cue.stage <= stage and not (cue.fault.until_step and stage >= cue.fault.until_step)

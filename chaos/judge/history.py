"""What was seen during one job. Times are seconds since the client submitted it."""

import time
from dataclasses import dataclass, field

from codedinv.chaos.scenario.schedule import Cue
from codedinv.report import ProgressEvent, Report

OUTCOMES = ("used", "late", "lost", "left", "rejected", "failed")

_BEFORE_A_ROUND = ("encoding", "decoding")
_NOT_ROUNDS = (*_BEFORE_A_ROUND, "downloading")


@dataclass(frozen=True)
class TaskEvent:
    """A new state of a worker's task, in the master's words."""

    time: float
    attempt: int
    round: int
    worker: str
    state: str


@dataclass(eq=False)
class Strike:
    """What became of one cue: when its fault was in force, and the evidence that it struck."""

    cue: Cue
    start: float | None = None
    end: float | None = None
    attempt: int = 0
    """Which submission of the job it struck, counted from 1."""
    confirmed: float | None = None
    """When it first had an effect."""
    evidence: str = ""


@dataclass
class JobHistory:
    number: int
    strikes: list[Strike]
    steps: list[TaskEvent] = field(default_factory=list)
    submissions: list[float] = field(default_factory=list)
    """When a master took the job: more than once if the master was restarted."""
    seconds: float = 0.0
    report: Report | None = None
    error: str = ""
    residual: float | None = None
    """As the checker measured it, not the master."""
    waiting_judged: bool = False
    """Whether a round had at most s faults, and so was held to the promise of no waiting."""
    violations: list[str] = field(default_factory=list)

    def outcomes(self, strike: Strike) -> list[str]:
        """How the victim's tasks ended in the round that was struck."""
        place = (strike.attempt, strike.cue.round, strike.cue.worker)
        steps = (step for step in self.steps if (step.attempt, step.round, step.worker) == place)
        return [step.state for step in steps if step.state in OUTCOMES]


class JobTracker:
    """Turns progress events into a history, and knows where the job stands."""

    def __init__(self, history: JobHistory) -> None:
        self._history = history
        self._began = time.monotonic()
        self._phase = "reconnecting"
        self.attempt = self.round = self.rounds_ended = 0
        self.states: dict[str, str] = {}

    def now(self) -> float:
        return time.monotonic() - self._began

    def note(self, event: ProgressEvent) -> None:
        if event.worker:
            self.states[event.worker] = event.state
            step = TaskEvent(self.now(), self.attempt, self.round, event.worker, event.state)
            self._history.steps.append(step)
            return
        if event.phase == "reconnecting":
            self.round = self.rounds_ended = 0
        elif self._phase == "reconnecting":
            self.attempt += 1
            self._history.submissions.append(self.now())
        elif event.phase == "decoding":
            self.rounds_ended = self.round
        elif self._phase in _BEFORE_A_ROUND and event.phase not in _NOT_ROUNDS:
            self.round += 1
        self._phase = event.phase
        self.states.clear()

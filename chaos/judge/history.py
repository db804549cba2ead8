"""What was seen during one job. Times are seconds since the client submitted it."""

import time
from dataclasses import dataclass, field

from codedinv.chaos.scenario.schedule import RESULT_STAGE, Cue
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
    reason: str = ""
    step: int = 0
    steps: int = 0
    """Both are 0 outside the split scheme."""


@dataclass(frozen=True)
class SliceEvent:
    """A slice that the master used. Its number is its step; strips of the result follow on."""

    time: float
    attempt: int
    round: int
    worker: str
    number: int
    stage: int
    for_conditioning: bool = False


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
    step: int = 0
    """The step that the master was in by then, in the split scheme."""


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
    slices: list[SliceEvent] = field(default_factory=list)
    matrix: str = "random"
    forward_error: float | None = None
    waiting_judged: bool = False
    """Whether a round had at most s faults, and so was held to the promise of no waiting."""
    violations: list[str] = field(default_factory=list)

    def outcomes(self, strike: Strike) -> list[str]:
        """How the victim's tasks ended in the round that was struck."""
        place = (strike.attempt, strike.cue.round, strike.cue.worker)
        steps = (step for step in self.steps if (step.attempt, step.round, step.worker) == place)
        return [step.state for step in steps if step.state in OUTCOMES]

    def stages_used(self, strike: Strike) -> set[int]:
        """Where the victim's slices were used, in the split round that was struck."""
        place = (strike.attempt, strike.cue.round, strike.cue.worker)
        return {s.stage for s in self.slices if (s.attempt, s.round, s.worker) == place}

    def was_split(self, attempt: int, round_: int) -> bool:
        return any(s.steps for s in self.steps if (s.attempt, s.round) == (attempt, round_))


class JobTracker:
    """Turns progress events into a history, and knows where the job stands."""

    def __init__(self, history: JobHistory) -> None:
        self._history = history
        self._began = time.monotonic()
        self._phase = "reconnecting"
        self.attempt = self.round = self.rounds_ended = 0
        self.step = 0
        """0 outside a round of the split scheme."""
        self.states: dict[str, str] = {}
        self._sending_result: set[str] = set()
        """Kept apart from `states`, in which a worker's second share would hide its first."""

    def now(self) -> float:
        return time.monotonic() - self._began

    def stage_of(self, worker: str) -> int:
        """In a split round: no frame from this worker can hold a slice of a later stage."""
        return RESULT_STAGE if worker in self._sending_result else self.step

    def note(self, event: ProgressEvent) -> None:
        self.step = 0 if event.phase in _NOT_ROUNDS else event.step
        if event.worker:
            self._note_task(event)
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
        self._sending_result.clear()

    def _note_task(self, event: ProgressEvent) -> None:
        place, history = (self.now(), self.attempt, self.round, event.worker), self._history
        if number := event.slice_used:
            stage = number if number <= event.steps else RESULT_STAGE
            history.slices.append(SliceEvent(*place, number, stage, bool(event.reason)))
            return
        is_news = event.reason or event.state in OUTCOMES or not event.steps
        if is_news or self.states.get(event.worker) != event.state:
            history.steps.append(
                TaskEvent(*place, event.state, event.reason, event.step, event.steps)
            )
        self.states[event.worker] = event.state
        if event.state == "replying":
            self._sending_result.add(event.worker)

"""The promise that up to s faults cost no waiting, judged from the master's record of its tasks.

A job that waits still ends with the right answer, and how long it took depends on the machine. So
the evidence is what the master did and in which order, never how long the job took.
"""

from collections.abc import Iterator
from dataclasses import dataclass

from codedinv.chaos.judge.history import JobHistory, Strike
from codedinv.chaos.scenario.model import Kind, Scenario
from codedinv.report import Report, TaskReport

_GONE_WITHOUT_TRACE: tuple[Kind, ...] = ("delay", "bandwidth", "partition", "freeze", "slow-cpu")
"""Once one of these is healed, its victim is as good as before. Others cost the worker its
connection, its operands or the master's trust, and so count in later rounds too."""
_WANT_OF_REPLIES = {
    "timeout": "the master stopped waiting for a reply",
    "shortage": "too few rows were left",
}
_PATIENCE_MIN_S = 1.0  # the master gives no reply less time than this


@dataclass(frozen=True)
class _Round:
    number: int
    tasks: list[TaskReport]
    victims: set[str]
    earlier_victims: set[str]
    """Healed by now, and so no victims of this round."""

    @property
    def healthy_tasks(self) -> list[TaskReport]:
        return [task for task in self.tasks if task.worker not in self.victims]


def check_waiting(history: JobHistory, scenario: Scenario) -> list[str] | None:
    """The violations, or None if nothing was promised: every round had more than s faults."""
    report, stragglers = history.report, scenario.stragglers
    # After a restart the workers come back one by one, so any number of them may be missing.
    if report is None or report.resubmissions:
        return None
    rounds = [r for r in _rounds(history, report) if len(r.victims) <= stragglers]
    if not rounds:
        return None
    violations = list(_check_stragglers_granted(history, report, stragglers))
    for round_ in rounds:
        if sign := _spare_row(round_, report, stragglers) or _standstill(round_):
            violations.append(
                f"round {round_.number} waited, with {len(round_.victims)} of the {stragglers} "
                f"stragglers allowed: {sign}"
            )
    return violations


def _rounds(history: JobHistory, report: Report) -> Iterator[_Round]:
    for number in sorted({task.round for task in report.tasks}):
        struck = [s for s in history.strikes if s.start is not None and s.cue.round <= number]
        healed = {strike.cue.worker for strike in struck if _is_healed_before(strike, number)}
        victims = {strike.cue.worker for strike in struck} - healed
        yield _Round(number, [t for t in report.tasks if t.round == number], victims, healed)


def _is_healed_before(strike: Strike, number: int) -> bool:
    fault = strike.cue.fault
    return fault.round is not None and fault.round < number and fault.kind in _GONE_WITHOUT_TRACE


def _check_stragglers_granted(history: JobHistory, report: Report, asked: int) -> Iterator[str]:
    # Only a fault tied to a time can take a worker away before the master has sized the code.
    cluster_was_whole = all(strike.cue.fault.at is None for strike in history.strikes)
    if cluster_was_whole and (report.shortfall or report.stragglers < asked):
        yield (
            f"it ran with {report.stragglers} stragglers, though {asked} were asked for and every "
            "worker was there"
        )


def _spare_row(round_: _Round, report: Report, stragglers: int) -> str | None:
    """A row dealt again for want of replies. One dealt for better conditioning is no waiting."""
    first_rows = [t for t in round_.healthy_tasks if t.reason == "first"]
    enough = sum(task.outcome in ("used", "late") for task in first_rows) >= report.threshold
    for task in round_.tasks:
        if task.reason in _WANT_OF_REPLIES:
            absent = round_.victims | _unplanned_stragglers(round_, task.assigned)
            if not enough or len(absent) <= stragglers:
                return f"{task.worker} got a spare row because {_WANT_OF_REPLIES[task.reason]}"
    return None


def _unplanned_stragglers(round_: _Round, moment: float) -> set[str]:
    """Healthy workers that the master was right to give up on at this moment.

    The injector holds honest replies, and the heartbeats behind them, until its faults are in
    place. On a loaded machine that, or the load alone, makes more stragglers than were planned.
    These times can excuse a spare row, and never make a violation.
    """

    def straggles(task: TaskReport) -> bool:
        not_heard_from = task.started is None or task.started > moment
        just_healed = task.worker in round_.earlier_victims and not_heard_from
        return just_healed or moment - task.assigned >= _PATIENCE_MIN_S

    open_tasks = (task for task in round_.healthy_tasks if task.assigned <= moment <= task.ended)
    return {task.worker for task in open_tasks if straggles(task)}


def _standstill(round_: _Round) -> str | None:
    """Every healthy worker stood idle, and the round was not over.

    This shows a wait too short for any timeout. It also shows one under the rateless code, which
    has no spare rows, and should never leave a worker idle while a block is missing.
    """
    if any(task.reason == "conditioning" for task in round_.tasks):
        return None  # the healthy workers' rows were not enough, through nobody's fault
    began = min(task.assigned for task in round_.tasks)
    for task in round_.tasks:
        from_victim = task.worker in round_.victims and task.outcome == "used"
        if from_victim and task.computed and _all_idle(round_, task.computed, but=task):
            return f"every healthy worker stood idle until {task.worker} answered"
        dealt_later = task.reason == "rateless" and task.assigned > began
        if dealt_later and _all_idle(round_, task.assigned, but=task):
            return f"every healthy worker stood idle before {task.worker} got another row"
    return None


def _all_idle(round_: _Round, moment: float, *, but: TaskReport) -> bool:
    """No healthy worker had a task just before this moment, and no reply was being checked."""

    def is_under_way(task: TaskReport) -> bool:
        since = task.computed if task.worker in round_.victims else task.assigned
        return since is not None and since < moment <= task.ended

    return not any(is_under_way(task) for task in round_.tasks if task is not but)

"""Signs of waiting in a round of the whole scheme, read from the tasks in the job's report."""

from codedinv.chaos.judge.waiting.rounds import PATIENCE_MIN_S, WANT_OF_REPLIES, Round
from codedinv.report import Report, TaskReport


def sign_of_waiting(round_: Round, report: Report, stragglers: int) -> str | None:
    return _spare_row(round_, report, stragglers) or _standstill(round_)


def _spare_row(round_: Round, report: Report, stragglers: int) -> str | None:
    """A row dealt again for want of replies. One dealt for better conditioning is no waiting."""
    first_rows = [t for t in round_.healthy_tasks if t.reason == "first"]
    enough = sum(task.outcome in ("used", "late") for task in first_rows) >= report.threshold
    for task in round_.tasks:
        if task.reason in WANT_OF_REPLIES:
            absent = round_.victims | _unplanned_stragglers(round_, task.assigned)
            if not enough or len(absent) <= stragglers:
                return f"{task.worker} got a spare row because {WANT_OF_REPLIES[task.reason]}"
    return None


def _unplanned_stragglers(round_: Round, moment: float) -> set[str]:
    """Healthy workers that the master was right to give up on at this moment.

    The injector holds honest replies, and the heartbeats behind them, until its faults are in
    place. On a loaded machine that, or the load alone, makes more stragglers than were planned.
    These times can excuse a spare row, and never make a violation.
    """

    def straggles(task: TaskReport) -> bool:
        not_heard_from = task.started is None or task.started > moment
        just_healed = task.worker in round_.earlier_victims and not_heard_from
        return just_healed or moment - task.assigned >= PATIENCE_MIN_S

    open_tasks = (task for task in round_.healthy_tasks if task.assigned <= moment <= task.ended)
    return {task.worker for task in open_tasks if straggles(task)}


def _standstill(round_: Round) -> str | None:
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


def _all_idle(round_: Round, moment: float, *, but: TaskReport) -> bool:
    """No healthy worker had a task just before this moment, and no reply was being checked."""

    def is_under_way(task: TaskReport) -> bool:
        since = task.computed if task.worker in round_.victims else task.assigned
        return since is not None and since < moment <= task.ended

    return not any(is_under_way(task) for task in round_.tasks if task is not but)

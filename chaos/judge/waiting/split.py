"""Signs of waiting in a round of the split scheme, read from the order of the slices used."""

from collections import Counter, defaultdict

from codedinv.chaos.judge.history import TaskEvent
from codedinv.chaos.judge.waiting.rounds import PATIENCE_MIN_S, WANT_OF_REPLIES, Round
from codedinv.chaos.scenario.schedule import RESULT_STAGE
from codedinv.report import Report


def sign_of_waiting(round_: Round, report: Report, stragglers: int) -> str | None:
    return _spare_share(round_, report, stragglers) or _standstill(round_)


def _spare_share(round_: Round, report: Report, stragglers: int) -> str | None:
    """A share dealt for want of slices. One that restores the margin is no waiting."""
    has_margin = report.stragglers >= stragglers
    for event in round_.events:
        if event.reason in WANT_OF_REPLIES:
            if has_margin and len(_overdue(round_, event, report.threshold)) > stragglers:
                return None  # beyond s from here on
            because = WANT_OF_REPLIES[event.reason]
            return f"in step {event.step}, {event.worker} got a spare share because {because}"
    return None


def _overdue(round_: Round, event: TaskEvent, threshold: int) -> set[str]:
    """The workers that had long owed a slice at this event, be they victims or not.

    The injector holds honest slices until its faults are in place. That, or a loaded machine, can
    make more stragglers than were planned. These times can excuse, and never make a violation.
    """
    earlier = [used for used in round_.slices if used.time <= event.time]
    counts = Counter(used.number for used in earlier)
    owed = event.step
    while owed >= round_.steps and counts[owed] >= threshold:  # the strips share the last step
        owed += 1
    since = max((s.time for s in earlier if s.number < owed), default=round_.events[0].time)
    if event.time - since < PATIENCE_MIN_S:
        return set()
    return {task.worker for task in round_.tasks} - {s.worker for s in earlier if s.number == owed}


def _standstill(round_: Round) -> str | None:
    """Every healthy worker's slice was in, and a victim's was still needed.

    This shows a wait too short for any timeout.
    """
    workers = {task.worker for task in round_.tasks}
    heard: dict[int, set[str]] = defaultdict(set)
    for used in round_.slices:
        victims = round_.victims_in(used.stage)
        needed_last = used.worker in victims and heard[used.number] >= workers - victims
        if needed_last and not used.for_conditioning:
            where = "the result" if used.stage == RESULT_STAGE else f"step {used.stage}"
            return f"in {where}, every healthy worker stood idle until {used.worker} answered"
        heard[used.number].add(used.worker)
    return None

"""The picture of a job in time: a lane for the master and one for each worker."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from codedinv.report import Report, TaskReport
from codedinv.reporting.html.markup import Markup, join, picture, rectangle, tag, text
from codedinv.reporting.html.views import MASTER, FaultMark, JobView
from codedinv.reporting.phrases import MASTERS_OWN_PHASES, OUTCOMES, duration, in_natural_order

_WIDTH, _LEFT, _RIGHT = 960, 120, 840
_AXIS_HEIGHT, _MASTER_HEIGHT, _FAULT_LABEL_HEIGHT = 20, 26, 13
_CHARACTER_WIDTH = 6.2
_NAME_CHARACTERS, _FAULT_CHARACTERS = 16, 48


@dataclass(frozen=True)
class _Lane:
    span_s: float
    top: float
    height: float

    @property
    def middle(self) -> float:
        return self.top + self.height / 2

    def x(self, seconds: float) -> float:
        return _LEFT + (_RIGHT - _LEFT) * min(1, max(0, seconds / self.span_s))

    def bar(self, kind: str, start: float, end: float, tip: str = "") -> Markup:
        width, margin = max(1, self.x(end) - self.x(start)), self.height / 7
        return rectangle(
            kind, self.x(start), self.top + margin, width, self.height - 2 * margin, tip
        )


def timeline(job: JobView) -> Markup:
    tasks: dict[str, list[TaskReport]] = defaultdict(list)
    for task in job.report.tasks if job.report else ():
        tasks[task.worker].append(task)
    workers = in_natural_order({*tasks, *(f.target for f in job.faults if f.target != MASTER)})
    height = 22 if len(workers) <= 16 else 13
    span_s, top, shapes = _span_s(job), _AXIS_HEIGHT, []
    for index, name in enumerate([MASTER, *workers]):
        faults = [fault for fault in job.faults if fault.target == name]
        top += _FAULT_LABEL_HEIGHT if faults else 0
        lane = _Lane(span_s, top, height if index else _MASTER_HEIGHT)
        shapes.append(text("name", _LEFT - 8, lane.middle, name, _NAME_CHARACTERS))
        shapes += _tasks(lane, tasks[name]) if index else _phases(lane, job.report)
        shapes += _faults(lane, faults)
        top += int(lane.height)
    axis = _axis(_Lane(span_s, _AXIS_HEIGHT, top - _AXIS_HEIGHT))
    return picture("Timeline of the master and the workers", _WIDTH, top + 2, [*axis, *shapes])


def timeline_legend(job: JobView) -> Markup:
    tasks = job.report.tasks if job.report else []
    entries = {}
    if any(task.outcome == "used" for task in tasks):
        entries = {f"used {stage}": stage for stage in ("receiving", "computing", "replying")}
    meanings = {
        "late": "late: not needed",
        "lost": "lost: disconnected",
        "rejected": "rejected: wrong reply",
        "failed": "failed",
    }
    entries |= {o: meanings[o] for o in meanings if any(task.outcome == o for task in tasks)}
    entries |= {"fault": "fault"} if job.faults else {}
    keys = (tag("span", tag("i", class_=kind), meaning) for kind, meaning in entries.items())
    return tag("p", *keys, class_="legend")


def _span_s(job: JobView) -> float:
    if job.report is None:
        moments = [t for fault in job.faults for t in (fault.start, fault.end or 0)]
        return 1.1 * max(filter(math.isfinite, [0.1, *moments]))
    report = job.report
    # After a resubmission the client's clock covers earlier attempts too.
    whole = 0 if report.resubmissions else report.seconds
    return max(1e-3, whole, *(t.ended for t in report.tasks), *(t for _, t in report.phases))


def _axis(area: _Lane) -> Iterator[Markup]:
    power = 10 ** math.floor(math.log10(area.span_s / 8))
    step = next(power * factor for factor in (1, 2, 5, 10) if area.span_s <= 8 * power * factor)
    for index in range(int(area.span_s / step) + 1):
        seconds = index * step
        label = f"{seconds * 1000:g} ms" if area.span_s < 1 else f"{seconds:g} s"
        yield rectangle("rule", area.x(seconds), area.top - 3, 1, area.height + 3)
        yield text("tick", area.x(seconds), area.top - 11, label)


def _phases(lane: _Lane, report: Report | None) -> Iterator[Markup]:
    phases = report.phases if report else []
    for (name, start), (_, end) in zip(phases, [*phases[1:], ("", lane.span_s)], strict=False):
        kind = "phase" if name in MASTERS_OWN_PHASES else "phase round"
        yield lane.bar(kind, start, end, f"{name}: {duration(end - start)}")
        if lane.x(end) - lane.x(start) >= _CHARACTER_WIDTH * len(name) + 2:
            yield text("inside", lane.x((start + end) / 2), lane.middle, name)


def _tasks(lane: _Lane, tasks: Sequence[TaskReport]) -> Iterator[Markup]:
    # Backwards, so that a task waiting its turn does not hide the one being computed.
    for task in reversed(tasks):
        kind = task.outcome if task.outcome in OUTCOMES else "failed"
        bars = (lane.bar(stage, start, end) for stage, start, end in _stages(task))
        yield tag("g", tag("title", _describe(task)), join(bars), class_=kind)
    counts = Counter(task.outcome for task in tasks)
    words = (
        f"{count} {outcome}" if len(tasks) > 1 else outcome for outcome, count in counts.items()
    )
    yield text("note", _RIGHT + 8, lane.middle, ", ".join(words), 20)


def _stages(task: TaskReport) -> list[tuple[str, float, float]]:
    starts = {"receiving": task.assigned, "computing": task.started, "replying": task.computed}
    reached = {stage: start for stage, start in starts.items() if start is not None}
    return list(zip(reached, reached.values(), [*reached.values(), task.ended][1:], strict=True))


def _describe(task: TaskReport) -> str:
    stages = ", ".join(f"{stage} {duration(end - start)}" for stage, start, end in _stages(task))
    detail = f" ({task.detail})" if task.detail else ""
    return f"{task.worker}, round {task.round}: {task.outcome}{detail}; {stages}"


def _faults(lane: _Lane, faults: Sequence[FaultMark]) -> Iterator[Markup]:
    top, free_from = lane.top - _FAULT_LABEL_HEIGHT + 2, 0.0
    for fault in sorted(faults, key=lambda fault: fault.start):
        x, height = lane.x(fault.start), lane.top + lane.height - top
        if fault.end is not None:
            yield rectangle("fault lasting", x, top, lane.x(fault.end) - x, height, fault.label)
        yield rectangle("fault", x - 1, top, 2, height, fault.label)
        if x >= free_from:  # a label with no room is still in the list below the picture
            room = min(_FAULT_CHARACTERS, int((_WIDTH - x - 5) / _CHARACTER_WIDTH))
            yield text("alarm", x + 5, top + 6, fault.label, room)
            free_from = x + 5 + _CHARACTER_WIDTH * min(room, len(fault.label))

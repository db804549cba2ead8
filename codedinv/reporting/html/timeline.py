"""The picture of a job in time: a lane for the master and one for each worker."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence

from codedinv.report import Report, TaskReport
from codedinv.reporting.html.lanes import CHARACTER_PERCENT, Lane, axis, percent
from codedinv.reporting.html.markup import Markup, join, rectangle, tag, text
from codedinv.reporting.html.positions import Lead, position_chart
from codedinv.reporting.html.views import MASTER, FaultMark, JobView
from codedinv.reporting.phrases import MASTERS_OWN_PHASES, OUTCOMES, duration, in_natural_order

_AXIS_HEIGHT, _LABEL_HEIGHT, _MASTER_HEIGHT, _CHART_HEIGHT = 20, 17, 20, 36
_NAME_CHARACTERS = 28


def timeline(job: JobView) -> Markup:
    all_tasks = job.report.tasks if job.report else []
    tasks: dict[str, list[TaskReport]] = defaultdict(list)
    for task in all_tasks:
        tasks[task.worker].append(task)
    workers = in_natural_order({*tasks, *(f.target for f in job.faults if f.target != MASTER)})
    span_s, top, shapes = _span_s(job), _AXIS_HEIGHT, []
    lead = Lead(all_tasks, span_s)
    height = _CHART_HEIGHT if any(task.positions for task in all_tasks) else 12
    height = height if len(workers) <= 16 else height // 2
    for index, name in enumerate([MASTER, *workers]):
        faults = [fault for fault in job.faults if fault.target == name]
        shapes.append(text("lane", 0, top + _LABEL_HEIGHT - 7, name, _NAME_CHARACTERS))
        shapes += [text("note", "100%", top + _LABEL_HEIGHT - 7, _tally(tasks[name]), 24)] * bool(
            index
        )
        top += _LABEL_HEIGHT * (2 if faults else 1)
        lane = Lane(span_s, top, height if index else _MASTER_HEIGHT)
        shapes += _tasks(lane, tasks[name], lead) if index else _phases(lane, job.report)
        shapes += _faults(lane, faults)
        top += int(lane.height) + 2
    rules = axis(Lane(span_s, _AXIS_HEIGHT, top - _AXIS_HEIGHT))
    label = "Timeline of the master and the workers"
    return tag("svg", *rules, *shapes, class_="timeline", height=top, role="img", aria_label=label)


def timeline_legend(job: JobView) -> Markup:
    tasks = job.report.tasks if job.report else []
    entries = {}
    if any(task.positions for task in tasks):
        entries = {"used": "height: the part of its work done", "behind": "behind the lead"}
    elif any(task.outcome == "used" for task in tasks):
        entries = {f"used {stage}": stage for stage in ("receiving", "computing", "replying")}
    meanings = {
        "late": "late: not needed",
        "lost": "lost: disconnected",
        "left": "left: asked to stop",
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


def _phases(lane: Lane, report: Report | None) -> Iterator[Markup]:
    phases = report.phases if report else []
    for (name, start), (_, end) in zip(phases, [*phases[1:], ("", lane.span_s)], strict=False):
        kind = "phase" if name in MASTERS_OWN_PHASES else "phase round"
        yield lane.bar(kind, start, end, f"{name}: {duration(end - start)}")
        room = (lane.x(end) - lane.x(start)) / (len(name) + 1)
        if room >= CHARACTER_PERCENT["wide"]:
            kind = "inside" if room >= CHARACTER_PERCENT["narrow"] else "inside wide-only"
            yield text(kind, percent(lane.x((start + end) / 2)), lane.middle, name)


def _tasks(lane: Lane, tasks: Sequence[TaskReport], lead: Lead) -> Iterator[Markup]:
    # Backwards, so that a task waiting its turn does not hide the one being computed.
    for task in reversed(tasks):
        kind = task.outcome if task.outcome in OUTCOMES else "failed"
        if task.positions:
            shape = position_chart(lane, task, lead)
        else:
            shape = join(lane.bar(stage, start, end) for stage, start, end in _stages(task))
        yield tag("g", tag("title", _describe(task)), shape, class_=kind)


def _tally(tasks: Sequence[TaskReport]) -> str:
    counts = Counter(task.outcome for task in tasks).items()
    return ", ".join(
        f"{count} {outcome}" if len(tasks) > 1 else outcome for outcome, count in counts
    )


def _stages(task: TaskReport) -> list[tuple[str, float, float]]:
    starts = {"receiving": task.assigned, "computing": task.started, "replying": task.computed}
    reached = {stage: start for stage, start in starts.items() if start is not None}
    return list(zip(reached, reached.values(), [*reached.values(), task.ended][1:], strict=True))


def _describe(task: TaskReport) -> str:
    stages = ", ".join(f"{stage} {duration(end - start)}" for stage, start, end in _stages(task))
    detail = f" ({task.detail})" if task.detail else ""
    return f"{task.worker}, round {task.round}: {task.outcome}{detail}; {stages}"


def _faults(lane: Lane, faults: Sequence[FaultMark]) -> Iterator[Markup]:
    marked = Lane(lane.span_s, lane.top - _LABEL_HEIGHT + 2, lane.height + _LABEL_HEIGHT - 2)
    for index, fault in enumerate(sorted(faults, key=lambda fault: fault.start)):
        x = lane.x(fault.start)
        if fault.end is not None:
            yield marked.bar("fault lasting", fault.start, fault.end, fault.label)
        yield rectangle("fault", percent(x), marked.top, 2, marked.height, fault.label)
        if index == 0:  # every label is in the list below the picture
            kind, x, room = ("alarm", x + 1, 100 - x) if x < 50 else ("alarm before", x - 1, x)
            for screen, width in CHARACTER_PERCENT.items():
                characters = int(room / width) - 2
                yield text(
                    f"{kind} {screen}-only", percent(x), marked.top + 7, fault.label, characters
                )

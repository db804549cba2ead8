"""How far each share of the split scheme had got over time, against the one furthest on."""

from collections.abc import Iterator, Sequence
from itertools import accumulate

from codedinv.report import TaskReport
from codedinv.reporting.html.lanes import Lane
from codedinv.reporting.html.markup import Markup, tag

_SAMPLES = 200


class Lead:
    """The furthest position of any share, at even times, for each round."""

    def __init__(self, tasks: Sequence[TaskReport], span_s: float) -> None:
        self._times = [span_s * index / _SAMPLES for index in range(_SAMPLES + 1)]
        self._by_round: dict[int, list[float]] = {}
        for task in (task for task in tasks if task.positions):
            own = _positions_at(task, self._times)
            furthest = map(max, self._by_round.get(task.round, own), own)
            self._by_round[task.round] = list(accumulate(furthest, max))

    def during(self, task: TaskReport) -> list[tuple[float, float]]:
        points = zip(self._times, self._by_round[task.round], strict=True)
        return [point for point in points if task.assigned <= point[0] <= task.ended]


def position_chart(lane: Lane, task: TaskReport, lead: Lead) -> Markup:
    """The lead is drawn behind the share, so it shows only where the share lagged."""
    areas = (_area("behind", lane, lead.during(task)), _area("position", lane, _trail(task)))
    place: dict[str, str | float] = {"y": lane.top, "width": "100%", "height": lane.height}
    return tag("svg", *areas, viewBox="0 0 100 100", preserveAspectRatio="none", **place)


def _trail(task: TaskReport) -> list[tuple[float, float]]:
    return [(task.assigned, 0.0), *task.positions, (task.ended, task.positions[-1][1])]


def _positions_at(task: TaskReport, times: Sequence[float]) -> list[float]:
    def sweep() -> Iterator[float]:
        trail, index = _trail(task), 1
        for time in times:
            while index < len(trail) - 1 and trail[index][0] < time:
                index += 1
            (start, before), (end, after) = trail[index - 1], trail[index]
            part = min(1, max(0, (time - start) / (end - start))) if end > start else 0
            yield before + part * (after - before)

    return list(sweep())


def _area(kind: str, lane: Lane, points: Sequence[tuple[float, float]]) -> Markup:
    outline = [(points[0][0], 0.0), *points, (points[-1][0], 0.0)] if points else []
    corners = (f"{lane.x(time):.1f},{100 * (1 - position):.0f}" for time, position in outline)
    return tag("polygon", class_=kind, points=" ".join(corners))

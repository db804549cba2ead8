"""A worker's position over time, kept to a few points however many steps there are."""

from typing import TypeAlias

Point: TypeAlias = tuple[float, float]

POINTS_MAX = 40


def extend(trail: list[Point], seconds: float, position: float) -> None:
    """When the trail is full, the point that bends it least gives way, so pauses stay visible."""
    trail.append((round(seconds, 3), round(position, 4)))
    if len(trail) > POINTS_MAX:
        inner = range(1, len(trail) - 1)
        del trail[min(inner, key=lambda index: _bend(*trail[index - 1 : index + 2]))]


def _bend(before: Point, point: Point, after: Point) -> float:
    """Twice the area of their triangle."""
    (x0, y0), (x1, y1), (x2, y2) = before, point, after
    return abs((x1 - x0) * (y2 - y0) - (x2 - x0) * (y1 - y0))

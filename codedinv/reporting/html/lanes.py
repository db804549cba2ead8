"""Rows of a picture over time. Places are percentages, so text keeps its size on any screen."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

from codedinv.reporting.html.markup import Markup, rectangle, text

CHARACTER_PERCENT = {"wide": 0.7, "narrow": 1.9}
"""The width of a character, on a page of 920 pixels and on a phone's 330."""

_TICKS_MAX = 8


@dataclass(frozen=True)
class Lane:
    span_s: float
    top: float
    height: float

    @property
    def middle(self) -> float:
        return self.top + self.height / 2

    def x(self, seconds: float) -> float:
        return 100 * min(1, max(0, seconds / self.span_s))

    def bar(self, kind: str, start: float, end: float, tip: str = "") -> Markup:
        width = max(0.15, self.x(end) - self.x(start))
        return rectangle(kind, percent(self.x(start)), self.top, percent(width), self.height, tip)


def percent(value: float) -> str:
    return f"{round(value, 2):g}%"


def axis(area: Lane) -> Iterator[Markup]:
    power = 10 ** math.floor(math.log10(area.span_s / _TICKS_MAX))
    steps = (power * factor for factor in (1, 2, 5, 10))
    step = next(step for step in steps if area.span_s <= _TICKS_MAX * step)
    for index in range(int(area.span_s / step) + 1):
        seconds = index * step
        label = f"{seconds * 1000:g} ms" if area.span_s < 1 else f"{seconds:g} s"
        x = percent(area.x(seconds))
        yield rectangle("rule", x, area.top - 3, 1, area.height + 3)
        yield text("tick wide-only" if index % 2 else "tick", x, area.top - 11, label)

"""Figures and names in words, the same on a page and on a terminal."""

import re
from collections.abc import Iterable

from codedinv.protocol.operations import OPERATIONS
from codedinv.report import Report

OUTCOMES = ("late", "left", "failed", "lost", "rejected", "used")
MASTERS_OWN_PHASES = (
    "queued",
    "uploading",
    "waiting for workers",
    "encoding",
    "decoding",
    "second attempt",
    "downloading",
)
"""Any other phase in a report is a round, in which the workers compute."""

_NAMES_MAX = 8


def headline(operation: str, shape: tuple[int, int]) -> str:
    words = next((d.headline for name, d in OPERATIONS.items() if name == operation), operation)
    return f"{words} a {shape[0]:,} x {shape[1]:,} matrix"


def duration(seconds: float) -> str:
    if abs(seconds) < 0.9995:
        return f"{seconds * 1000:.0f} ms"
    if abs(seconds) < 99.95:
        return f"{seconds:.3g} s"
    minutes, rest = divmod(round(abs(seconds)), 60)
    return f"{'-' * (seconds < 0)}{minutes} min {rest} s"


def counted(count: int, singular: str, plural: str = "") -> str:
    return f"{count:,} {singular if count == 1 else plural or singular + 's'}"


def place_in_queue(place: int, waiting_for: str) -> str:
    return f"place {place}, waiting for {waiting_for}"


def in_natural_order(names: Iterable[str]) -> list[str]:
    """node2 comes before node10."""
    return sorted(names, key=lambda name: re.sub(r"\d+", lambda run: run[0].zfill(20), name))


def shorten(words: str, characters_max: int) -> str:
    """Keeps the end too, where the names of a cluster's machines differ."""
    if len(words) <= characters_max:
        return words
    tail = characters_max // 3
    return f"{words[: characters_max - tail - 1]}…{words[len(words) - tail :]}"


def name_list(names: Iterable[str]) -> str:
    ordered = in_natural_order(names)
    unlisted = len(ordered) - _NAMES_MAX
    return ", ".join(ordered[:_NAMES_MAX]) + (f" and {unlisted} more" if unlisted > 0 else "")


def condition(report: Report) -> str:
    return f"{1 / report.rcond:.1e}" if report.rcond > 0 else "unknown"


def digits(report: Report) -> str:
    if report.digits is None:
        return "unknown (an iteration cannot tell)" if report.solver in ("cg", "sd") else "unknown"
    return f"{report.digits:.0f}"


def rounds(report: Report) -> str:
    reason = f" ({report.rounds_reason})" if report.rounds_reason else ""
    return f"{report.rounds}{reason}"


def absentees(report: Report) -> dict[str, list[str]]:
    """The workers who gave less than they were asked for, by what became of their task."""
    groups = {"late": report.late}
    for outcome in ("left", "lost", "rejected", "failed"):
        groups[outcome] = sorted({task.worker for task in report.tasks if task.outcome == outcome})
    return {outcome: names for outcome, names in groups.items() if names}

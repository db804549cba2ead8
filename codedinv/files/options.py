"""The choices that settle an ambiguous file."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

from codedinv.files.choices import CHOICES
from codedinv.files.ranges import CellRange, parse_range
from codedinv.protocol.errors import InputError

WHITESPACE = " "
"""The delimiter that stands for any run of spaces and tabs."""

DELIMITER_NAMES = {"comma": ",", "semicolon": ";", "tab": "\t", "space": WHITESPACE}
DECIMAL_NAMES = {"point": ".", "comma": ","}
_DELIMITER_ALIASES = {"\\t": "\t", "whitespace": WHITESPACE}


class Depth(NamedTuple):
    """How many levels the labels of the rows and of the columns have."""

    rows: int
    columns: int

    def __str__(self) -> str:
        return f"{self.rows},{self.columns}"

    def with_side(self, is_header: bool, count: int) -> "Depth":
        return Depth(self.rows, count) if is_header else Depth(count, self.columns)


SIDES = {"none": Depth(0, 0), "rows": Depth(1, 0), "columns": Depth(0, 1), "both": Depth(1, 1)}


@dataclass(frozen=True)
class ReadOptions:
    path: str = "-"
    var: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    labels: str = "auto"
    levels: Depth | None = None
    layout: str = "auto"
    range: CellRange | None = None
    blanks: str = "error"
    symmetry: str = "auto"
    fill_diagonal: float | None = None
    value_columns: tuple[int, ...] | None = None
    screen: Callable[[tuple[int, int]], None] | None = None
    """Raises if the caller has no use for a matrix of this shape."""

    def announce(self, shape: tuple[int, ...] | None) -> None:
        """For a reader whose header gives the shape, since a small file can claim a huge one."""
        if self.screen and shape and len(shape) <= 2:
            self.screen((int(shape[0]), int(math.prod(shape[1:]))))


def checked_options(path: str, **given: Any) -> ReadOptions:
    for name, choices in CHOICES.items():
        if given[name] not in choices:
            raise InputError(f"--{name} takes one of {', '.join(choices)}, not {given[name]!r}")
    for name, check in _CHECKS.items():
        if given[name] is not None:
            given[name] = check(given[name])
    if given["levels"] and given["labels"] != "auto":
        # --labels says which sides have labels, so --labels rows --levels 2 means 2,0.
        sides = SIDES[given["labels"]]
        given["levels"] = Depth(*(n * has for n, has in zip(given["levels"], sides, strict=True)))
    if given["value_columns"]:
        if given["layout"] not in ("auto", "triplets"):
            raise InputError(f"--value-columns is for triplets, not for --layout {given['layout']}")
        given["layout"] = "triplets"
    return ReadOptions(path, **given)


def _delimiter(text: str) -> str:
    mark = (DELIMITER_NAMES | _DELIMITER_ALIASES).get(text, text)
    if len(mark) != 1 or mark.isalnum() or mark in '".+-\r\n':
        raise InputError(
            f"--delimiter takes comma, semicolon, tab, space or one symbol, not {text!r}"
        )
    return mark


def _decimal(text: str) -> str:
    mark = DECIMAL_NAMES.get(text, text)
    if mark not in DECIMAL_NAMES.values():
        raise InputError(f"--decimal takes point or comma, not {text!r}")
    return mark


def _encoding(name: str) -> str:
    try:
        "a".encode(name)
    except (LookupError, ValueError):
        raise InputError(f"--encoding takes a name such as utf-8 or cp1250, not {name!r}") from None
    return name


def _listed(given: object) -> str:
    return ",".join(map(str, given)) if isinstance(given, tuple | list) else str(given)


def _levels(given: object) -> Depth:
    match = re.fullmatch(r"(\d\d?)(?:, ?(\d\d?))?", _listed(given))
    if match is None:
        raise InputError(
            "--levels takes the number of label columns and of label rows, such as 2,1, "
            f"or one number for both, not {given!r}"
        )
    return Depth(int(match[1]), int(match[2] or match[1]))


def _value_columns(given: object) -> tuple[int, ...]:
    match = re.fullmatch(r"([1-9]\d{0,4})(?:, ?([1-9]\d{0,4}))?", _listed(given))
    if match is None or match[1] == match[2]:
        raise InputError(
            "--value-columns takes a column's number, such as 4, or those of the real and the "
            f"imaginary part, such as 3,4, not {given!r}"
        )
    return tuple(int(number) for number in match.groups() if number)


def _fill_diagonal(given: Any) -> float:
    try:
        value = float(given)
    except (TypeError, ValueError):
        value = math.nan
    if not math.isfinite(value):
        raise InputError(f"--fill-diagonal takes a number such as 0 or 1, not {given!r}")
    return value


_CHECKS: dict[str, Any] = {
    "delimiter": _delimiter,
    "decimal": _decimal,
    "encoding": _encoding,
    "levels": _levels,
    "range": parse_range,
    "fill_diagonal": _fill_diagonal,
    "value_columns": _value_columns,
}

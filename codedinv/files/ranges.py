"""Rectangles of cells, spelled as in a spreadsheet: B3:F7."""

import re
import sys
from typing import NamedTuple

from codedinv.protocol.errors import InputError

_CORNER = r"\$?([A-Z]{0,4})\$?([1-9]\d{0,9})?"
_RANGE = re.compile(rf"{_CORNER}:{_CORNER}", re.ASCII)
_OPEN = sys.maxsize


class CellRange(NamedTuple):
    """Counted from 1, with both ends included."""

    top: int
    left: int
    bottom: int
    right: int

    def __str__(self) -> str:
        right = "" if self.right == _OPEN else column_letters(self.right)
        bottom = "" if self.bottom == _OPEN else self.bottom
        return f"{column_letters(self.left)}{self.top}:{right}{bottom}"

    def holds(self, row: int, column: int, slack: int = 0) -> bool:
        is_level = self.top - slack <= row <= self.bottom + slack
        return is_level and self.left - slack <= column <= self.right + slack


def parse_range(text: object) -> CellRange:
    """An end that is left out is open, as in B:F, 3:7 or B3:F."""
    match = _RANGE.fullmatch(text.strip().upper()) if isinstance(text, str) else None
    if match and any(match.groups()[:2]) and any(match.groups()[2:]):
        left, top, right, bottom = match.groups()
        found = CellRange(
            int(top or 1), _column(left) or 1, int(bottom or _OPEN), _column(right) or _OPEN
        )
        if found.top <= found.bottom and found.left <= found.right:
            return found
    raise InputError(
        f"--range takes the top left and bottom right cells, such as B3:F7, not {text!r}"
    )


def column_letters(column: int) -> str:
    letters = ""
    while column:
        column, digit = divmod(column - 1, 26)
        letters = chr(ord("A") + digit) + letters
    return letters


def _column(letters: str) -> int:
    return sum(26**place * (ord(c) - ord("A") + 1) for place, c in enumerate(reversed(letters)))

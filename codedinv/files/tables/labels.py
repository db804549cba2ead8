"""Deciding whether a table's first row and first column are labels or data.

Words are labels. Numbers are labels only on evidence, and where the evidence could point
either way the user is asked, because a wrong guess would give a different matrix.
"""

import re
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

from codedinv.files.numerals import (
    is_accounting_negative,
    is_number,
    is_word,
    parse_number,
    starts_like_number,
)
from codedinv.files.tables.bounds import Table, may_be_prose
from codedinv.files.tables.rows import cut_first_cell, is_quoted, unquoted
from codedinv.protocol.errors import InputError

_SAMPLE_ROWS = 200
_SAMPLE_CELLS = 400
_YEARS = range(1900, 2101)
_INDEX_CORNERS = ("", "#", "Unnamed: 0")
_INTEGER = re.compile(r"[-+]?\d{1,18}")
_FRACTION = re.compile(r"[-+]?[1-9]\d{0,2}/[1-9]\d{0,2}")


class Layout(NamedTuple):
    has_header: bool
    has_row_labels: bool
    has_title: bool = False


LAYOUTS = {
    "none": Layout(False, False),
    "rows": Layout(False, True),
    "columns": Layout(True, False),
    "both": Layout(True, True),
}
_TITLE_ONLY = Layout(False, False, has_title=True)


class _Evidence:
    """The first row (`top`), the first column below it (`side`), and the cells they frame."""

    def __init__(self, table: Table) -> None:
        self.table = table
        self.width = table.width
        self.height = len(table.rows) - 1
        self.raw_top = table.cells(0)
        self.top = [unquoted(cell) for cell in self.raw_top]
        below = table.rows[1 : 1 + _SAMPLE_ROWS]
        self.raw_side = [cut_first_cell(row.text, table.delimiter)[0] for row in below]
        self.side = [unquoted(cell) for cell in self.raw_side]

    @cached_property
    def inner(self) -> list[str]:
        cells: list[str] = []
        for index in range(1, self.height + 1):
            cells += self.table.cells(index)[self.width > 1 :]
            if len(cells) >= _SAMPLE_CELLS:
                break
        return cells[:_SAMPLE_CELLS]

    @cached_property
    def side_is_words(self) -> bool:
        has_amounts = any(is_accounting_negative(c) and not c[1:-1].isdigit() for c in self.side)
        return self.width > 1 and _are_words(self.side) and not has_amounts

    @cached_property
    def inner_is_floats(self) -> bool:
        """Whether the cells all have a fraction or exponent, unlike labels that count."""
        return bool(self.inner) and not any(_INTEGER.fullmatch(unquoted(c)) for c in self.inner)

    @cached_property
    def inner_has_floats(self) -> bool:
        return not all(_INTEGER.fullmatch(unquoted(cell)) for cell in self.inner)

    def stand_out_by_quotes(self, cells: list[str]) -> bool:
        """R and pandas quote labels. Spreadsheets quote numbers with commas, which is no sign."""
        return (
            bool(cells and self.inner)
            and all(is_quoted(c) and not ("," in c and is_number(unquoted(c))) for c in cells)
            and not any(map(is_quoted, self.inner))
        )

    def side_repeats(self, labels: list[str]) -> bool:
        is_distinct = len(set(labels)) == len(labels) == self.height > 1
        return is_distinct and set(self.side) <= set(labels) and _are_distinct(self.side)

    def question(self, doubt: str, if_labels: str, if_data: str) -> InputError:
        return InputError(
            f"{self.table.place(self.table.rows[0], 0)}: {doubt}; "
            f"pass --labels {if_labels} if so, or --labels {if_data} if not"
        )


def find_layout(table: Table) -> Layout:
    seen = _Evidence(table)
    if not seen.height:
        return Layout(False, seen.width > 1 and is_word(seen.top[0]))
    if len(seen.top) == seen.width - 1:
        return _with_short_top(seen)
    if seen.width > 1 and seen.top[0].strip() in _INDEX_CORNERS:
        return _with_empty_corner(seen)
    if not is_number(seen.top[0]) and seen.side_repeats(seen.top[1:]):
        return LAYOUTS["both"]
    if seen.side_is_words and not is_number(seen.top[0]):
        return Layout(_are_words(seen.top[1:]) or _numbers_are_header(seen, 1), True)
    if _are_words(seen.top) and (seen.width > 1 or not starts_like_number(seen.top[0])):
        return Layout(True, _numbers_are_row_labels(seen, seen.raw_side, "both", "columns"))
    if seen.stand_out_by_quotes(seen.raw_top) and seen.stand_out_by_quotes(seen.raw_side):
        return LAYOUTS["both"]
    if _numbers_are_header(seen, 0):
        return LAYOUTS["columns"]
    return Layout(
        False, _numbers_are_row_labels(seen, seen.raw_top[:1] + seen.raw_side, "rows", "none")
    )


def _with_short_top(seen: _Evidence) -> Layout:
    """R leaves out the corner cell, but a title or a ragged row can be one cell short too."""
    top_is_words = _are_words(seen.top)
    if seen.side_is_words or seen.stand_out_by_quotes(seen.raw_side):
        is_ragged = len(seen.top) > 1 and is_word(seen.top[0]) and all(map(is_number, seen.top[1:]))
        return Layout(not is_ragged or seen.side_repeats(seen.top), True)
    counts = _counts(seen.side, 0) or _counts(seen.side, 1)
    if seen.side_repeats(seen.top) or (top_is_words and counts and seen.height == len(seen.top)):
        return LAYOUTS["both"]
    if not is_word(seen.top[0]):
        is_printed_frame = _counts(seen.top, 0) and _counts(seen.side, 0) and seen.inner_is_floats
        return LAYOUTS["both" if is_printed_frame else "none"]
    if may_be_prose(seen.table.rows[0], seen.table.delimiter) or len(seen.top) == 1:
        is_square = seen.height == seen.width
        if not _are_distinct_integers(seen.side) or (is_square and not counts):
            return _TITLE_ONLY
    raise seen.question(
        "this row is one cell short, so the first column may be row labels", "both", "none"
    )


def _with_empty_corner(seen: _Evidence) -> Layout:
    """pandas and R leave the corner empty, but so does a matrix that lacks its first value."""
    labels = seen.top[1:]
    is_clear = (
        any(map(is_word, labels + seen.side))
        or seen.stand_out_by_quotes(seen.raw_top[1:])
        or seen.side_repeats(labels)
        or _counts(labels, 0)
        or _counts(seen.side, 0)
        or _are_years(labels)
        or (
            _are_distinct_integers(labels)
            and _are_distinct_integers(seen.side)
            and (seen.inner_has_floats or (len(labels) > 1 and _counts(labels, 1)))
        )
    )
    if not is_clear:
        raise seen.question(
            "the cell is empty, so this row and column may be labels", "both", "none"
        )
    return LAYOUTS["both"]


def _numbers_are_header(seen: _Evidence, skipped: int) -> bool:
    """Judge a first row of numbers, after `skipped` columns of labels."""
    top = seen.top[skipped:]
    is_square_with, is_square_without = seen.height + 1 == len(top), seen.height == len(top)
    quoted = seen.stand_out_by_quotes(seen.raw_top[skipped:])
    is_numbered = _counts(top, 0) or _are_years(top)
    if quoted and not is_square_with and _are_distinct_integers(top):
        return True
    if len(top) == 1:
        suspected = is_numbered and _has_python_floats(seen.inner)
        if suspected and any(cell.endswith(".0") or len(cell) > 16 for cell in seen.inner):
            return True  # whoever wrote these would have written a value of zero as 0.0
    elif is_square_with:
        suspected = quoted or (is_numbered and seen.inner_is_floats and len(top) > 2)
    else:
        frames_square = is_square_without and (
            _ascend(top) if skipped else _counts(top, 1) and seen.inner_is_floats
        )
        suspected = quoted or is_numbered or frames_square
        if is_numbered and (seen.inner_is_floats or (is_square_without and seen.inner_has_floats)):
            return True
        if skipped and suspected and (seen.inner_is_floats or _are_years(top)):
            return True
    if suspected:
        choices = ("both", "rows") if skipped else ("columns", "none")
        raise seen.question("this row of numbers may be column labels", *choices)
    return False


def _numbers_are_row_labels(seen: _Evidence, raw: list[str], if_so: str, if_not: str) -> bool:
    side = [unquoted(cell) for cell in raw]
    if seen.width == 1 or not _are_distinct_integers(side):
        return False
    has_header = if_so == "both"
    height = seen.height + (not has_header)
    quoted = seen.stand_out_by_quotes(raw)
    if quoted and height != seen.width:
        return True
    frames_square = height == seen.width - 1 > 1 and (has_header or seen.inner_is_floats)
    if quoted or (frames_square and (_counts(side, 0) or _counts(side, 1))):
        raise seen.question("this column of numbers may be row labels", if_so, if_not)
    return False


def _are_words(cells: list[str]) -> bool:
    """A label such as NA is allowed among them. Fractions alone are data that we cannot read."""
    words = (cell for cell in cells if is_word(cell) and not _FRACTION.fullmatch(cell))
    return not any(map(is_number, cells)) and any(words)


def _are_distinct(cells: list[str]) -> bool:
    return len(set(cells)) == len(cells)


def _are_distinct_integers(cells: list[str]) -> bool:
    return all(map(_INTEGER.fullmatch, cells)) and _are_distinct(cells)


def _counts(cells: list[str], start: int) -> bool:
    return all(cell == str(number) for number, cell in enumerate(cells, start))


def _ascend(cells: list[str]) -> bool:
    return _are_distinct_integers(cells) and all(int(a) < int(b) for a, b in pairwise(cells))


def _are_years(cells: list[str]) -> bool:
    return _ascend(cells) and all(int(cell) in _YEARS for cell in cells)


def _has_python_floats(cells: list[str]) -> bool:
    return all(repr(parse_number(cell)) == cell for cell in (c.replace(",", ".") for c in cells))

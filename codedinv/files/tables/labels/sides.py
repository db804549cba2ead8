"""Deciding whether a table's first row and first column are labels or data.

Words are labels. Numbers are labels only on evidence, and where the evidence could point
either way the user is asked, because a wrong guess would give a different matrix.
"""

from dataclasses import replace
from functools import cached_property

from codedinv.files.numerals import is_amount, is_number, is_word, parse_number, starts_like_number
from codedinv.files.options import SIDES, Depth
from codedinv.files.tables.advice import Question, Remedy
from codedinv.files.tables.cells.rows import first_cell, is_quoted, unquoted
from codedinv.files.tables.cells.table import Table
from codedinv.files.tables.labels.sequences import (
    INTEGER,
    are_distinct,
    are_distinct_integers,
    are_words,
    are_years,
    ascend,
    counts,
    is_numbering,
    mirror,
)
from codedinv.files.tables.regions.lines import may_be_prose
from codedinv.files.tables.regions.titles import word_columns

_SAMPLE_ROWS = 200
_SAMPLE_CELLS = 400
_INDEX_CORNERS = ("", "#", "Unnamed: 0")


class _Evidence:
    """The first row (`top`), the first column below it (`side`), and the cells they frame."""

    def __init__(self, table: Table) -> None:
        self.table = table
        self.width = table.width
        self.words = word_columns(table)
        self.height = len(table.rows) - 1
        self.raw_top = table.cells(0)
        self.top = [unquoted(cell) for cell in self.raw_top]
        below = table.rows[1 : 1 + _SAMPLE_ROWS]
        self.raw_side = [first_cell(row.text, table.delimiter) for row in below]
        self.side = [unquoted(cell) for cell in self.raw_side]

    @cached_property
    def inner(self) -> list[str]:
        cells: list[str] = []
        for index in range(1, self.height + 1):
            cells += self.table.cells(index)[max(self.width > 1, self.words) :]
            if len(cells) >= _SAMPLE_CELLS:
                break
        return cells[:_SAMPLE_CELLS]

    @cached_property
    def side_is_words(self) -> bool:
        return self.width > 1 and are_words(self.side)

    @cached_property
    def inner_is_floats(self) -> bool:
        """Whether the cells all have a fraction or exponent, unlike labels that count."""
        return bool(self.inner) and not any(INTEGER.fullmatch(unquoted(c)) for c in self.inner)

    @cached_property
    def inner_has_floats(self) -> bool:
        return not all(INTEGER.fullmatch(unquoted(cell)) for cell in self.inner)

    def stand_out_by_quotes(self, cells: list[str]) -> bool:
        """R and pandas quote labels. Spreadsheets quote numbers with commas, which is no sign."""
        return (
            bool(cells and self.inner)
            and all(is_quoted(c) and not ("," in c and is_number(unquoted(c))) for c in cells)
            and not any(map(is_quoted, self.inner))
        )

    def side_repeats(self, labels: list[str]) -> bool:
        is_distinct = len(set(labels)) == len(labels) == self.height > 1
        return is_distinct and set(self.side) <= set(labels) and are_distinct(self.side)

    def question(self, doubt: str, if_labels: str, if_data: str) -> Question:
        return Question(
            f"{self.table.place(self.table.rows[0], 0)}: {doubt}",
            [Remedy("if so", labels=if_labels), Remedy("if not", labels=if_data)],
        )


def find_sides(table: Table) -> tuple[Table, Depth]:
    """The sides that have labels. The table loses its first row if that proves to be a title."""
    sides = _sides(_Evidence(table))
    if sides is None:
        table = replace(table, rows=table.rows[1:], titles=[*table.titles, table.rows[0]])
        sides = _sides(_Evidence(table)) or SIDES["none"]
    return table, Depth(int(sides.rows), int(sides.columns))


def sides_of_triangle(table: Table) -> tuple[Table, Depth]:
    """A triangle's rows differ in length, so its shape tells nothing about its labels."""
    seen = _Evidence(table)
    top, side = seen.top, seen.side
    lengths = [len(table.cells(index)) for index in range(min(3, len(table.rows)))]
    breaks_the_steps = len(lengths) == 3 and lengths[0] >= lengths[1] < lengths[2]
    are_codes = len(top) > 2 and not any(map(is_amount, top))
    is_corner = not top[0] and all(side)
    has_header = is_corner or are_words(top[1:]) or (breaks_the_steps and are_codes)
    is_repeated = has_header and len(side) > 1 and set(side[:-1]) <= set(top) and are_distinct(side)
    return table, Depth(int(is_corner or is_repeated or are_words(side)), int(has_header))


def _sides(seen: _Evidence) -> Depth | None:
    if not seen.height:
        return Depth(seen.width > 1 and is_word(seen.top[0]), 0)
    if len(seen.top) == seen.width - 1:
        return _with_short_top(seen)
    if seen.width > 1 and seen.top[0].strip() in _INDEX_CORNERS:
        return _with_empty_corner(seen)
    is_mirrored = seen.side_repeats(seen.top[1:]) or mirror(seen.side, seen.top[1:])
    if not is_number(seen.top[0]) and is_mirrored:
        return SIDES["both"]
    if seen.side_is_words and (not is_number(seen.top[0]) or are_words([seen.top[0], *seen.side])):
        words = max(1, seen.words)
        top = seen.top[words:]
        return Depth(1, are_words(top) or (bool(top) and _numbers_are_header(seen, words)))
    if not seen.side_is_words and seen.words > 1 and is_number(seen.top[0]):
        return SIDES["none"]  # codes and names, which are a matter of levels
    if are_words(seen.top) and (seen.width > 1 or not starts_like_number(seen.top[0])):
        return Depth(_numbers_are_row_labels(seen, seen.raw_side, "both", "columns"), 1)
    if seen.stand_out_by_quotes(seen.raw_top) and seen.stand_out_by_quotes(seen.raw_side):
        return SIDES["both"]
    if _numbers_are_header(seen, 0):
        return SIDES["columns"]
    return Depth(_numbers_are_row_labels(seen, seen.raw_top[:1] + seen.raw_side, "rows", "none"), 0)


def _with_short_top(seen: _Evidence) -> Depth | None:
    """R leaves out the corner cell, but a title or a ragged row can be one cell short too."""
    top_is_words = are_words(seen.top)
    has_index_name = is_word(seen.side[0]) and len(seen.table.cells(1)) < seen.width - 1
    if has_index_name and seen.table.is_printed and seen.height > 1:
        return SIDES["both"]
    if seen.side_is_words or seen.stand_out_by_quotes(seen.raw_side):
        is_ragged = len(seen.top) > 1 and is_word(seen.top[0]) and all(map(is_number, seen.top[1:]))
        return Depth(1, not is_ragged or seen.side_repeats(seen.top))
    is_count = is_numbering(seen.side)
    if seen.side_repeats(seen.top) or (top_is_words and is_count and seen.height == len(seen.top)):
        return SIDES["both"]
    if not is_word(seen.top[0]):
        is_printed_frame = counts(seen.top, 0) and counts(seen.side, 0) and seen.inner_is_floats
        return SIDES["both" if is_printed_frame else "none"]
    if may_be_prose(seen.table.rows[0], seen.table.delimiter) or len(seen.top) == 1:
        is_square = seen.height == seen.width
        if not are_distinct_integers(seen.side) or (is_square and not is_count):
            return None
    raise seen.question(
        "this row is one cell short, so the first column may be row labels", "both", "none"
    )


def _with_empty_corner(seen: _Evidence) -> Depth:
    """pandas and R leave the corner empty, but so does a matrix that lacks its first value."""
    labels = seen.top[1:]
    has_empty_diagonal = seen.table.texts(seen.table.rows[1])[1:2] == [""]
    is_clear = (
        any(map(is_word, labels + seen.side))
        or seen.stand_out_by_quotes(seen.raw_top[1:])
        or (seen.side_repeats(labels) and not has_empty_diagonal)
        or counts(labels, 0)
        or counts(seen.side, 0)
        or are_years(labels)
        or (
            are_distinct_integers(labels)
            and are_distinct_integers(seen.side)
            and not has_empty_diagonal
            and (seen.inner_has_floats or (len(labels) > 1 and counts(labels, 1)))
        )
    )
    if not is_clear:
        raise seen.question(
            "the cell is empty, so this row and column may be labels", "both", "none"
        )
    return SIDES["both"]


def _numbers_are_header(seen: _Evidence, skipped: int) -> bool:
    """Judge a first row of numbers, after `skipped` columns of labels."""
    top = seen.top[skipped:]
    is_square_with, is_square_without = seen.height + 1 == len(top), seen.height == len(top)
    quoted = seen.stand_out_by_quotes(seen.raw_top[skipped:])
    is_numbered = counts(top, 0) or are_years(top)
    if quoted and not is_square_with and are_distinct_integers(top):
        return True
    if len(top) == 1:
        suspected = is_numbered and _has_python_floats(seen.inner)
        if suspected and any(cell.endswith(".0") or len(cell) > 16 for cell in seen.inner):
            return True  # whoever wrote these would have written a value of zero as 0.0
    elif is_square_with:
        suspected = quoted or (is_numbered and seen.inner_is_floats and len(top) > 2)
    else:
        frames_square = is_square_without and (
            ascend(top) if skipped else counts(top, 1) and seen.inner_is_floats
        )
        suspected = quoted or is_numbered or frames_square
        if is_numbered and (seen.inner_is_floats or (is_square_without and seen.inner_has_floats)):
            return True
        if skipped and suspected and (seen.inner_is_floats or are_years(top)):
            return True
    if suspected:
        choices = ("both", "rows") if skipped else ("columns", "none")
        raise seen.question("this row of numbers may be column labels", *choices)
    return False


def _numbers_are_row_labels(seen: _Evidence, raw: list[str], if_so: str, if_not: str) -> bool:
    side = [unquoted(cell) for cell in raw]
    if seen.width == 1 or not are_distinct_integers(side):
        return False
    has_header = if_so == "both"
    height = seen.height + (not has_header)
    quoted = seen.stand_out_by_quotes(raw)
    if quoted and height != seen.width:
        return True
    frames_square = height == seen.width - 1 > 1 and (has_header or seen.inner_is_floats)
    if quoted or (frames_square and is_numbering(side)):
        raise seen.question("this column of numbers may be row labels", if_so, if_not)
    return False


def _has_python_floats(cells: list[str]) -> bool:
    return all(repr(parse_number(cell)) == cell for cell in (c.replace(",", ".") for c in cells))

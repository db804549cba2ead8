"""Whether a table's first row and first column are labels.

Where the signs point either way the user is asked, because a guess could give another matrix.
"""

from dataclasses import replace
from itertools import chain, islice

from codedinv.files.numerals import is_amount, is_number, is_word, parse_number, starts_like_number
from codedinv.files.options import SIDES, Depth
from codedinv.files.tables.advice import Question, Remedy
from codedinv.files.tables.cells.rows import first_cell, unquoted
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
    stand_out_by_quotes,
)
from codedinv.files.tables.regions.lines import may_be_prose, word_columns

_SAMPLE_ROWS = 200
_SAMPLE_CELLS = 400
_INDEX_CORNERS = ("", "#", "Unnamed: 0")


class _Evidence:
    """The first row (`top`), the first column below it (`side`), and the cells they frame."""

    def __init__(self, table: Table) -> None:
        self.table, self.width, self.height = table, table.width, len(table.rows) - 1
        self.words = max(table.width > 1, word_columns(table))
        below = table.rows[1 : 1 + _SAMPLE_ROWS]
        self.raw_top = table.cells(0)
        self.raw_side = [first_cell(row.text, table.delimiter) for row in below]
        self.top, self.side = list(map(unquoted, self.raw_top)), list(map(unquoted, self.raw_side))
        inner = (table.cells(index)[self.words :] for index in range(1, len(table.rows)))
        self.inner = list(islice(chain.from_iterable(inner), _SAMPLE_CELLS))
        are_floats = [not INTEGER.fullmatch(unquoted(cell)) for cell in self.inner]
        self.has_floats, self.is_floats = any(are_floats), set(are_floats) == {True}
        self.side_is_words = self.width > 1 and are_words(self.side)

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
    while (sides := _sides(_Evidence(table))) is None:
        table = replace(table, rows=table.rows[1:], titles=[*table.titles, table.rows[0]])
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
    corner, *labels = seen.top
    if not seen.height:
        return Depth(seen.width > 1 and is_word(corner), 0)
    if len(seen.top) == seen.width - 1:
        return _with_short_top(seen)
    if seen.width > 1 and corner.strip() in _INDEX_CORNERS:
        return _with_empty_corner(seen)
    if not is_number(corner) and (seen.side_repeats(labels) or mirror(seen.side, labels)):
        return SIDES["both"]
    if seen.side_is_words and not is_number(corner):
        top = seen.top[seen.words :]
        return Depth(1, are_words(top) or (bool(top) and _numbers_are_header(seen, seen.words)))
    if are_words(seen.top) and (seen.width > 1 or not starts_like_number(corner)):
        return Depth(_numbers_are_row_labels(seen, has_header=True), 1)
    if all(stand_out_by_quotes(cells, seen.inner) for cells in (seen.raw_top, seen.raw_side)):
        return SIDES["both"]
    if _numbers_are_header(seen, 0):
        return SIDES["columns"]
    return Depth(_numbers_are_row_labels(seen, has_header=False), 0)


def _with_short_top(seen: _Evidence) -> Depth | None:
    """R leaves out the corner cell, but a title or a ragged row can be one cell short too."""
    table, top, is_count = seen.table, seen.top, is_numbering(seen.side)
    has_index_name = is_word(seen.side[0]) and len(table.cells(1)) < seen.width - 1
    if seen.side_repeats(top) or (has_index_name and table.is_printed and seen.height > 1):
        return SIDES["both"]
    if seen.side_is_words or stand_out_by_quotes(seen.raw_side, seen.inner):
        is_ragged = len(top) > 1 and is_word(top[0]) and all(map(is_number, top[1:]))
        return Depth(1, not is_ragged)
    if is_count and (seen.height == len(top) if are_words(top) else counts(top, 0)):
        return SIDES["both"]
    if not is_word(top[0]):
        return SIDES["none"]
    is_data = not are_distinct_integers(seen.side) or (seen.height == seen.width and not is_count)
    if is_data and (may_be_prose(table.rows[0], table.delimiter) or len(top) == 1):
        return None
    doubt = "this row is one cell short, so the first column may be row labels"
    raise seen.question(doubt, "both", "none")


def _with_empty_corner(seen: _Evidence) -> Depth:
    """pandas and R leave the corner empty, but so does a matrix that lacks its first value."""
    labels, side = seen.top[1:], seen.side
    has_diagonal = seen.table.texts(seen.table.rows[1])[1:2] != [""]
    are_codes = are_distinct_integers(labels) and are_distinct_integers(side)
    is_count = len(labels) > 1 and counts(labels, 1)
    if (
        any(map(is_word, labels + side))
        or stand_out_by_quotes(seen.raw_top[1:], seen.inner)
        or (counts(labels, 0) or counts(side, 0) or are_years(labels))
        or (has_diagonal and seen.side_repeats(labels))
        or (has_diagonal and are_codes and (seen.has_floats or is_count))
    ):
        return SIDES["both"]
    raise seen.question("the cell is empty, so this row and column may be labels", "both", "none")


def _numbers_are_header(seen: _Evidence, skipped: int) -> bool:
    """Judge a first row of numbers, after `skipped` columns of labels."""
    top = seen.top[skipped:]
    is_quoted = stand_out_by_quotes(seen.raw_top[skipped:], seen.inner)
    is_numbered = counts(top, 0) or are_years(top)
    if seen.height + 1 == len(top):  # square as it is
        is_sure, is_likely = False, is_quoted or (is_numbered and seen.is_floats and len(top) > 2)
    elif is_quoted and are_distinct_integers(top):
        return True
    elif len(top) == 1:
        # Whoever wrote 4.0 or all 17 digits would have written a value of zero as 0.0.
        is_likely = is_numbered and _has_python_floats(seen.inner)
        is_sure = is_likely and any(c.endswith(".0") or len(c) > 16 for c in seen.inner)
    else:
        is_framing = seen.height == len(top)
        are_codes = is_framing and (ascend(top) if skipped else counts(top, 1) and seen.is_floats)
        is_likely = is_quoted or is_numbered or are_codes
        is_sure = is_numbered and (seen.is_floats or (is_framing and seen.has_floats))
        is_sure |= skipped > 0 and is_likely and (seen.is_floats or are_years(top))
        is_likely &= is_numbered or skipped < 2  # other numbers are a matter of levels
    if is_likely and not is_sure:
        choices = ("both", "rows") if skipped else ("columns", "none")
        raise seen.question("this row of numbers may be column labels", *choices)
    return is_sure


def _numbers_are_row_labels(seen: _Evidence, *, has_header: bool) -> bool:
    raw = seen.raw_side if has_header else seen.raw_top[:1] + seen.raw_side
    side, height = list(map(unquoted, raw)), seen.height + (not has_header)
    if seen.width == 1 or not are_distinct_integers(side):
        return False
    is_quoted = stand_out_by_quotes(raw, seen.inner)
    if is_quoted and height != seen.width:
        return True
    frames_square = height == seen.width - 1 > 1 and (has_header or seen.is_floats)
    if is_quoted or (frames_square and is_numbering(side)):
        choices = ("both", "columns") if has_header else ("rows", "none")
        raise seen.question("this column of numbers may be row labels", *choices)
    return False


def _has_python_floats(cells: list[str]) -> bool:
    return all(repr(parse_number(cell)) == cell for cell in (c.replace(",", ".") for c in cells))

"""Finding the table on a page: inside its margin, below its titles, above its notes."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from codedinv.files.numerals import is_missing, is_number, is_word, starts_like_number
from codedinv.files.options import WHITESPACE
from codedinv.files.tables.rows import Row, cut_first_cell, is_quoted, split_cells, unquoted
from codedinv.protocol.errors import InputError

_SAMPLE_ROWS = 12
_NOTE = re.compile(r"\W*(sources?|notes?|units?)\b", re.IGNORECASE)


@dataclass(frozen=True)
class Table:
    """Rows of `width` cells, labels included, that follow `margin` empty columns."""

    rows: list[Row]
    delimiter: str
    width: int
    margin: int = 0

    def cells(self, index: int) -> list[str]:
        return split_cells(self.rows[index].text, self.delimiter)

    def place(self, row: Row, index: int) -> str:
        return f"line {row.number}, column {self.margin + index + 1}"


def find_table(rows: list[Row], delimiter: str, labels: str) -> Table:
    """The rows of data, led by at most one row that may be their header."""
    rows, margin = _without_margin(_without_notes(rows, delimiter), delimiter)
    width = usual_width(rows, delimiter)
    has_row_labels = is_word(unquoted(cut_first_cell(rows[-1].text, delimiter)[0]))
    start = 0
    while start < len(rows) and _is_text(rows, start, delimiter, width, has_row_labels):
        start += 1
        if _is_full_header(rows[start - 1], delimiter, width):
            break  # words below a header are faults, not more titles
    if not any(_holds_number(row, delimiter) for row in rows[start:]):
        raise InputError(_no_numbers(rows, delimiter))
    if start and _may_be_header(rows[start - 1], rows[start], delimiter, width, labels):
        start -= 1
    return Table(rows[start:], delimiter, width, margin)


def usual_width(rows: Sequence[Row], delimiter: str) -> int:
    sample = [*rows[:_SAMPLE_ROWS], *rows[_SAMPLE_ROWS:][-_SAMPLE_ROWS:]]
    split = [(row, split_cells(row.text, delimiter)) for row in sample]
    numeric = [(row, cells) for row, cells in split if is_number(unquoted(cells[-1]))]
    numeric = [pair for pair in numeric if not is_quoted(pair[1][-1])] or numeric or split
    widest = max(len(cells) for _, cells in numeric)
    if delimiter != WHITESPACE and all(r.text.count(delimiter) + 1 >= widest for r, _ in numeric):
        return widest  # the shorter rows end in empty cells
    counts = Counter(len(cells) for _, cells in numeric)
    # A title that ends in a year should not outvote the only row of data.
    led_by_number = {len(cells) for _, cells in numeric if is_number(unquoted(cells[0]))}
    return max(counts, key=lambda count: (counts[count], count in led_by_number))


def _without_notes(rows: list[Row], delimiter: str) -> list[Row]:
    """Drop closing text that a blank line or a word like "Source" sets apart from the data."""
    end = len(rows)
    for index in range(len(rows) - 1, 0, -1):
        row = rows[index]
        cells = [unquoted(cell) for cell in split_cells(row.text, delimiter) if cell]
        if not is_word(cells[0]) or starts_like_number(cells[0]):
            break
        if len(cells) > 1 and not any(map(is_word, cells[1:2])) and not cells[0].endswith(":"):
            break
        is_prose = len(cells) == 1 or not any(map(is_number, cells[:3]))
        is_apart = row.number > rows[index - 1].number + 1
        if (is_prose or ":" in cells[0]) and (is_apart or _NOTE.match(cells[0])):
            end = index
    kept_last = split_cells(rows[end - 1].text, delimiter)[-1]
    return rows[:end] if is_number(unquoted(kept_last)) else rows


def _without_margin(rows: list[Row], delimiter: str) -> tuple[list[Row], int]:
    if delimiter == WHITESPACE or not rows[-1].text.startswith(delimiter):
        return rows, 0
    margin = len(rows[-1].text)
    for row in rows:
        indent = len(row.text) - len(row.text.lstrip(delimiter))
        if indent < margin and (row is rows[-1] or not _is_lone_word(row, delimiter)):
            margin = indent
    return [Row(row.number, row.text.removeprefix(delimiter * margin)) for row in rows], margin


def _is_lone_word(row: Row, delimiter: str) -> bool:
    cells = [cell for cell in split_cells(row.text, delimiter) if cell]
    return len(cells) == 1 and is_word(unquoted(cells[0]))


def _is_text(rows: list[Row], index: int, delimiter: str, width: int, has_row_labels: bool) -> bool:
    """Whether a row is a title or a header of words. A damaged row of data is neither."""
    cells = [unquoted(cell) for cell in split_cells(rows[index].text, delimiter)]
    first, rest = cells[0], cells[1:]
    if is_number(first):  # a title may start with a year
        return width != len(cells) > 2 and all(map(is_word, rest))
    if all(map(is_missing, cells)):
        return False
    if width == 1 and (not rest or delimiter == WHITESPACE):
        return not _may_be_damaged_number(rows, index, " ".join(cells))
    if not rest:
        is_padded = rows[index].text.rstrip().endswith(delimiter)
        follows_header = index > 0 and len(split_cells(rows[index - 1].text, delimiter)) > 1
        if has_row_labels and is_padded and follows_header:
            return _holds_words(rows[index + 1 : index + 2], delimiter)
        return True
    if any(map(is_word, rest)):
        return len(cells) != width or not any(map(is_number, rest))
    if len(cells) == width or is_missing(first):
        return False
    # A word and some numbers: "Table 1", unless the rows below look the same.
    return not has_row_labels or _holds_words(rows[index + 1 : index + 2], delimiter)


def _may_be_damaged_number(rows: list[Row], index: int, cell: str) -> bool:
    """In a single column, "about 12" directly below a label is a fault and not a second label."""
    follows_text = index > 0 and rows[index - 1].number + 1 == rows[index].number
    has_number = re.search(r"\b\d" if follows_text else r"\d[.,]\d", cell) is not None
    return has_number or starts_like_number(cell)


def may_be_prose(row: Row, delimiter: str) -> bool:
    return delimiter == WHITESPACE or f"{delimiter} " in row.text


def _is_full_header(row: Row, delimiter: str, width: int) -> bool:
    return len(split_cells(row.text, delimiter)) == width > 1 and not may_be_prose(row, delimiter)


def _holds_number(row: Row, delimiter: str) -> bool:
    return any(is_number(unquoted(cell)) for cell in split_cells(row.text, delimiter))


def _holds_words(rows: list[Row], delimiter: str) -> bool:
    return any(is_word(unquoted(c)) for row in rows for c in split_cells(row.text, delimiter)[1:])


def _may_be_header(row: Row, below: Row, delimiter: str, width: int, labels: str) -> bool:
    cells = split_cells(row.text, delimiter)
    if len(cells) == width:
        return True
    if cut_first_cell(below.text, delimiter)[0] in ("", '""'):
        return False  # an empty corner marks the row below as the header
    if len(cells) == width - 1:
        is_padded = delimiter != WHITESPACE and row.text.rstrip(" ").endswith(delimiter)
        return labels in ("auto", "both") and not (is_padded and len(cells) == 1)
    # Labels for more columns than there are point to missing data, which must be reported.
    return (
        len(cells) > width and not may_be_prose(row, delimiter) and not any(map(is_number, cells))
    )


def _no_numbers(rows: list[Row], delimiter: str) -> str:
    cells = split_cells(rows[-1].text, delimiter)
    column = next((index for index in range(1, len(cells)) if is_word(unquoted(cells[index]))), 0)
    return (
        f"it holds no table of numbers: line {rows[-1].number}, column {column + 1} is "
        f"{unquoted(cells[column])[:40]!r}; if its cells are not separated by {delimiter!r}, "
        "pass --delimiter"
    )

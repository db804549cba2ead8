"""Footnotes and source lines below a table."""

import re
from itertools import pairwise

from codedinv.files.numerals import is_missing, is_number, is_word, is_year
from codedinv.files.options import WHITESPACE, ReadOptions
from codedinv.files.tables.cells.rows import Row, is_apart
from codedinv.files.tables.cells.table import Table
from codedinv.files.tables.regions.skipping import may_be_values, skipped
from codedinv.files.tables.regions.width import usual_width

_KEYWORD = re.compile(r"\W*(sources?|notes?|units?|footnotes?)\b", re.IGNORECASE)
_SOURCE = re.compile(r"\W*(sources?|quellen?|fuentes?|fonte|bron)\b", re.IGNORECASE)
_LEAD_IN = re.compile(r"\W*[^\W\d][\w()]*( \w+)? ?[:\uff1a]")  # "Quelle:", in any language
_MARKER = re.compile(
    r"(?:[*\u2020\u2021\u00a7\u00a9\u00b9\u00b2\u00b3\u2070-\u2079]+|[(\[]\w{1,2}[)\]]"
    r"|(?:\d\d?|[a-z])[.)/]|\d\d?(?= \S+ \S)) ?[^\W\d]{2}"
)
_SENTENCE_WORDS = 3
_HEAD_ROWS = 12


def without_notes(table: Table, options: ReadOptions, cautions: list[str]) -> Table:
    """Drop closing text that a blank line, a marker or a word like "Source" sets apart."""
    end = _end_of_table(table, options, cautions)
    doubtful = (row for row in table.rows[end:] if _may_be_data(table, row))
    if row := next(doubtful, None):
        cautions.append(skipped(table, row, "a note"))
    return table.part(0, end) if end < len(table.rows) else table


def _may_be_data(table: Table, row: Row) -> bool:
    """A label and a year in a cell of its own may be an entry of a vector."""
    cells = table.texts(row)
    is_entry = is_year(cells[-1]) and len(cells) == len(table.cells(0)) == 2
    is_cited = _SOURCE.match(cells[0]) or f"{table.delimiter} " in row.text
    return may_be_values(cells) or (is_entry and not is_cited)


def _end_of_table(table: Table, options: ReadOptions, cautions: list[str]) -> int:
    rows = table.rows
    if not any(map(is_word, table.texts(rows[-1])[:8])):
        return len(rows)
    unmarked = [row for row in rows[:_HEAD_ROWS] if not _is_marked(table.texts(row))]
    width = usual_width(unmarked or rows, table.delimiter)
    start = len(rows)
    while start > 1 and _may_be_note(table, start - 1, width, options):
        start -= 1
    kept = table.texts(rows[start - 1])
    if not any(is_number(cell) or (cell and is_missing(cell)) for cell in kept):
        return len(rows)
    labels = {cell for row in rows[: min(start, _HEAD_ROWS)] for cell in table.texts(row)}
    for index in range(start, len(rows)):
        cells = [cell for cell in table.texts(rows[index]) if cell]
        if is_apart(rows[index - 1], rows[index]):
            return index
        if cells[0] in labels and table.delimiter != WHITESPACE:
            continue  # a row of the table that lacks its values
        if _is_marked(cells, like=kept) or _cites(table, index, rows[start - 1]):
            return index
        if _is_sentence(cells, table.delimiter) and options.blanks != "zero":
            cautions.append(skipped(table, rows[index], "a note"))
            return index
    return len(rows)


def _may_be_note(table: Table, index: int, width: int, options: ReadOptions) -> bool:
    row = table.rows[index]
    cells = table.texts(row)
    filled = [cell for cell in cells if cell]
    if not any(map(is_word, filled[:8])) or (width == 1 and not _is_prose(filled)):
        return False
    if len(cells) == width and is_number(cells[-1]):
        # As wide as the data, so it has to differ from the rows above in some other way.
        above = table.rows[max(0, index - 3) : index]
        data = [other for other in above if is_number(table.texts(other)[-1])]
        return not options.range and bool(data) and _cites(table, index, data[0])
    if _LEAD_IN.match(" ".join(filled)) and len(filled) > 1 and is_word(filled[1]):
        return True
    values = [c for c in filled[1:] if (is_number(c) and not is_year(c)) or is_missing(c)]
    starts_with_value = bool(values) and values[0] == filled[1] and not filled[0].endswith(":")
    is_mostly_values = 2 * len(values) >= len(filled) > 2
    return not starts_with_value and not is_mostly_values and _is_prose(filled)


def _is_prose(cells: list[str]) -> bool:
    """Unlike a damaged number, such as 1.5x or 3 kg."""
    text = " ".join(cells)
    if re.match(r"[-+(]?\d+[.,]\d", text) and not _MARKER.match(text):
        return False
    return not re.match(r"\W{0,3}\d", text) or bool(_MARKER.match(text) or _has_words(text))


def _has_words(text: str) -> bool:
    return re.search(r"[^\W\d]{4}", text) is not None


def _is_marked(cells: list[str], like: list[str] | None = None) -> bool:
    """A mark does not count if the last row of data, `like`, has it too."""
    text, data = " ".join(filter(None, cells)), (like or [""])[0]
    return any(mark.match(text) and not mark.match(data) for mark in (_KEYWORD, _LEAD_IN, _MARKER))


def _cites(table: Table, index: int, data: Row) -> bool:
    """Tell "Source: ONS, 2021" from a label and its value."""
    row = table.rows[index]
    cells, data_cells = table.texts(row), table.texts(data)
    numbers = [cell for cell in cells[1:] if is_number(cell)]
    text, data_text = " ".join(cells), " ".join(data_cells)
    if len(numbers) == 1 and _SOURCE.match(text) and _LEAD_IN.match(text):
        return not _LEAD_IN.match(data_text)
    if not numbers or not all(map(is_year, numbers)):
        return False
    has_mark = any(mark.match(text) and not mark.match(data_text) for mark in (_LEAD_IN, _MARKER))
    spaced = f"{table.delimiter} "
    is_spaced = spaced in row.text and spaced not in data.text and " " in cells[0]
    is_source = cells[0].lower() in ("source", "sources")
    gaps = [is_apart(*pair) for pair in pairwise(table.rows[max(0, index - 2) : index + 1])]
    is_alone = gaps == [False, True]
    return is_spaced or ((has_mark or is_source or is_alone) and not is_year(data_cells[-1]))


def _is_sentence(cells: list[str], delimiter: str) -> bool:
    words = cells if delimiter == WHITESPACE else cells[0].split()
    return len(words) >= _SENTENCE_WORDS and _has_words(" ".join(words))

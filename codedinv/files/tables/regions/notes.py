"""Footnotes and source lines below a table."""

import re

from codedinv.files.numerals import is_missing, is_number, is_word, is_year, shown
from codedinv.files.options import WHITESPACE, ReadOptions
from codedinv.files.tables.cells.rows import Row
from codedinv.files.tables.cells.table import Table
from codedinv.files.tables.regions.width import usual_width

_KEYWORD = re.compile(r"\W*(sources?|notes?|units?|footnotes?)\b", re.IGNORECASE)
_LEAD_IN = re.compile(r"\W*[^\W\d][\w()]*( \w+)? ?[:\uff1a]")  # "Quelle:", in any language
_MARKER = re.compile(
    r"(?:[*\u2020\u2021\u00a7\u00a9\u00b9\u00b2\u00b3\u2070-\u2079]+|[(\[]\w{1,2}[)\]]"
    r"|(?:\d\d?|[a-z])[.)/]|\d\d?(?= \S+ \S)) ?[^\W\d]{2}"
)
_SENTENCE_WORDS = 3
_HEAD_ROWS = 12


def without_notes(table: Table, options: ReadOptions, cautions: list[str]) -> Table:
    """Drop closing text that a blank line, a marker or a word like "Source" sets apart."""
    rows = table.rows
    if not any(map(is_word, table.texts(rows[-1])[:8])):
        return table
    unmarked = [row for row in rows[:_HEAD_ROWS] if not _is_marked(table.texts(row))]
    width = usual_width(unmarked or rows, table.delimiter)
    start = len(rows)
    while start > 1 and _may_be_note(table, start - 1, width, options):
        start -= 1
    kept = table.texts(rows[start - 1])
    if not any(is_number(cell) or (cell and is_missing(cell)) for cell in kept):
        return table
    labels = {cell for row in rows[: min(start, _HEAD_ROWS)] for cell in table.texts(row)}
    for index in range(start, len(rows)):
        cells = [cell for cell in table.texts(rows[index]) if cell]
        if rows[index].number > rows[index - 1].number + 1 + rows[index - 1].text.count("\n"):
            return table.part(0, index)
        if cells[0] in labels and table.delimiter != WHITESPACE:
            continue  # a row of the table that lacks its values
        if _is_marked(cells, like=kept) or _cites_year(table, rows[index], rows[start - 1]):
            return table.part(0, index)
        if _is_sentence(cells, table.delimiter) and options.blanks != "zero":
            text = shown(" ".join(cells))
            cautions.append(f"line {rows[index].number}, {text}, was skipped as a note")
            return table.part(0, index)
    return table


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
        return not options.range and bool(data) and _cites_year(table, row, data[0])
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


def _cites_year(table: Table, row: Row, data: Row) -> bool:
    """Tell "Source: ONS, 2021" from a label and its value."""
    cells, data_cells = table.texts(row), table.texts(data)
    numbers = [cell for cell in cells[1:] if is_number(cell)]
    if not numbers or not all(map(is_year, numbers)):
        return False
    has_lead_in = _LEAD_IN.match(" ".join(cells)) and not _LEAD_IN.match(" ".join(data_cells))
    spaced = f"{table.delimiter} "
    is_spaced = spaced in row.text and spaced not in data.text and " " in cells[0]
    is_source = cells[0].lower() in ("source", "sources") and not is_year(data_cells[-1])
    return bool(has_lead_in or is_spaced or (is_source and len(cells) != len(data_cells)))


def _is_sentence(cells: list[str], delimiter: str) -> bool:
    words = cells if delimiter == WHITESPACE else cells[0].split()
    return len(words) >= _SENTENCE_WORDS and _has_words(" ".join(words))

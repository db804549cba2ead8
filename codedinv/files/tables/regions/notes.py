"""Footnotes and source lines below a table."""

import re
from itertools import pairwise

from codedinv.files.numerals import is_missing, is_number, is_word, is_year
from codedinv.files.options import WHITESPACE, ReadOptions
from codedinv.files.tables.cells.rows import Row, is_apart
from codedinv.files.tables.cells.table import Table
from codedinv.files.tables.regions.lines import (
    count_values,
    holds_number,
    is_data,
    may_be_values,
    skipped,
)

_SOURCE = re.compile(r"\W*(sources?|quellen?|fuentes?|fonte|bron)\b", re.IGNORECASE)
_MARKS = (
    re.compile(r"\W*(sources?|notes?|units?|footnotes?)\b", re.IGNORECASE),
    re.compile(r"\W*[^\W\d][\w()]*( \w+)? ?[:\uff1a]"),  # "Quelle:", in any language
    re.compile(
        r"(?:[*\u2020\u2021\u00a7\u00a9\u00b9\u00b2\u00b3\u2070-\u2079]+|[(\[]\w{1,2}[)\]]"
        r"|(?:\d\d?|[a-z])[.)/]|\d\d?(?= \S+ \S)) ?[^\W\d]{2}"
    ),
)
_SENTENCE_WORDS = 3
_HEAD_ROWS = 12


def without_notes(table: Table, options: ReadOptions, cautions: list[str]) -> Table:
    """Drop closing text that a blank line, a mark or a word like "Source" sets apart."""
    rows, start = table.rows, len(table.rows)
    while start > 1 and _is_text(table, start - 1, options):
        start -= 1
    kept = table.texts(rows[start - 1])
    if start == len(rows) or not any(is_number(c) or (c and is_missing(c)) for c in kept):
        return table
    labels = {cell for row in rows[: min(start, _HEAD_ROWS)] for cell in table.texts(row)}
    for index in range(start, len(rows)):
        cells = [cell for cell in table.texts(rows[index]) if cell]
        is_known = cells[0] in labels and table.delimiter != WHITESPACE  # a row without its values
        is_marked = _is_marked(cells, kept) or _is_sentence_cut(table, rows[index], rows[start - 1])
        is_set_apart = is_apart(rows[index - 1], rows[index]) or (is_marked and not is_known)
        words = cells if table.delimiter == WHITESPACE else cells[0].split()
        is_sentence = len(words) >= _SENTENCE_WORDS and not is_known and options.blanks != "zero"
        if is_set_apart or is_sentence:
            doubtful = (row for row in rows[index:] if not is_set_apart or _may_be_data(table, row))
            cautions += [skipped(table, row, "a note") for row in doubtful][:1]
            return table.part(0, index)
    return table


def _is_text(table: Table, index: int, options: ReadOptions) -> bool:
    row = table.rows[index]
    cells = table.texts(row)
    if not any(map(is_word, cells[:8])):
        return False
    above = [other for other in table.rows[max(0, index - 3) : index] if holds_number(table, other)]
    above.sort(key=lambda other: len(table.texts(other)) != len(cells))
    data = table.texts(above[0]) if above else []
    is_marked = _is_marked(list(filter(None, cells)), data)
    if len(cells) != len(data) or not is_number(cells[-1]):
        is_damaged = re.match(r"\W{0,3}\d", row.text) and not re.search(r"[^\W\d]{4}", row.text)
        is_row = is_data(table, row) or count_values(cells[1:2]) > 0  # a label, then a value
        return (is_marked and not may_be_values(cells)) or not (is_row or is_damaged)
    # As wide as the data, so it has to cite a source, as "Source: ONS, 2021" does.
    if options.range or sum(map(is_number, cells[1:])) > 1:
        return False
    is_source = is_marked and _SOURCE.match(row.text) is not None
    gaps = [is_apart(*pair) for pair in pairwise(table.rows[max(0, index - 2) : index + 1])]
    is_alone = gaps[-1] and not any(gaps[:-1])
    is_set_apart = is_alone or is_source or (is_marked and not cells[0].isalpha())
    is_dated = (is_set_apart and not is_year(data[-1])) or _is_sentence_cut(table, row, above[0])
    return (is_source and ":" in row.text) or (is_dated and is_year(cells[-1]))


def _is_marked(cells: list[str], data: list[str]) -> bool:
    """A mark does not count if the rows of data have it too."""
    text, other = " ".join(cells), " ".join(data if len(data) == len(cells) else data[:1])
    return any(mark.match(text) and not mark.match(other) for mark in _MARKS)


def _is_sentence_cut(table: Table, row: Row, data: Row) -> bool:
    """A space follows its commas, unlike those of the data."""
    spaced = f"{table.delimiter} "
    return spaced in row.text and spaced not in data.text and " " in table.texts(row)[0]


def _may_be_data(table: Table, row: Row) -> bool:
    """A label and a year in a cell of its own may be an entry of a vector."""
    cells = table.texts(row)
    is_entry = is_year(cells[-1]) and len(cells) == len(table.cells(0)) == 2
    is_cited = _SOURCE.match(cells[0]) or f"{table.delimiter} " in row.text
    return may_be_values(cells) or (is_entry and not is_cited)

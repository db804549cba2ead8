"""Titles above a table, and the empty columns to its left."""

import re
from dataclasses import replace

from codedinv.files.numerals import (
    is_amount,
    is_missing,
    is_number,
    is_word,
    is_year,
    starts_like_number,
)
from codedinv.files.options import WHITESPACE, ReadOptions
from codedinv.files.tables.cells.rows import Row, first_cell, is_apart, unquoted
from codedinv.files.tables.cells.table import Table
from codedinv.files.tables.regions.lines import (
    count_values,
    holds_number,
    is_data,
    may_be_prose,
    may_be_values,
    skipped,
    word_columns,
)

_CAPTIONS_MAX = 12


def without_captions(table: Table) -> Table:
    """Drop lines like "Year, 2021" above a header, which would pass for rows of the table."""
    rows, extent = table.rows, 0
    mentioned: list[str] = []
    for index, row in enumerate(rows[:_CAPTIONS_MAX]):
        first, *rest = cells = table.texts(row)
        given, numbers = list(filter(None, cells)), list(filter(is_number, cells))
        if mentioned and any(holds_number(table, other) for other in rows[index : index + 8]):
            is_dated, is_gap = all(map(is_year, mentioned)), is_apart(rows[index - 1], row)
            is_words = not numbers and any(map(is_word, rest or cells))
            is_wider = len(given) > 2 and len(cells) > extent
            if is_words and (is_gap or (is_dated and not first) or is_wider):
                return table.part(index)
            is_header = not first and len(numbers) == len(given) and table.cells(index - 1)[0]
            is_row = len(numbers) > 1 and (is_dated or is_header or all(map(is_year, numbers)))
            if is_row and len(cells) + (is_gap or not first) > extent + 1:
                return table.part(index)
        extent, mentioned = max(extent, len(cells)), mentioned + numbers
        counts = [number for number in mentioned if not is_year(number)]
        if given[0] in counts or len(numbers) > 1 or counts[1:] or any(map(is_amount, counts)):
            break
    return table


def without_margin(table: Table) -> Table:
    """A title of a cell or two may start further left than the table."""
    rows, delimiter = table.rows, table.delimiter
    if delimiter == WHITESPACE or not rows[-1].text.startswith(delimiter):
        return table
    margin = len(rows[-1].text)
    for row in reversed(rows):
        if (indent := len(row.text) - len(row.text.lstrip(delimiter))) < margin:
            cells = table.texts(row)[indent:]
            is_title = row is not rows[-1] and len(cells) < 3 and all(map(is_word, cells))
            margin = margin if is_title else indent
    rows = [Row(row.number, row.text.removeprefix(delimiter * margin)) for row in rows]
    return replace(table, rows=rows, margin=table.column(margin) - 1)


def without_titles(table: Table, options: ReadOptions) -> Table:
    """The rows of data, led by at most one row of words that may be their header."""
    rows = table.rows
    has_row_labels = is_word(unquoted(first_cell(rows[-1].text, table.delimiter)))
    start = 0
    while start < len(rows) and _is_text(table, start, has_row_labels):
        row, start = rows[start], start + 1
        is_full = len(table.texts(row)) == table.width > 1 and not _is_flush_right(table, start - 1)
        if is_full and not may_be_prose(row, table.delimiter):
            break  # words below a header are more labels or faults, not more titles
    if 0 < start < len(rows) and not _is_flush_right(table, start - 1):
        if options.layout == "triangle":
            start = _top_of_triangle(table, start, options)
        elif _is_index_name(table, start - 1):
            start -= 2
        elif _may_be_header(table, rows[start - 1], rows[start], options):
            start -= 1
    return replace(table, rows=rows[start:], titles=rows[:start])


def check_titles(table: Table, cautions: list[str]) -> None:
    """Say so if what was skipped could have been data."""
    numeric = [row for row in table.titles if count_values(table.texts(row))]
    doubtful = [row for row in table.titles if may_be_values(table.texts(row))]
    if not table.is_printed:  # where a number has a cell of its own, it is no part of a sentence
        doubtful += [row for row in numeric if is_amount(table.texts(row)[-1])]
    for row in (doubtful or numeric[1:])[:1]:
        cautions.append(skipped(table, row, "a title"))


def _is_text(table: Table, index: int, has_row_labels: bool) -> bool:
    """Whether a row is a title or a header of words. A damaged row of data is neither."""
    rows, width = table.rows, table.width
    cells = table.texts(rows[index])
    if width == 1 and (len(cells) == 1 or table.delimiter == WHITESPACE):
        is_value = all(is_number(cell) or is_missing(cell) for cell in cells)
        return not is_value and not _may_be_damaged_number(rows, index, " ".join(cells))
    if len(cells) == width:
        has_words = any(map(is_word, cells[max(1, word_columns(table)) :]))
        return has_words and not any(map(is_number, cells))
    # Among labelled rows, a label with too few values is one of them unless a header follows.
    is_header_next = any(is_word(c) for row in rows[index + 1 :][:1] for c in table.texts(row)[1:])
    may_be_row = has_row_labels and not is_header_next and is_word(cells[0])
    if len(cells) > 1 and is_word(cells[0]) and not any(map(is_word, cells[1:])):
        return not may_be_row and not may_be_values(cells[1:])
    is_dateline = len(cells) == 1 and is_year(cells[0]) and (has_row_labels or is_header_next)
    is_remark = count_values(cells) < 2 and any(map(is_word, cells[1:]))
    return is_dateline or is_remark or not is_data(table, rows[index])


def _may_be_damaged_number(rows: list[Row], index: int, cell: str) -> bool:
    """In a single column, "about 12" directly below a label is a fault and not a second label."""
    follows_text = index > 0 and rows[index - 1].number + 1 == rows[index].number
    has_number = re.search(r"\b\d" if follows_text else r"\d[.,]\d", cell) is not None
    return has_number or starts_like_number(cell)


def _is_flush_right(table: Table, index: int) -> bool:
    """A note such as "in millions", set above the last cell of a header."""
    if table.width < 3 or index + 2 >= len(table.rows):
        return False
    cells, below = (table.texts(row) for row in table.rows[index : index + 2])
    is_header = sum(map(bool, below)) > 1 and (not below[0] or is_word(below[-1]))
    return len(cells) == table.width and not any(cells[:-1]) and is_header


def _may_be_header(table: Table, row: Row, below: Row, options: ReadOptions) -> bool:
    cells = table.texts(row)
    if len(cells) == table.width:
        return True
    if first_cell(below.text, table.delimiter) in ("", '""'):
        return False  # an empty corner marks the row below as the header
    if options.levels and options.levels.columns and table.is_padded(row) and len(cells) > 1:
        return True
    if len(cells) == table.width - 1:
        has_both = all(options.levels) if options.levels else options.labels in ("auto", "both")
        return has_both and not (table.is_padded(row) and len(cells) == 1)
    # Labels for more columns than there are point to missing data, which must be reported.
    is_words = not may_be_prose(row, table.delimiter) and not any(map(is_number, cells))
    return is_words and len(cells) > table.width


def _is_index_name(table: Table, index: int) -> bool:
    """pandas prints the name of the row labels on a line of its own, below the header."""
    if not index or not table.is_printed or table.width < 3:
        return False
    header, name = table.rows[index - 1 : index + 1]
    names = len(table.texts(name))
    is_header = table.width - names <= len(table.texts(header)) <= table.width > names + 1
    return is_header and header.number + 1 == name.number and name.text.endswith(("  ", "\t"))


def _top_of_triangle(table: Table, start: int, options: ReadOptions) -> int:
    """Without a diagonal, a triangle's first row holds a label and nothing else."""
    last, below = table.texts(table.rows[start - 1]), table.texts(table.rows[start])
    if len(last) == 1 and start > 1 and last[0] in table.texts(table.rows[start - 2]):
        return start - 2
    if len(last) == 1 and len(below) == 2 and options.fill_diagonal is not None:
        return start - (is_word(below[0]) and is_word(last[0]))
    return start - (len(last) >= table.width - 1 and bool(below[0]))

"""From a file's lines to its rows of cells."""

import re
from dataclasses import dataclass, replace

from codedinv.files.numerals import TEXT_MARK, is_number, is_word
from codedinv.files.options import WHITESPACE, ReadOptions
from codedinv.files.ranges import CellRange
from codedinv.files.tables.cells.dialect import find_delimiter
from codedinv.files.tables.cells.fortran import with_fields_apart
from codedinv.files.tables.cells.printed import with_gaps_as_cells
from codedinv.files.tables.cells.rows import (
    Row,
    all_cells,
    edge_rows,
    joined,
    rows_and_comments,
)
from codedinv.files.tables.cells.table import Table
from codedinv.files.tables.conventions import Guard, noted_depth
from codedinv.protocol.errors import InputError

_DELIMITER_NOTE = re.compile(r'sep=([^\w"])\W*', re.IGNORECASE)  # Excel's convention
_PAIR = re.compile(r"(?<![^\s,|\"])\((?![1-9]\d{0,2},\d{3}\))\d+,\d+\)")
_NOTHING = re.compile(r'(?:[\s,;|]++|"")*+')


@dataclass(frozen=True)
class Page:
    content: Table
    comments: list[Row]
    empty_rows: list[Row]
    """Rows of empty cells, which are not the same as blank lines."""
    guard: Guard


def read_page(lines: list[str], options: ReadOptions) -> Page:
    delimiter = options.delimiter
    if note := _DELIMITER_NOTE.fullmatch(lines[0]):
        lines, delimiter = ["", *lines[1:]], delimiter or note[1]
    if noted_depth(lines[0]):
        lines = ["", *lines[1:]]
    rows, comments = rows_and_comments(lines)
    if wanted := options.range:
        rows = [row for row in rows if wanted.top <= row.number <= wanted.bottom]
        comments = [row for row in comments if wanted.top <= row.number <= wanted.bottom]
    if empty := [row for row in rows if _is_empty(row, delimiter)]:
        rows = [row for row in rows if not _is_empty(row, delimiter)]
    if not rows:
        what = f"the range {wanted}" if wanted else "it"
        raise InputError(f"{what} holds nothing but comments" if comments else f"{what} is empty")
    if delimiter in (None, WHITESPACE):
        rows = with_fields_apart(rows)
    content = Table(rows, delimiter or find_delimiter(rows, options.decimal))
    if content.delimiter == WHITESPACE:
        content = with_gaps_as_cells(content)
    page = Page(content, comments, empty, Guard.shown_by(lines))
    page = _cropped(page, options.range) if options.range else page
    return replace(page, content=_with_pairs_as_text(page.content, options))


def _with_pairs_as_text(table: Table, options: ReadOptions) -> Table:
    """(1,2) is a negative number only beside other decimal commas, or semicolons."""
    sample = edge_rows(table.rows)
    has_pairs = any(_PAIR.search(row.text) for row in sample if "(" in row.text)
    if not has_pairs or table.delimiter == ";" or options.decimal == ",":
        return table
    if any(re.match(r"-?[\d.]+,\d", cell) for row in sample for cell in table.texts(row)):
        return table
    rows = [Row(number, _PAIR.sub(TEXT_MARK + r"\g<0>", text)) for number, text in table.rows]
    return replace(table, rows=rows)


def _is_empty(row: Row, delimiter: str | None) -> bool:
    if delimiter and row.text.lstrip().startswith(delimiter):
        return not row.text.replace('""', "").replace(delimiter, "").strip()
    return _NOTHING.fullmatch(row.text) is not None


def _cropped(page: Page, wanted: CellRange) -> Page:
    content, comments = _with_corner(page.content), page.comments
    if wanted.left > 1:  # a label such as "% change" lies outside, and makes no comment of its row
        labelled = [r for r in comments if set(map(is_number, content.texts(r)[1:])) == {True}]
        content, comments = replace(content, rows=sorted(content.rows + labelled)), []
    inside = content.between(wanted.left - 1, wanted.right)
    if not inside.rows:
        raise InputError(f"the range {wanted} is empty")
    kept = {row.number for row in inside.rows}
    emptied = [Row(row.number, "") for row in content.rows if row.number not in kept]
    comments = replace(content, rows=comments).between(0, wanted.right).rows
    return Page(inside, comments, sorted(page.empty_rows + emptied), page.guard)


def _with_corner(table: Table) -> Table:
    """R leaves out the corner cell, so its header must move right before columns are cut."""
    if len(table.rows) < 2 or table.is_padded(table.rows[0]):
        return table
    top, below = (all_cells(row.text, table.delimiter) for row in table.rows[:2])
    if all(map(is_number, top)):
        has_label = not is_number(below[0])
    else:
        has_label = is_word(below[0]) or below[0] in (top[0], "1")
        has_label &= not any(map(is_number, top)) and top[0] not in ("", '""')
    if len(top) + 1 != len(below) or not has_label:
        return table
    header = Row(table.rows[0].number, joined(["", *top], table.delimiter))
    return replace(table, rows=[header, *table.rows[1:]])

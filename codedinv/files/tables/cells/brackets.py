"""A number in brackets is negative, unless it numbers a row or column, or is a pair: (1,2).

Those are marked here, so that the later steps take them for words.
"""

import re
from dataclasses import replace

from codedinv.files.numerals import TEXT_MARK, is_number, is_year
from codedinv.files.options import Depth
from codedinv.files.tables.cells.rows import (
    Row,
    all_cells,
    edge_rows,
    first_cells,
    joined,
    unquoted,
)
from codedinv.files.tables.cells.table import Table

_BRACKETED = re.compile(r"\((\d{1,9})\)")
_PAIR = re.compile(r"(?<![^\s,|\"])\((?![1-9]\d{0,2},\d{3}\))\d+,\d+\)")
_DECIMAL_COMMA = re.compile(r"-?[\d.]+,\d")
_HEAD_ROWS = 12


def with_pairs_as_text(table: Table) -> Table:
    """Unless the table has decimal commas elsewhere, or semicolons, which go with them."""
    sample = [row for row in edge_rows(table.rows) if "(" in row.text]
    if table.delimiter == ";" or not any(_PAIR.search(row.text) for row in sample):
        return table
    if any(_DECIMAL_COMMA.match(c) for row in edge_rows(table.rows) for c in table.texts(row)):
        return table
    rows = [Row(number, _PAIR.sub(TEXT_MARK + r"\g<0>", text)) for number, text in table.rows]
    return replace(table, rows=rows)


def with_numbering_as_text(table: Table, sides: Depth) -> Table:
    if not any("(" in row.text for row in table.rows[:_HEAD_ROWS]):
        return table
    rows = list(table.rows)
    for index, row in enumerate(rows[:_HEAD_ROWS]):
        cells = [cell for cell in table.texts(row) if cell]
        numbers = [cell for cell in cells if is_number(cell)]
        is_title = len(cells) == 1 < len(table.cells(-1)) and is_year(cells[0][1:-1])
        is_alone = len(numbers) == 1 and _is_above_numbers(table, rows, index)
        if is_title or (sides.columns and numbers and _is_numbering(numbers, is_alone=is_alone)):
            rows[index] = _marked(row, table.delimiter, len(row.text))
    leading = [_first_text(row, table.delimiter) for row in rows]
    start = next((index for index, cell in enumerate(leading[:_HEAD_ROWS]) if cell == "(1)"), None)
    if sides.rows and start is not None and len(table.cells(start)) > 1:
        end = start + 1
        while end < len(rows) and leading[end] == f"({end - start + 1})":
            end += 1
        if not any(map(is_number, leading[end : end + 1])):
            rows[start:end] = [_marked(row, table.delimiter, 1) for row in rows[start:end]]
    return replace(table, rows=rows)


def _is_numbering(cells: list[str], *, is_alone: bool) -> bool:
    found = [match[1] for match in map(_BRACKETED.fullmatch, cells) if match]
    if len(found) < len(cells) or (len(found) == 1 and not is_alone):
        return False
    first = int(found[0])
    return (first == 1 or is_year(found[0])) and found == [
        str(first + i) for i in range(len(found))
    ]


def _is_above_numbers(table: Table, rows: list[Row], index: int) -> bool:
    """One such cell could well be a value, unless no other value is in brackets or precedes it."""
    below = (table.texts(row)[1:] or table.texts(row) for row in rows[index + 1 : _HEAD_ROWS])
    above = (table.texts(row)[-1:] for row in rows[:index])
    is_first = not any(is_number(cell) and not is_year(cell) for cells in above for cell in cells)
    cells = table.texts(rows[index])
    has_label = len(cells) > 1 and bool(cells[0]) and (index > 0 or len(rows) == 1)
    is_only = not any(cell.startswith("(") for cells in below for cell in cells)
    return is_first and is_only and not has_label


def _first_text(row: Row, delimiter: str) -> str:
    return next(filter(None, map(unquoted, first_cells(row.text, delimiter, 8))), "")


def _marked(row: Row, delimiter: str, count: int) -> Row:
    cells = all_cells(row.text, delimiter)
    places = [index for index, cell in enumerate(cells) if _BRACKETED.fullmatch(unquoted(cell))]
    for index in places[:count]:
        cells[index] = cells[index].replace("(", TEXT_MARK + "(")
    return Row(row.number, joined(cells, delimiter))

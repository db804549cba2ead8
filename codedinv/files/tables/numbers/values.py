"""Rows of cells as an array: by NumPy where they are plain, cell by cell where not."""

import cmath
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from codedinv.files.numerals import is_blank, parse_number, why_not_a_number
from codedinv.files.options import WHITESPACE
from codedinv.files.sizes import check_dense_size
from codedinv.files.tables.cells.dialect import find_decimal
from codedinv.files.tables.cells.rows import Row, joined, split_cells, unquoted
from codedinv.files.tables.cells.table import Table
from codedinv.protocol.arrays import Array, panels
from codedinv.protocol.errors import InputError


class BadCell(InputError):
    """`text` is None if the row ends too early or too late."""

    def __init__(self, table: Table, row: Row, index: int, text: str | None, problem: str) -> None:
        super().__init__(f"{table.place(row, index)}: {problem}")
        self.row, self.index, self.text = row, index, text


def parse_values(table: Table, decimal: str | None) -> Array:
    """Working in panels keeps one odd cell from slowing the rest of a large file."""
    shape = (len(table.rows), table.width)
    check_dense_size(shape)
    decimal = decimal or find_decimal(table.rows, table.delimiter)
    values: Array = np.empty(shape)
    for panel in panels(*shape):
        rows = table.rows[panel]
        block = _parse_plain(rows, table, decimal)
        if block is None:
            block = np.array([_parse_row(row, table, decimal) for row in rows])
        if np.iscomplexobj(block) and not np.iscomplexobj(values):
            check_dense_size(shape, 16)
            values[panel.start :] = 0
            values = values.astype(complex)
        values[panel] = block
    return values


def with_zeros(table: Table, *, may_end_early: bool = False) -> tuple[Table, Array]:
    """The table with 0 for each dash or empty cell, and a mask of the cells that held more."""
    check_dense_size((len(table.rows), table.width))
    rows, is_given = [], np.zeros((len(table.rows), table.width), bool)
    for row, given in zip(table.rows, is_given, strict=True):
        cells = split_cells(row.text, table.delimiter)
        if may_end_early or table.is_padded(row) or not row.text:
            cells += [""] * (table.width - len(cells))
        kept = [cell[-1:].isdigit() or not is_blank(unquoted(cell)) for cell in cells]
        given[: len(kept)] = kept[: table.width]
        cells = [cell if keep else "0" for cell, keep in zip(cells, kept, strict=True)]
        rows.append(Row(row.number, joined(cells, table.delimiter)))
    return replace(table, rows=rows), is_given


def _parse_plain(rows: Sequence[Row], table: Table, decimal: str) -> Array | None:
    lines = [row.text.rstrip(f" \t{table.delimiter}") for row in rows]
    # NumPy would split at a no-break space, which groups thousands.
    if not all(line and line.isascii() for line in lines):
        return None
    if decimal == ",":
        if table.delimiter == "," or any("." in line for line in lines):
            return None
        lines = [line.replace(",", ".") for line in lines]
    block = _load(lines, table.delimiter, float)
    if block is None:
        is_complex = any("i" in line or "j" in line for line in lines)
        lines = [line.replace("D", "e").replace("i", "j") for line in lines]
        block = _load(lines, table.delimiter, complex if is_complex else float)
    if block is None or block.shape != (len(rows), table.width) or not np.isfinite(block).all():
        return None
    return block


def _load(lines: list[str], delimiter: str, dtype: type) -> Array | None:
    separator = None if delimiter == WHITESPACE else delimiter
    try:
        return np.loadtxt(lines, dtype, None, separator, quotechar='"', ndmin=2)
    except ValueError:
        return None


def _parse_row(row: Row, table: Table, decimal: str) -> list[float | complex]:
    cells = table.texts(row)
    if table.delimiter != WHITESPACE and (table.is_padded(row) or not cells):
        cells += [""] * (len(cells) < table.width)
    values = []
    for index, cell in enumerate(cells[: table.width]):
        value = parse_number(cell, decimal)
        if value is None or not cmath.isfinite(value):
            raise BadCell(table, row, index, cell, why_not_a_number(cell, decimal))
        values.append(value)
    if (count := len(cells)) != table.width:
        problem = (
            f"this row has {count} value{'s' * (count != 1)}, but the others have {table.width}"
        )
        raise BadCell(table, row, min(count, table.width), None, problem)
    return values

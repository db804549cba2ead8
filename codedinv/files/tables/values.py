"""Rows of cells as an array: by NumPy where they are plain, cell by cell where not."""

import cmath
from collections.abc import Sequence

import numpy as np

from codedinv.files.numerals import is_number, is_word, parse_number, require_number
from codedinv.files.options import WHITESPACE
from codedinv.files.sizes import check_dense_size
from codedinv.files.tables.bounds import Table
from codedinv.files.tables.labels import Layout
from codedinv.files.tables.rows import Row, split_cells, unquoted
from codedinv.protocol.arrays import Array, panels
from codedinv.protocol.errors import InputError

_MARK_NAMES = {".": "point", ",": "comma"}


def parse_values(table: Table, decimal: str, layout: Layout) -> Array:
    """Working in panels keeps one odd cell from slowing the rest of a large file."""
    shape = (len(table.rows), table.width)
    check_dense_size(shape)
    values: Array = np.empty(shape)
    for panel in panels(*shape):
        rows = table.rows[panel]
        block = _parse_plain(rows, table, decimal)
        if block is None:
            block = np.array([_parse_row(row, table, decimal, layout) for row in rows])
        if np.iscomplexobj(block) and not np.iscomplexobj(values):
            check_dense_size(shape, 16)
            values[panel.start :] = 0
            values = values.astype(complex)
        values[panel] = block
    return values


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


def _parse_row(row: Row, table: Table, decimal: str, layout: Layout) -> list[float | complex]:
    cells = [unquoted(cell) for cell in split_cells(row.text, table.delimiter)]
    if table.delimiter != WHITESPACE and row.text.rstrip(" ").endswith((table.delimiter, '""')):
        cells += [""] * (len(cells) < table.width)
    values = []
    for index, cell in enumerate(cells[: table.width]):
        value = parse_number(cell, decimal)
        if value is None or not cmath.isfinite(value):
            may_be_label = (row is table.rows[0] and not layout.has_header) or (
                index == 0 and not layout.has_row_labels and table.width > 1
            )
            advice = _advice(cell, decimal, may_be_label)
            value = require_number(cell, table.place(row, index), decimal, advice)
        values.append(value)
    if len(cells) != table.width:
        raise InputError(_ragged(row, len(cells), table))
    return values


def _advice(cell: str, decimal: str, may_be_label: bool) -> str:
    if is_number(cell) and parse_number(cell, decimal) is None:
        return f" when the decimal mark is a {_MARK_NAMES[decimal]}; mend it or pass --decimal"
    if is_word(cell) and may_be_label:
        return "; if it is a label, pass --labels rows, columns or both"
    return ""


def _ragged(row: Row, count: int, table: Table) -> str:
    message = (
        f"{table.place(row, min(count, table.width))}: this row has {count} "
        f"value{'s' * (count != 1)}, but the others have {table.width}"
    )
    if table.delimiter == "," and max(count, table.width) == 2:
        return message + "; if the commas are decimal marks, pass --decimal comma"
    return message

"""Telling a list of entries from a matrix with three columns."""

import re
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from codedinv.files.matrix import Levels, Matrix
from codedinv.files.numerals import is_amount, is_number, is_word
from codedinv.files.tables.advice import Remedy
from codedinv.files.tables.cells.rows import edge_rows
from codedinv.files.tables.cells.table import Table
from codedinv.files.tables.labels.sequences import is_numbering

_COLUMNS_MAX = 8
_SUFFIX = r"(?:[ _.]?(?:index|idx|ind|id|no|number|label|name|sector|node))?"
_NAMES = (
    "rows?,col(?:umn)?s? i,j r,c from,to source,target origin,dest(?:ination)? var1,var2 "
    "zeile,spalte ligne,colonne fila,columna"
)
_PAIRS = (pair.replace(",", f"{_SUFFIX},") + _SUFFIX for pair in _NAMES.split())
_ROW_FIRST = re.compile("|".join(_PAIRS), re.IGNORECASE)
_COLUMN_FIRST = re.compile(rf"col(?:umn)?s?{_SUFFIX},rows?{_SUFFIX}", re.IGNORECASE)
TRIPLETS = Remedy("if each line is a row, a column and a value", layout="triplets")
POSITION = re.compile(r"\d{1,15}(?:\.0*)?|\d\.\d+[eE]\+?\d\d?")


def has_triplet_header(table: Table) -> bool:
    if table.width not in (3, 4) or not names_triplets(table.texts(table.rows[0])):
        return False
    keys = [cell for row in edge_rows(table.rows[1:]) for cell in table.texts(row)[-3:-1]]
    return bool(keys) and all(POSITION.fullmatch(key) or not is_amount(key) for key in keys)


def names_triplets(header: list[str]) -> bool:
    *keys, value = [cell.strip() for cell in header[len(header) == 4 and not header[0] :]]
    return len(keys) == 2 and bool(named_keys(keys)) and is_word(value) and value not in ("k", "K")


def named_keys(header: list[str]) -> tuple[int, int] | None:
    """The places of the row and of the column, if the header names them side by side."""
    for index, pair in enumerate(map(",".join, pairwise(map(str.strip, header[:_COLUMNS_MAX])))):
        if _ROW_FIRST.fullmatch(pair):
            return index, index + 1
        if _COLUMN_FIRST.fullmatch(pair):
            return index + 1, index
    return None


def value_choices(table: Table, levels: int = 0) -> list[Remedy]:
    """Each way to take a value from the columns of numbers beside the row and the column."""
    header, last = table.texts(table.rows[0]), table.texts(table.rows[-1])
    header = [""] * (table.width - len(header)) + header
    keys = named_keys(header) or (0, levels - 1 if levels > 1 else 2 - bool(header[0]))
    numeric = [i for i, cell in enumerate(last[:_COLUMNS_MAX]) if i not in keys and is_number(cell)]
    places = [index for index in numeric if index > max(keys)] or numeric
    columns = list(map(table.column, places))
    if places == [table.width - 1] and (table.width == 3 or not named_keys(header)):
        return [TRIPLETS]
    choices = [
        Remedy(f"if column {column} holds the value", layout="triplets", value_columns=(column,))
        for column in columns
    ]
    case = "if those hold its real and its imaginary part"
    return choices + [Remedy(case, layout="triplets", value_columns=p) for p in pairwise(columns)]


def suggests_entries(table: Table, matrix: Matrix) -> bool:
    """Whether a table that was read as a grid could well be a list of entries."""
    keys = named_keys(table.texts(table.rows[0])) if 3 <= table.width <= _COLUMNS_MAX else None
    cells = (cell for row in table.rows[1:] for cell in table.texts(row)[:2])
    # A short list shows only by its keys, and i,j,k may head a matrix.
    is_long = len(table.rows) > table.width + 1
    is_named = keys and (is_long or (table.width > 3 and all(map(str.isdigit, cells))))
    return bool(is_named) or resembles_triplets(matrix)


def resembles_triplets(matrix: Matrix) -> bool:
    values, labels = np.asarray(matrix.values), matrix.row_labels
    height, width = values.shape
    if isinstance(labels, Levels):
        depth, extra = divmod(len(labels.names), 2)
        fits = width < min(3, height) and (not extra or is_numbering([x[0] for x in labels]))
        return fits and are_alike([x[extra:-depth] for x in labels], [x[-depth:] for x in labels])
    if labels or not (3 == width <= height or 4 == width < height):
        return False
    keys = values[:, :2].real
    if (keys != keys.round()).any() or keys.min() < 0:
        return False
    size = int(keys.max() - keys.min()) + 1
    if keys.min() > 1 or size > 2 * len(keys):  # codes, which show only by coming up often
        size = len(np.unique(keys))
        if 2 * size > len(keys):
            return False
    is_whole = (values == values.real.round()).all()
    is_sorted = any((np.diff(side) >= 0).all() for side in keys.T)
    if (height == 3 and (size > 3 or is_whole)) or (height < 10 and is_whole and not is_sorted):
        return False
    # Nearly every row and column of a matrix has an entry, and few places are listed twice.
    is_covered = all(len(np.unique(side)) >= max(2, 0.7 * size) for side in keys.T)
    return is_covered and len(np.unique(keys[:, 0] + 1j * keys[:, 1])) >= 0.75 * len(keys)


def are_alike(rows: Sequence[object], columns: Sequence[object]) -> bool:
    """Whether most labels name both a row and a column."""
    down, across = set(rows), set(columns)
    return 2 * len(down & across) > len(down | across) > 1

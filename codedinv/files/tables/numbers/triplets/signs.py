"""Telling a list of entries from a matrix with three columns."""

import re
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from codedinv.files.matrix import Levels, Matrix
from codedinv.files.numerals import is_amount, is_word
from codedinv.files.tables.advice import Remedy, advised
from codedinv.files.tables.cells.rows import edge_rows
from codedinv.files.tables.cells.table import Table
from codedinv.files.tables.labels.sides import is_numbering

_COLUMNS_MAX = 8
_SUFFIX = r"(?:[ _.]?(?:index|idx|ind|id|no|number|label|name|sector|node))?"
ROW_FIRST = re.compile(
    "|".join(
        rf"{row}{_SUFFIX},{column}{_SUFFIX}"
        for row, column in [
            ("rows?", "col(?:umn)?s?"),
            ("i", "j"),
            ("r", "c"),
            ("from", "to"),
            ("source", "target"),
            ("origin", "dest(?:ination)?"),
            ("var1", "var2"),
            ("zeile", "spalte"),
            ("ligne", "colonne"),
            ("fila", "columna"),
        ]
    ),
    re.IGNORECASE,
)
COLUMN_FIRST = re.compile(rf"col(?:umn)?s?{_SUFFIX},rows?{_SUFFIX}", re.IGNORECASE)
POSITION = re.compile(r"\d{1,15}(?:\.0*)?|\d\.\d+[eE]\+?\d\d?")


def has_triplet_header(table: Table) -> bool:
    if table.width not in (3, 4) or not names_triplets(table.texts(table.rows[0])):
        return False
    keys = [cell for row in edge_rows(table.rows[1:]) for cell in table.texts(row)[-3:-1]]
    return bool(keys) and all(POSITION.fullmatch(key) or not is_amount(key) for key in keys)


def names_triplets(header: list[str]) -> bool:
    *keys, value = [cell.strip() for cell in header[len(header) == 4 and not header[0] :]]
    return _names_keys(",".join(keys)) and is_word(value) and value not in ("k", "K")


def misplaced_keys(table: Table) -> str | None:
    """A caution if the header names a row and a column, but the table is not three wide."""
    cells = [cell.strip() for cell in table.texts(table.rows[0])]
    pairs = enumerate(map(",".join, pairwise(cells[:_COLUMNS_MAX])))
    index = next((index for index, pair in pairs if _names_keys(pair)), None)
    if index is None or not 3 <= table.width <= _COLUMNS_MAX or len(table.rows) <= table.width + 1:
        return None
    problem = "its header names a row and a column, but it was read as a table"
    if index + 3 > table.width:
        return f"{problem}; for triplets, put the value after them"
    span = table.span._replace(left=table.column(index), right=table.column(index + 2))
    triplets = Remedy("if the next column holds their value", layout="triplets", range=span)
    return advised(problem, [triplets, Remedy("if not", layout="table")])


def resembles_triplets(matrix: Matrix) -> bool:
    """Whether a table that was read as a grid could well be a list of entries."""
    values, labels = matrix.values, matrix.row_labels
    if isinstance(labels, Levels):
        depth, extra = divmod(len(labels.names), 2)
        if values.shape[1] != 1 or (extra and not is_numbering([label[0] for label in labels])):
            return False
        return are_alike([x[extra:-depth] for x in labels], [x[-depth:] for x in labels])
    if not isinstance(values, np.ndarray) or values.shape[1] != 3 or len(values) < 3 or labels:
        return False
    keys = values[:, :2].real
    if (keys != keys.round()).any() or keys.min() < 0:
        return False
    size = int(keys.max() - keys.min()) + 1
    if keys.min() > 1 or size > 2 * len(keys):  # codes, which show only by coming up often
        size = len(np.unique(keys))
        if 2 * size > len(keys):
            return False
    if len(values) == 3 and (size > 3 or (values == values.real.round()).all()):
        return False
    is_sorted = any((np.diff(side) >= 0).all() for side in keys.T)
    if len(values) < 10 and not is_sorted and (values == values.real.round()).all():
        return False
    # Nearly every row and column of a matrix has an entry, and few places are listed twice.
    is_covered = all(len(np.unique(side)) >= max(2, 0.7 * size) for side in keys.T)
    return is_covered and len(np.unique(keys[:, 0] + 1j * keys[:, 1])) >= 0.75 * len(keys)


def are_alike(rows: Sequence[object], columns: Sequence[object]) -> bool:
    """Whether most labels name both a row and a column."""
    down, across = set(rows), set(columns)
    return 2 * len(down & across) > len(down | across) > 1


def _names_keys(pair: str) -> bool:
    return bool(ROW_FIRST.fullmatch(pair) or COLUMN_FIRST.fullmatch(pair))


def header_names(table: Table) -> list[str]:
    cells = [cell.strip() for cell in table.texts(table.rows[0])]
    return cells[1:] if len(cells) % 2 == 0 and not cells[0] else cells

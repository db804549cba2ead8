"""From a list of entries to a sparse matrix."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from codedinv.files.formats.common.symmetry import sparse_from_entries
from codedinv.files.matrix import Labels, Matrix
from codedinv.files.numerals import is_amount, is_blank, is_number, is_word
from codedinv.files.options import SIDES, ReadOptions
from codedinv.files.sizes import check_sparse_size, format_shape
from codedinv.files.tables.advice import Question, Refusal, Remedy
from codedinv.files.tables.cells.rows import Row, cut_cells, unquoted
from codedinv.files.tables.cells.table import Table
from codedinv.files.tables.numbers.triplets.signs import (
    COLUMN_FIRST,
    POSITION,
    ROW_FIRST,
    header_names,
)
from codedinv.files.tables.numbers.values import BadCell, parse_values, with_zeros
from codedinv.protocol.arrays import Array
from codedinv.protocol.errors import InputError


class _Places(NamedTuple):
    rows: Array
    columns: Array
    shape: tuple[int, int]
    row_labels: Labels = None
    column_labels: Labels = None


def read_triplets(table: Table, options: ReadOptions, cautions: list[str]) -> Matrix:
    header = header_names(table)
    if table.width == 4 and len(header) == 3:  # pandas and R number the lines
        table = replace(table.between(1, 4), width=3) if len(table.cells(0)) == 4 else table
        if table.width == 4:
            table = replace(table.part(1).between(1, 4), width=3)
            header, options = [], replace(options, labels="none", levels=None)
    if table.width != 3:
        raise InputError(
            f"line {table.rows[-1].number} has {table.width} cells, but triplets have three: "
            "a row, a column and a value"
        )
    stated = options.levels or SIDES.get(options.labels)
    has_header = stated.columns > 0 if stated else _is_header(header)
    table = table.part(int(has_header))
    if not table.rows:
        raise InputError("it lists no entries")
    keys, values = _keys_and_values(table, options)
    if has_header and COLUMN_FIRST.fullmatch(",".join(header[:2])):
        keys = keys[:, ::-1]
    if keys.dtype.kind == "O":
        places = _named_places(keys[:, 0].tolist(), keys[:, 1].tolist(), options)
    else:
        size = None if has_header else _stated_size(keys, values, table, cautions)
        keys, values = keys[size is not None :], values[size is not None :]
        places = _numbered_places(keys, size, options, cautions)
    check_sparse_size(places.shape, len(values))
    symmetry = _symmetry(places, options)
    _check_repeats(places, table.rows[-len(values) :], values, cautions)
    matrix = sparse_from_entries(*places[:2], values, places.shape, symmetry, "--symmetry")
    return Matrix(matrix, places.row_labels, places.column_labels)


def _is_header(cells: list[str]) -> bool:
    if len(cells) != 3:
        return False
    is_unnamed_series = cells[2] == "0" and cells[:2] in (["", ""], ["level_0", "level_1"])
    is_words = is_word(cells[2]) and not is_amount(cells[2]) and not any(map(is_number, cells))
    return is_words or is_unnamed_series or bool(ROW_FIRST.fullmatch(",".join(cells[:2])))


def _keys_and_values(table: Table, options: ReadOptions) -> tuple[Array, Array]:
    """The keys are whole numbers if they all can be, and otherwise strings."""
    cuts = [cut_cells(row.text, table.delimiter, 2) for row in table.rows]
    rest = [Row(row.number, text) for row, (_, text) in zip(table.rows, cuts, strict=True)]
    column = replace(table, rows=rest, width=1, margin=table.column(2) - 1)
    try:
        column = with_zeros(column)[0] if options.blanks == "zero" else column
        values = parse_values(column, options.decimal)[:, 0]
    except BadCell as fault:
        zeros = [Remedy("if it means zero", blanks="zero")]
        raise Refusal(str(fault), zeros if is_blank(fault.text or "") else []) from None
    keys = [unquoted(cell) for cells, _ in cuts for cell in cells]
    distinct = set(keys)
    odd = {key for key in distinct if not POSITION.fullmatch(key) or float(key) % 1}
    is_numbered = 2 * len(odd) < len(distinct) or all(map(is_number, odd))
    faulty = {key for key in odd if not key or (is_numbered and not re.search(r"[^\W\d]", key))}
    if faulty:
        line, side = divmod(next(i for i, key in enumerate(keys) if key in faulty), 2)
        raise InputError(
            f"{table.place(table.rows[line], side)}: {keys[2 * line + side]!r} is not the number "
            f"or the name of a {('row', 'column')[side]}"
        )
    if odd:
        return np.array(keys, object).reshape(-1, 2), values
    return np.array(keys, float).astype(np.int64).reshape(-1, 2), values


def _stated_size(
    keys: Array, values: Array, table: Table, cautions: list[str]
) -> tuple[int, int] | None:
    """A first line of rows, columns and entries, as in a Matrix Market file."""
    if len(keys) < 2 or values[0] != len(keys) - 1 or (keys[1:] > keys[0]).any():
        return None
    size = (int(keys[0, 0]), int(keys[0, 1]))
    if not (keys[1:] == keys[0]).all(axis=1).any():
        cautions.append(
            f"line {table.rows[0].number} was read as the size, {format_shape(size)}, and the "
            "number of entries; if it is an entry, move it further down"
        )
    return size


def _numbered_places(
    keys: Array, size: tuple[int, int] | None, options: ReadOptions, cautions: list[str]
) -> _Places:
    if keys.min() > 1 and size is None:
        cautions.append("no row or column is numbered 0 or 1, so the numbers were read as labels")
        order = [str(code) for code in np.unique(keys)]
        return _named_places(*keys.T.astype(str).tolist(), options, order)  # type: ignore[call-arg]
    keys = keys - min(1, keys.min())
    height, width = map(int, np.maximum(keys.max(axis=0) + 1, size or 0))
    if options.symmetry not in ("auto", "general"):
        height = width = max(height, width)
    return _Places(keys[:, 0], keys[:, 1], (height, width))


def _named_places(
    rows: list[str], columns: list[str], options: ReadOptions, order: Sequence[str] = ()
) -> _Places:
    """Labels keep the order in which they first appear, and one order if the sides share them."""
    down, across = set(rows), set(columns)
    shared = list(order or dict.fromkeys(rows + columns))
    if 2 * len(down & across) >= len(shared) or options.symmetry not in ("auto", "general"):
        row_labels = column_labels = shared
    else:
        row_labels = [label for label in order or dict.fromkeys(rows) if label in down]
        column_labels = [label for label in order or dict.fromkeys(columns) if label in across]
    shape = (len(row_labels), len(column_labels))
    indices = _indices(rows, row_labels), _indices(columns, column_labels)
    return _Places(*indices, shape, row_labels, column_labels)


def _indices(keys: list[str], labels: list[str]) -> Array:
    index_of = {label: index for index, label in enumerate(labels)}
    return np.array([index_of[key] for key in keys], np.int64)


def _symmetry(places: _Places, options: ReadOptions) -> str:
    if options.symmetry != "auto":
        return options.symmetry
    height, width = places.shape
    is_one_sided = (places.rows > places.columns).any() != (places.rows < places.columns).any()
    is_square = places.row_labels == places.column_labels and min(height, width) > 1
    if is_one_sided and is_square and abs(height - width) <= (places.rows != places.columns).all():
        raise Question(
            "its entries all lie on one side of the diagonal",
            [
                Remedy("if they are one triangle of a symmetric matrix", symmetry="symmetric"),
                Remedy("if the other side is zero", symmetry="general"),
            ],
        )
    return "general"


def _check_repeats(places: _Places, rows: list[Row], values: Array, cautions: list[str]) -> None:
    """A zero may repeat a place unremarked, since that is how MATLAB users state the size."""
    listed = np.flatnonzero(values)
    _, firsts = np.unique((places.rows * places.shape[1] + places.columns)[listed], True)
    if len(firsts) < len(listed):
        line = rows[np.delete(listed, firsts)[0]].number
        cautions.append(
            f"line {line} repeats an earlier row and column; such entries were added up"
        )

"""From a list of entries to a sparse matrix."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from codedinv.files.formats.common.symmetry import sparse_from_entries
from codedinv.files.matrix import Labels, Matrix, as_labels
from codedinv.files.numerals import is_amount, is_blank, is_number, is_word, shown
from codedinv.files.options import SIDES, ReadOptions
from codedinv.files.sizes import check_sparse_size, format_shape
from codedinv.files.tables.advice import Question, Refusal, Remedy
from codedinv.files.tables.cells.page import Page
from codedinv.files.tables.cells.rows import Row, all_cells, cut_cells, first_cell, unquoted
from codedinv.files.tables.cells.table import Table
from codedinv.files.tables.conventions import Guard
from codedinv.files.tables.labels.sequences import are_distinct, filled
from codedinv.files.tables.numbers.triplets.signs import (
    POSITION,
    are_alike,
    named_keys,
    value_choices,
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
    numbered_from: int | None = None


def read_triplets(page: Page, table: Table, options: ReadOptions, cautions: list[str]) -> Matrix:
    header = _header(table, options)
    listed = table.part(bool(header))
    if not listed.rows:
        raise InputError("it lists no entries")
    key_places, value_places = _columns(table, header, options)
    keys, values = _keys(listed, key_places, page.guard), _values(listed, value_places, options)
    if len(key_places) > 2:
        rows, columns = (list(map(tuple, half.tolist())) for half in np.hsplit(keys, 2))
        if not are_alike(rows, columns):
            raise _which_value(table, options)
        places = _named_places(rows, columns, options)
        labels = as_labels(places.row_labels or (), header[key_places[0] :][: len(rows[0])])
        places = places._replace(row_labels=labels, column_labels=labels)
    elif (numbers := _as_numbers(keys, key_places, listed)) is None:
        places = _named_places(keys[:, 0].tolist(), keys[:, 1].tolist(), options)
    else:
        size = None if header else _stated_size(numbers, values, listed, cautions)
        numbers, values = numbers[size is not None :], values[size is not None :]
        places = _numbered_places(numbers, size, options, cautions)
    check_sparse_size(places.shape, len(values))
    symmetry = _symmetry(places, options)
    _check_repeats(places, table.rows[-len(values) :], values, cautions)
    matrix = sparse_from_entries(*places[:2], values, places.shape, symmetry, "--symmetry")
    return Matrix(
        matrix, places.row_labels, places.column_labels, numbered_from=places.numbered_from
    )


def _header(table: Table, options: ReadOptions) -> list[str]:
    """Empty if there is none. R leaves out the cell above its numbers of the lines."""
    *keys, last = cells = [cell.strip() for cell in table.texts(table.rows[0])]
    if stated := options.levels or SIDES.get(options.labels):
        is_header = stated.columns > 0
    elif last == "0":  # what pandas calls a series without a name
        is_header = all(not key or key.startswith("level_") for key in keys)
    else:
        is_words = is_word(last) and not is_amount(last) and not any(map(is_number, cells))
        is_header = is_words or (named_keys(cells) is not None and not is_number(last))
    return [""] * (table.width - len(cells)) + cells if is_header else []


def _columns(table: Table, header: list[str], options: ReadOptions) -> tuple[list[int], list[int]]:
    """The places of the keys, the row's before the column's, and those of the value's parts."""
    if table.width < 3:
        raise _which_value(table, options)
    places = {table.column(index): index for index in range(table.width)}
    if lacking := [column for column in options.value_columns or () if column not in places]:
        raise InputError(f"--value-columns names column {lacking[0]}, but the list is {table.span}")
    values = [places[column] for column in options.value_columns or ()] or [table.width - 1]
    # pandas and R number the lines in a column without a name.
    start = int(bool(header) and not header[0] and (any(header[1:3]) or min(values) % 2 == 1))
    start = start if min(values) > 2 else 0
    keys, named = list(range(start, min(values))), named_keys(header)
    has_levels = any(map(is_word, table.texts(table.rows[-1])[start + 2 : min(values)]))
    if options.value_columns and (named or len(keys) % 2 or not has_levels):
        keys = list(named or (start, start + 1))
    elif named and sorted(named) == keys:
        keys = list(named)
    if len(keys) % 2 or set(keys) & set(values):
        raise _which_value(table, options)
    return keys, values


def _which_value(table: Table, options: ReadOptions) -> InputError:
    if options.value_columns and table.width > 2:
        return InputError("--value-columns must leave two columns for the row and the column")
    return Refusal(
        f"line {table.rows[-1].number} has {table.width} cells, but triplets have three: "
        "a row, a column and a value",
        value_choices(table),
    )


def _values(table: Table, places: list[int], options: ReadOptions) -> Array:
    parts = []
    for index in places:
        rests = (cut_cells(row.text, table.delimiter, index)[1] for row in table.rows)
        if index < table.width - 1:
            rests = (first_cell(rest, table.delimiter) for rest in rests)
        rows = [Row(row.number, rest) for row, rest in zip(table.rows, rests, strict=True)]
        column = replace(table, rows=rows, width=1, margin=table.column(index) - 1)
        try:
            column = with_zeros(column)[0] if options.blanks == "zero" else column
            parts.append(parse_values(column, options.decimal)[:, 0])
        except BadCell as fault:
            zeros = [Remedy("if it means zero", blanks="zero")]
            raise Refusal(str(fault), zeros if is_blank(fault.text or "") else []) from None
    # A row that lacks a cell would give its neighbour's as the value.
    for row in table.rows if max(places) < table.width - 1 else ():
        if (count := len(all_cells(row.text, table.delimiter))) < table.width:
            raise InputError(f"line {row.number} has {count} cells, not {table.width}")
    return parts[0] if len(parts) == 1 else parts[0] + 1j * parts[1]


def _keys(table: Table, places: list[int], guard: Guard) -> Array:
    """As strings. In a sheet, those of a row may be merged."""
    cuts = (cut_cells(row.text, table.delimiter, max(places) + 1)[0] for row in table.rows)
    keys = np.array([[guard.remove(unquoted(c[index])) for index in places] for c in cuts], object)
    first = keys[:, 0].tolist()
    if first.count("") > 1 and (len(places) > 2 or are_distinct([key for key in first if key])):
        for level in keys.T[:-1]:
            level[:] = filled(level.tolist())
    return keys


def _as_numbers(keys: Array, places: list[int], table: Table) -> Array | None:
    """None if the keys are names."""
    distinct = set(keys.flat)
    odd = {key for key in distinct if not POSITION.fullmatch(key) or float(key) % 1}
    is_numbered = 2 * len(odd) < len(distinct) or all(map(is_number, odd))
    faulty = {key for key in odd if not key or (is_numbered and not re.search(r"[^\W\d]", key))}
    if faulty:
        line, side = divmod(next(i for i, key in enumerate(keys.flat) if key in faulty), 2)
        raise InputError(
            f"{table.place(table.rows[line], places[side])}: {shown(keys[line, side])} is not the "
            f"number or the name of a {('row', 'column')[side]}"
        )
    return None if odd else keys.astype(float).astype(np.int64)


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
        rows, columns = keys.T.astype(str).tolist()
        return _named_places(rows, columns, options, order)
    first = min(1, int(keys.min()))
    keys = keys - first
    height, width = map(int, np.maximum(keys.max(axis=0) + 1, size or 0))
    if options.symmetry not in ("auto", "general"):
        height = width = max(height, width)
    return _Places(keys[:, 0], keys[:, 1], (height, width), numbered_from=first)


def _named_places(
    rows: list[Any], columns: list[Any], options: ReadOptions, order: Sequence[str] = ()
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
    is_one_sided = is_one_sided or _lists_each_pair_once(places)
    is_square = places.row_labels == places.column_labels and min(height, width) > 1
    if is_one_sided and is_square and abs(height - width) <= (places.rows != places.columns).all():
        raise Question(
            "none of its entries has a counterpart across the diagonal",
            [
                Remedy("if they are one triangle of a symmetric matrix", symmetry="symmetric"),
                Remedy("if the other side is zero", symmetry="general"),
            ],
        )
    return "general"


def _lists_each_pair_once(places: _Places) -> bool:
    """Half of a symmetric matrix, with the pairs in either order."""
    size, is_off = max(places.shape), places.rows != places.columns
    if size < 3 or is_off.sum() != size * (size - 1) // 2:
        return False
    low, high = np.sort([places.rows[is_off], places.columns[is_off]], axis=0)
    return len(np.unique(low * size + high)) == len(low)


def _check_repeats(places: _Places, rows: list[Row], values: Array, cautions: list[str]) -> None:
    """A zero may repeat a place unremarked, since that is how MATLAB users state the size."""
    listed = np.flatnonzero(values)
    _, firsts = np.unique((places.rows * places.shape[1] + places.columns)[listed], True)
    if len(firsts) < len(listed):
        line = rows[np.delete(listed, firsts)[0]].number
        cautions.append(
            f"line {line} repeats an earlier row and column; such entries were added up"
        )

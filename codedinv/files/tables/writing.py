"""Delimited text that keeps every bit and every label, laid out as pandas lays it out."""

from collections.abc import Iterator
from itertools import chain
from typing import BinaryIO

import numpy as np

from codedinv.files.matrix import DenseMatrix, Labels, Levels, Matrix, label_levels
from codedinv.files.numerals import is_number, is_word, parse_number
from codedinv.files.options import Depth
from codedinv.files.tables.cells.rows import quote
from codedinv.files.tables.conventions import Guard, depth_note
from codedinv.files.tables.labels.sequences import are_units
from codedinv.files.tables.labels.taking import unmerged
from codedinv.files.tables.numbers.triplets.signs import names_triplets


def write_table(stream: BinaryIO, matrix: DenseMatrix, delimiter: str) -> None:
    for line in table_lines(matrix, delimiter):
        stream.write(line.encode())


def table_lines(matrix: DenseMatrix, delimiter: str) -> Iterator[str]:
    header, guard = header_rows(matrix), guard_for(matrix)
    if note := labels_note(matrix):
        yield note + "\n"
    for cells in header:
        yield delimiter.join(quote(guard.add(cell)) for cell in cells) + "\n"
    spell = spell_complex if np.iscomplexobj(matrix.values) else repr
    for index, row in enumerate(matrix.values):
        labels = (quote(guard.add(cell)) for cell in label_cells(matrix.row_labels, index))
        yield delimiter.join([*labels, *map(spell, row.tolist())]) + "\n"
    yield guard.ending


def header_rows(matrix: Matrix) -> list[list[str]]:
    """A row for each level of the column labels, and one for the names of the rows' levels."""
    if matrix.column_labels is None:
        return []
    row_names, width = _names(matrix.row_labels), len(matrix.column_labels)
    if not isinstance(matrix.column_labels, Levels):
        return [row_names + matrix.column_labels]
    levels = zip(_names(matrix.column_labels), label_levels(matrix.column_labels), strict=True)
    rows = [[*[name, *[""] * len(row_names)][: len(row_names)], *level] for name, level in levels]
    return rows + [row_names + [""] * width] * any(row_names)


def label_cells(labels: Labels, index: int) -> list[str]:
    label = () if labels is None else labels[index]
    return [label] if isinstance(label, str) else list(label)


def guard_for(matrix: Matrix) -> Guard:
    sides = (matrix.row_labels, matrix.column_labels)
    return Guard.needed_by(chain(*map(_names, sides), *chain(*map(label_levels, sides))))


def labels_note(matrix: Matrix) -> str | None:
    """Most tables need none, and are better without. Scripts skip it or not, so this must stay."""
    depth = Depth(len(_names(matrix.row_labels)), len(_names(matrix.column_labels)))
    return depth_note(depth) if could_mislead(matrix) or _has_doubtful_header(matrix) else None


def could_mislead(matrix: Matrix) -> bool:
    """Whether another program could have meant something else by the same cells."""
    rows, columns = matrix.row_labels, matrix.column_labels
    down, across = label_levels(rows), label_levels(columns)
    labels, is_complex = list(chain(*down, *across)), np.iscomplexobj(matrix.values)
    if is_complex and any(isinstance(parse_number(label), complex) for label in labels):
        return True  # a sheet holds such values as text
    if max(len(down), len(across)) < 2:
        if not (rows and columns) or is_complex:
            return not all(map(_is_plain_word, labels))
        return not all(is_word(label) or (label.strip() and "," not in label) for label in labels)
    if any(isinstance(side, Levels) and unmerged(side) != side for side in (rows, columns)):
        return True
    if len(across) < 2:
        return len(columns or ()) == 1 and names_triplets(header_rows(matrix)[0])
    is_title = not any(across[0]) or (not rows and len(across[0]) == 1)
    name = _names(columns)[1] if rows else ""
    is_units = not any(_names(rows)) and are_units(across[1], [name], across[:1], down)
    return is_title or is_units or not any(across[-1])


def spell_complex(value: complex) -> str:
    return f"{value.real!r}{value.imag:+}j"


def _has_doubtful_header(matrix: Matrix) -> bool:
    """Named levels above numbers, or those of a column or two, look like rows of a table."""
    rows, columns = matrix.row_labels, matrix.column_labels
    if isinstance(rows, Levels) or not (columns and isinstance(columns, Levels)):
        return False
    if not rows:
        return len(columns) < 3
    has_codes = all(map(is_number, rows)) or (len(columns) < 3 and is_number(columns[0][-1]))
    return has_codes and any(columns.names)


def _names(labels: Labels) -> list[str]:
    if isinstance(labels, Levels):
        return [name or "" for name in labels.names]
    return [] if labels is None else [""]


def _is_plain_word(label: str) -> bool:
    # pandas calls an index column "Unnamed: 0", so readers take that for a corner.
    return label[:1].isalpha() and is_word(label) and not label.startswith("Unnamed")

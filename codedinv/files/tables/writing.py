"""Delimited text that keeps every bit and every label, laid out as pandas lays it out."""

from collections.abc import Iterator
from typing import BinaryIO

import numpy as np

from codedinv.files.matrix import DenseMatrix, Labels, Levels, label_text
from codedinv.files.numerals import is_word
from codedinv.files.options import Depth, ReadOptions
from codedinv.files.tables.cells.page import read_page
from codedinv.files.tables.cells.rows import quote
from codedinv.files.tables.conventions import depth_note, with_formula_guard
from codedinv.files.tables.labels.taking import take_labels
from codedinv.files.tables.numbers.triplets.signs import has_triplet_header
from codedinv.files.tables.regions.finding import find_table
from codedinv.protocol.errors import InputError


def write_table(stream: BinaryIO, matrix: DenseMatrix, delimiter: str) -> None:
    for line in table_lines(matrix, delimiter):
        stream.write(line.encode())


def table_lines(matrix: DenseMatrix, delimiter: str) -> Iterator[str]:
    header = header_rows(matrix)
    if note := labels_note(matrix, delimiter, header):
        yield note + "\n"
    for cells in header:
        yield delimiter.join(map(quoted, cells)) + "\n"
    spell = spell_complex if np.iscomplexobj(matrix.values) else repr
    for index, row in enumerate(matrix.values):
        labels = map(quoted, label_cells(matrix.row_labels, index))
        yield delimiter.join([*labels, *map(spell, row.tolist())]) + "\n"


def header_rows(matrix: DenseMatrix) -> list[list[str]]:
    """A row for each level of the column labels, and one for the names of the rows' levels."""
    if matrix.column_labels is None:
        return []
    row_names, width = _names(matrix.row_labels), len(matrix.column_labels)
    if not isinstance(matrix.column_labels, Levels):
        return [row_names + matrix.column_labels]
    levels = zip(_names(matrix.column_labels), zip(*matrix.column_labels, strict=True), strict=True)
    rows = [[*[name, *[""] * len(row_names)][: len(row_names)], *level] for name, level in levels]
    return rows + [row_names + [""] * width] * any(row_names)


def label_cells(labels: Labels, index: int) -> list[str]:
    label = () if labels is None else labels[index]
    return [label] if isinstance(label, str) else list(label)


def labels_note(matrix: DenseMatrix, delimiter: str, header: list[list[str]]) -> str | None:
    """Most tables need none, and are better without: other programs do not expect it."""
    depth = Depth(len(_names(matrix.row_labels)), len(_names(matrix.column_labels)))
    if max(depth) > 1:
        return None if _reads_back(matrix, delimiter, header) else depth_note(depth)
    labels = [label_text(x) for x in (*(matrix.row_labels or []), *(matrix.column_labels or []))]
    is_clear = all(map(_is_plain_word, labels)) or (
        all(depth)
        and all(label.strip() and "," not in label for label in labels if not is_word(label))
        and not np.iscomplexobj(matrix.values)
    )
    return (
        None
        if is_clear and (not labels or _reads_back(matrix, delimiter, header))
        else depth_note(depth)
    )


def spell_complex(value: complex) -> str:
    return f"{value.real!r}{value.imag:+}j"


def quoted(label: str) -> str:
    return quote(with_formula_guard(label))


def _names(labels: Labels) -> list[str]:
    if isinstance(labels, Levels):
        return [name or "" for name in labels.names]
    return [] if labels is None else [""]


def _is_plain_word(label: str) -> bool:
    # pandas calls an index column "Unnamed: 0", so readers take that for a corner.
    return label[:1].isalpha() and is_word(label) and not label.startswith("Unnamed")


def _reads_back(matrix: DenseMatrix, delimiter: str, header: list[list[str]]) -> bool:
    """Whether the reader finds these labels unaided, tried with short stand-ins for the values."""
    height, width = matrix.values.shape
    values = delimiter.join([".5"] * width)
    lines = [delimiter.join(map(quoted, cells)) for cells in header]
    for index in range(height):
        lines.append(delimiter.join([*map(quoted, label_cells(matrix.row_labels, index)), values]))
    if not height or not width:
        return True
    cautions: list[str] = []
    options = ReadOptions()
    try:
        page = read_page([part for line in lines for part in line.split("\n")], options)
        table = find_table(page, options, cautions)
        found = take_labels(page, table, options, cautions)
    except InputError:
        return False
    is_same = (found.row_labels, found.column_labels) == (matrix.row_labels, matrix.column_labels)
    is_whole = (len(found.body.rows), found.body.width) == (height, width)
    # With several levels, a warning from our reader is the lesser evil: a note would stop pandas.
    is_quiet = not cautions or max(found.frame.depth) > 1
    return is_same and is_whole and is_quiet and not has_triplet_header(table)

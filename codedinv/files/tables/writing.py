"""Delimited text that keeps every bit and every label."""

import re
from collections.abc import Iterator
from typing import BinaryIO

import numpy as np

from codedinv.files.matrix import DenseMatrix
from codedinv.files.numerals import is_word

LABELS_NOTE = re.compile(r'"?# labels: (rows|columns|both)\W*')
"""A first line that says what --labels would, for labels that could pass for data."""

# Spreadsheets run such text as a formula even when it is quoted, unless an apostrophe leads.
_FORMULA = re.compile(r"'*(?:[=@]|[-+].*[(|!])", re.DOTALL)


def write_table(stream: BinaryIO, matrix: DenseMatrix, delimiter: str) -> None:
    for line in table_lines(matrix, delimiter):
        stream.write(line.encode())


def table_lines(matrix: DenseMatrix, delimiter: str) -> Iterator[str]:
    if note := labels_note(matrix):
        yield note + "\n"
    if matrix.column_labels is not None:
        corner = [] if matrix.row_labels is None else [""]
        yield delimiter.join(map(quoted, corner + matrix.column_labels)) + "\n"
    spell = spell_complex if np.iscomplexobj(matrix.values) else repr
    for index, row in enumerate(matrix.values):
        label = "" if matrix.row_labels is None else quoted(matrix.row_labels[index]) + delimiter
        yield label + delimiter.join(map(spell, row.tolist())) + "\n"


def labels_note(matrix: DenseMatrix) -> str | None:
    """Most tables need none, and are better without: other programs do not expect it."""
    rows, columns = matrix.row_labels, matrix.column_labels
    labels = [*(rows or []), *(columns or [])]
    if all(_is_plain_word(label) for label in labels):
        return None
    if rows is None or columns is None:
        return f"# labels: {'columns' if rows is None else 'rows'}"
    is_plain = all(label.strip() and "," not in label for label in labels if not is_word(label))
    return None if is_plain and not np.iscomplexobj(matrix.values) else "# labels: both"


def _is_plain_word(label: str) -> bool:
    # pandas calls an index column "Unnamed: 0", so readers take that for a corner.
    return label[:1].isalpha() and is_word(label) and not label.startswith("Unnamed")


def spell_complex(value: complex) -> str:
    return f"{value.real!r}{value.imag:+}j"


def quoted(label: str) -> str:
    guard = "'" if _FORMULA.match(label) else ""
    return '"' + guard + label.replace('"', '""') + '"'


def without_formula_guard(label: str) -> str:
    return label.removeprefix("'") if _FORMULA.match(label) else label

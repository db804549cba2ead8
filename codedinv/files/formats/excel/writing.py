"""A result as one sheet, laid out like a text table."""

import io
from collections.abc import Iterator
from contextlib import suppress
from typing import Any, BinaryIO

import numpy as np

from codedinv.files.formats.excel.escapes import escaped
from codedinv.files.matrix import DenseMatrix, Levels
from codedinv.files.sizes import format_shape
from codedinv.files.tables.writing import header_rows, label_cells, labels_note, spell_complex
from codedinv.protocol.errors import InputError

# What a sheet holds, less the room that labels may take.
_ROWS_MAX = 1_048_576 - 2
_COLUMNS_MAX = 16_384 - 1
SHEET_NAME = "X"


def write_excel(stream: BinaryIO, matrix: DenseMatrix) -> None:
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell

    if (
        matrix.values.size
        and matrix.values.shape[1] + len(label_cells(matrix.row_labels, 0)) > _COLUMNS_MAX + 1
    ):
        raise InputError("with its labels, the result is wider than a sheet; use .csv")
    if not np.isfinite(matrix.values).all():
        raise InputError("a sheet cannot hold NaN or infinity")
    book = Workbook(write_only=True)
    sheet = book.create_sheet(SHEET_NAME)

    def cell(text: str, data_type: Any) -> Any:
        # Left to itself, openpyxl rounds to 16 digits and makes "=x" a formula.
        made = WriteOnlyCell(sheet, escaped(text))
        made.data_type = data_type
        return made

    try:
        for row in _typed_rows(matrix):
            sheet.append([cell(text, data_type) for text, data_type in row])
    except BaseException:
        with suppress(Exception):  # or its scratch file fails again, noisily, when collected
            sheet.close()
        raise
    packed = io.BytesIO()  # likewise, openpyxl leaves its archive open if writing to it fails
    book.save(packed)
    stream.write(packed.getbuffer())


def check_excel_holds(shape: tuple[int, int], is_complex: bool) -> None:
    if shape[0] > _ROWS_MAX or shape[1] > _COLUMNS_MAX:
        raise InputError(
            f"a sheet holds at most {format_shape((_ROWS_MAX, _COLUMNS_MAX))} values, "
            f"and the result is {format_shape(shape)}; use .csv or .npy"
        )


def _typed_rows(matrix: DenseMatrix) -> Iterator[list[tuple[str, str]]]:
    header = header_rows(matrix)
    if isinstance(matrix.column_labels, Levels) and matrix.row_labels is not None:
        # In a sheet, pandas puts these levels' names next to the labels, and expects a row below.
        levels, corner = len(matrix.column_labels.names), len(label_cells(matrix.row_labels, 0))
        for cells in header[:levels]:
            cells[:corner] = cells[:corner][::-1]
        header += [[]] * (len(header) == levels)
    if note := labels_note(matrix):
        header.insert(0, [note])
    for cells in header:
        yield [(label, "s") for label in cells]
    # Excel's own complex functions take and give text.
    spell, data_type = (spell_complex, "s") if np.iscomplexobj(matrix.values) else (repr, "n")
    for index, row in enumerate(matrix.values):
        labels = [(label, "s") for label in label_cells(matrix.row_labels, index)]
        yield labels + [(spell(value), data_type) for value in row.tolist()]

"""Excel workbooks. A sheet is read by the same rules as a text table."""

import io
import re
import warnings
from collections.abc import Iterator
from contextlib import closing, suppress
from dataclasses import replace
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from codedinv.files.formats.common.extras import require_extra
from codedinv.files.formats.common.variables import choose_variable
from codedinv.files.matrix import DenseMatrix, Matrix
from codedinv.files.numerals import is_number
from codedinv.files.options import ReadOptions
from codedinv.files.sizes import check_dense_size, format_shape
from codedinv.files.streams.source import check_archive_size
from codedinv.files.tables.reading import parse_table
from codedinv.files.tables.writing import labels_note, quoted, spell_complex
from codedinv.protocol.errors import InputError

# What a sheet holds, less the room that labels may take.
_ROWS_MAX = 1_048_576 - 2
_COLUMNS_MAX = 16_384 - 1
_ILLEGAL_IN_XML = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f]")


class _Sheet(NamedTuple):
    tab_separated: list[str]
    extent: tuple[int, int] | None  # of the rows that hold numbers
    has_fractions: bool


def read_excel(stream: BinaryIO, options: ReadOptions) -> Matrix:
    require_extra("excel")
    from openpyxl import load_workbook

    check_archive_size(stream, "save the sheet as CSV")
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # about styles and add-ins it skips
        with closing(load_workbook(stream, read_only=True, data_only=True)) as book:
            sheets = {sheet.title: sheet for sheet in book.worksheets}
            wanted = [options.var] if options.var in sheets else list(sheets)
            contents = {name: _read_sheet(sheets[name], options.decimal) for name in wanted}
    name = choose_variable({name: sheet.extent for name, sheet in contents.items()}, options.var)
    lines, _, has_fractions = contents[name]
    # A stored 1.234 is never a thousand, whatever the cells of text beside it look like.
    decimal = options.decimal or ("." if has_fractions else None)
    try:
        return parse_table(lines, replace(options, delimiter="\t", decimal=decimal))
    except InputError as error:
        message = re.sub(r"\bline (?=\d)", "row ", str(error))
        if "empty" in message:
            message += " (a formula is empty until a spreadsheet program has saved the file)"
        raise InputError(f"sheet {name!r}, {message}") from None


def write_excel(stream: BinaryIO, matrix: DenseMatrix) -> None:
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell

    if not np.isfinite(matrix.values).all():
        raise InputError("a sheet cannot hold NaN or infinity")
    book = Workbook(write_only=True)
    sheet = book.create_sheet("X")

    def cell(text: str, data_type: Any) -> Any:
        # Left to itself, openpyxl rounds to 16 digits and makes "=x" a formula.
        made = WriteOnlyCell(sheet, _ILLEGAL_IN_XML.sub(" ", text))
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
    if note := labels_note(matrix):
        yield [(note, "s")]
    if matrix.column_labels is not None:
        corner = [] if matrix.row_labels is None else [""]
        yield [(label, "s") for label in corner + matrix.column_labels]
    # Excel's own complex functions take and give text.
    spell, data_type = (spell_complex, "s") if np.iscomplexobj(matrix.values) else (repr, "n")
    for index, row in enumerate(matrix.values):
        label = [] if matrix.row_labels is None else [(matrix.row_labels[index], "s")]
        yield label + [(spell(value), data_type) for value in row.tolist()]


def _read_sheet(sheet: Any, decimal: str | None) -> _Sheet:
    sheet.reset_dimensions()  # the declared ones are often wrong, and rows past them are dropped
    lines: list[str] = []
    height = width = 0
    has_fractions = False
    for row in sheet.iter_rows(values_only=True):
        if len(lines) > _ROWS_MAX + 2:
            raise InputError(f"sheet {sheet.title!r} has more rows than Excel allows")
        lines.append("\t".join(_spell_cell(value, decimal) for value in row) or '""')
        if any(map(_holds_number, row)):
            height, width = height + 1, max(width, len(row) - row.count(None))
            has_fractions = has_fractions or any(isinstance(value, float) for value in row)
            if height % 1000 == 0:
                check_dense_size((height, len(row)))
    return _Sheet(lines, (height, width) if height else None, has_fractions)


def _holds_number(value: object) -> bool:
    return is_number(value) if isinstance(value, str) else isinstance(value, int | float)


def _spell_cell(value: object, decimal: str | None) -> str:
    if value is None:
        return ""
    if isinstance(value, bool):
        return str(int(value))
    if isinstance(value, int | float):
        return repr(value).replace(".", decimal or ".")  # to match numbers stored as text
    return quoted(value if isinstance(value, str) else str(value).removesuffix(" 00:00:00"))

"""A sheet as lines of tab-separated text, for the table pipeline."""

import re
import warnings
from contextlib import closing
from dataclasses import replace
from functools import partial
from typing import Any, BinaryIO, NamedTuple

from codedinv.files.formats.common.extras import require_extra
from codedinv.files.formats.common.variables import choose_variable
from codedinv.files.formats.excel.escapes import unescaped
from codedinv.files.formats.excel.formulas import Formulas, Place, find_formulas
from codedinv.files.formats.excel.writing import SHEET_NAME
from codedinv.files.matrix import DoubtedMatrix, Matrix
from codedinv.files.numerals import is_number
from codedinv.files.options import ReadOptions
from codedinv.files.ranges import CellRange, column_letters
from codedinv.files.sizes import check_dense_size
from codedinv.files.streams.source import check_archive_size
from codedinv.files.tables.cells.rows import all_cells, quote
from codedinv.files.tables.conventions import Guard, noted_depth
from codedinv.files.tables.own import read_own_table
from codedinv.files.tables.reading import Reading, read_with_advice, run_pipeline
from codedinv.protocol.errors import InputError

_ROWS_MAX = 1_048_576
_EMPTY_ROWS_MAX = 20_000
_EMPTY_COLUMNS_MAX = 4_000
_WIDE_ROWS_MAX = 20  # each is padded to its last cell, so a few cost little
_COMPLEX = re.compile(r'"[-+.\de]+[-+][-+.\de]+j"')
_RECALCULATE = "open the file in a spreadsheet program, recalculate and save it"


class _Sheet(NamedTuple):
    lines: list[str]
    """Stored numbers have `_POINT` for their decimal mark, which depends on the options."""
    extent: tuple[int, int] | None  # of the rows that hold numbers
    width: int
    formulas: Formulas
    stray: Place | None
    """A cell far from the others, at which reading stopped."""


_POINT = "\0"  # which XML cannot hold


def read_excel(stream: BinaryIO, options: ReadOptions) -> Matrix:
    require_extra("excel")
    from openpyxl import load_workbook

    check_archive_size(stream, "save the sheet as CSV")
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # about styles and add-ins it skips
        with closing(load_workbook(stream, read_only=True, data_only=True)) as book:
            sheets = {sheet.title: sheet for sheet in book.worksheets}
            wanted = [options.var] if options.var in sheets else list(sheets)
            formulas = find_formulas(stream, {name: sheets[name] for name in wanted})
            contents = {n: _read_sheet(sheets[n], formulas[n], options.range) for n in wanted}
    # A sheet of text and of formulas without values still counts, if no other holds numbers.
    shapes = {name: sheet.extent for name, sheet in contents.items()}
    if not any(shapes.values()):
        shapes = {
            n: (len(s.lines), s.width) if s.formulas.unsaved else None for n, s in contents.items()
        }
    name = choose_variable(shapes, options.var)
    if stray := contents[name].stray:
        where = "below" if stray.row > _EMPTY_ROWS_MAX else "to the right of"
        problem = f"cell {_address(stray)} lies far {where} the other cells; delete it"
        raise InputError(_in_sheet(name, f"{problem}, or give the table's cells with --range"))
    if name == SHEET_NAME and (own := read_own_table(_as_our_text(contents[name]), options)):
        return own
    try:
        matrix, _, cautions, _ = _read_table(contents[name], options)
    except InputError as error:
        raise InputError(_in_sheet(name, str(error))) from None
    noted = [UserWarning(_in_sheet(name, caution)) for caution in cautions]
    return DoubtedMatrix.of(matrix, noted)


def _as_our_text(sheet: _Sheet) -> list[str]:
    """A sheet stores empty labels as nothing, and complex values as text."""
    lines = []
    is_complex = not any(_POINT in line for line in sheet.lines)
    left, top = noted_depth(sheet.lines[0]) or (0, -1)
    for index, line in enumerate(sheet.lines):
        cells = [cell or '""' for cell in all_cells(unescaped(line.replace(_POINT, ".")), "\t")]
        if is_complex and index > top:
            cells[left:] = (c[1:-1] if _COMPLEX.fullmatch(c) else c for c in cells[left:])
        lines.append("\t".join(cells + ['""'] * (sheet.width - len(cells))))
    return lines


def _in_sheet(name: str, message: str) -> str:
    return f"sheet {name!r}, " + re.sub(r"\bline (?=\d)", "row ", message)


def _read_table(sheet: _Sheet, options: ReadOptions) -> Reading:
    unsaved, zeros = (
        [place for place in places if not options.range or options.range.holds(*place)]
        for places in sheet.formulas
    )
    try:
        reading = read_with_advice(partial(_attempt, sheet), options)
    except InputError:
        if unsaved:
            raise InputError(_not_computed(unsaved[0])) from None
        raise
    # A formula without a value looks like an empty cell, so the table may seem to end before it.
    if near := [place for place in unsaved if reading.span.holds(*place, slack=1)]:
        raise InputError(_not_computed(near[0]))
    if unsaved:
        reading.cautions.append(f"{_named(unsaved[0])}, outside the table, has no saved value")
    if stale := [place for place in zeros if reading.span.holds(*place)]:
        reading.cautions.append(
            f"{_named(stale[0])} holds 0, which may only stand in for its value; {_RECALCULATE}"
        )
    return reading


def _attempt(sheet: _Sheet, options: ReadOptions) -> Reading:
    # A stored 1.234 is never a thousand, whatever the cells of text beside it look like.
    has_fractions = any(_POINT in line for line in sheet.lines)
    decimal = options.decimal or ("." if has_fractions else None)
    lines = [line.replace(_POINT, decimal or ".") for line in sheet.lines]
    if options.blanks == "zero":  # a sheet does not store the empty cells that end a row
        lines = [line and line + "\t" * sheet.width for line in lines]
    return run_pipeline(lines, replace(options, delimiter="\t", decimal=decimal))


def _address(place: Place) -> str:
    return f"{column_letters(place.column)}{place.row}"


def _named(place: Place) -> str:
    return f"the formula in {_address(place)}"


def _not_computed(place: Place) -> str:
    where = f"row {place.row}, column {place.column}"
    return f"{where}: {_named(place)} has no saved value; {_RECALCULATE}"


def _read_sheet(sheet: Any, formulas: Formulas, wanted: CellRange | None) -> _Sheet:
    sheet.reset_dimensions()  # the declared ones are often wrong, and rows past them are dropped
    top, bottom = (wanted.top, wanted.bottom) if wanted else (1, _ROWS_MAX)
    lines: list[str] = []
    height = width = longest = first = kept = wide = 0
    stray = None
    for number, row in enumerate(sheet.iter_rows(values_only=True), 1):
        if number > _ROWS_MAX:
            raise InputError(f"sheet {sheet.title!r} has more rows than Excel allows")
        if number > bottom and height:
            break
        # An empty row may be zeros if a range asks for it, and if the sheet stores it.
        if not (filled := len(row) - row.count(None)) and not (wanted and row):
            continue
        if any(_holds_number(value) for value in row if value is not None):
            height, width = height + 1, max(width, filled)
            if height % 1000 == 0:
                check_dense_size((height, len(row)))
        if not top <= number <= bottom:
            continue
        first, kept = first or number, kept + 1
        wide += not wanted and row[-1] is not None and len(row) > 2 * filled + _EMPTY_COLUMNS_MAX
        if wide > _WIDE_ROWS_MAX or (filled and number - first > 2 * kept + _EMPTY_ROWS_MAX):
            stray = Place(number, max(i for i, value in enumerate(row, 1) if value is not None))
            break
        # Empty rows at the top of a range may be zeros, but a far-off table needs none above it.
        lines += ['""' if first - top < _EMPTY_ROWS_MAX or lines else ""] * (
            number - 1 - len(lines)
        )
        row = row[: wanted.right] if wanted else row
        lines.append("\t".join(map(_spell_cell, row)))
        longest = max(longest, len(row))
    if kept and not wanted and not stray:  # a formula without a value looked like an empty cell
        far = (p for p in formulas.unsaved if p.row - first > 2 * kept + _EMPTY_ROWS_MAX)
        stray = next(far, None)
    return _Sheet(lines or [""], (height, width) if height else None, longest, formulas, stray)


def _holds_number(value: object) -> bool:
    return is_number(value) if isinstance(value, str) else isinstance(value, int | float)


def _spell_cell(value: object) -> str:
    if value is None:
        return ""
    if isinstance(value, bool):
        return str(int(value))
    if isinstance(value, int | float):
        return repr(value).replace(".", _POINT)
    text = value if isinstance(value, str) else str(value).removesuffix(" 00:00:00")
    return quote(Guard.NARROW.add(text))

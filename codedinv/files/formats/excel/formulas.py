"""Formulas that no spreadsheet program has computed yet.

Libraries that write workbooks cannot compute. openpyxl saves a formula without a value.
XlsxWriter saves 0, and asks for the workbook to be recalculated when it is opened.
"""

import re
from collections.abc import Mapping
from contextlib import closing
from typing import Any, BinaryIO, NamedTuple
from zipfile import ZipFile

_FORMULA = re.compile(rb"<(?:\w+:)?f[\s>/]")
_RECALCULATES = re.compile(rb"""fullCalcOnLoad\s*=\s*["'](?:1|true)""")
_CHUNK_BYTES = 1 << 22


class Place(NamedTuple):
    row: int
    column: int


class Formulas(NamedTuple):
    unsaved: list[Place]
    doubtful_zeros: list[Place]
    """Beside formulas that do hold values, in a workbook that asks to be recalculated."""


def find_formulas(stream: BinaryIO, sheets: Mapping[str, Any]) -> dict[str, Formulas]:
    """openpyxl gives either values, as in `sheets`, or formulas, so this reads the file again."""
    from openpyxl import load_workbook

    with ZipFile(stream) as archive:
        # openpyxl reports this flag as set where the file leaves it out.
        recalculates = _RECALCULATES.search(archive.read("xl/workbook.xml")) is not None
        members = (name for name in archive.namelist() if name.startswith("xl/worksheets/"))
        if not any(_has_formula(archive, member) for member in members):
            return {name: Formulas([], []) for name in sheets}
    with closing(load_workbook(stream, read_only=True)) as book:
        return {name: _compare(book[name], sheet, recalculates) for name, sheet in sheets.items()}


def _has_formula(archive: ZipFile, member: str) -> bool:
    with archive.open(member) as xml:
        tail = b""
        while chunk := xml.read(_CHUNK_BYTES):
            if _FORMULA.search(tail + chunk):
                return True
            tail = chunk[-32:]
    return False


def _compare(formulas: Any, values: Any, recalculates: bool) -> Formulas:
    formulas.reset_dimensions()
    values.reset_dimensions()
    unsaved, zeros, has_computed = [], [], False
    for written, saved in zip(formulas.iter_rows(), values.iter_rows(), strict=True):
        for formula, cell in zip(written, saved, strict=True):
            if formula.data_type != "f":
                continue
            if cell.value is None and cell.data_type != "str":  # "str" is a computed ""
                unsaved.append(Place(cell.row, cell.column))
            elif cell.value == 0 and recalculates:
                zeros.append(Place(cell.row, cell.column))
            else:
                has_computed = True
    return Formulas(unsaved, zeros) if has_computed else Formulas(sorted(unsaved + zeros), [])

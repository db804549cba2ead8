"""Workbooks whose formulas may never have been computed."""

import re
import zipfile

import pytest

from support.published_tables import outcome, save_grid

LAST_COLUMN = [[1, 2, "=A1+B1"], [3, 5, "=A2*B2"]]


def with_saved_values(path, values, asks_to_recalculate):
    """openpyxl cannot save a formula's value, so put it into the XML."""
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name).decode() for name in archive.namelist()}
    values = iter(values)
    sheet, book = "xl/worksheets/sheet1.xml", "xl/workbook.xml"
    members[sheet] = re.sub(r"<v ?/>|<v></v>", lambda _: f"<v>{next(values)}</v>", members[sheet])
    if not asks_to_recalculate:
        members[book] = members[book].replace('fullCalcOnLoad="1"', "")
    with zipfile.ZipFile(path, "w") as archive:
        for name, text in members.items():
            archive.writestr(name, text)
    return path


@pytest.mark.parametrize(
    ("grid", "cell"),
    [
        (LAST_COLUMN, "C1"),
        ([[1, 2], [3, 4], ["=A1", "=B1"]], "A3"),
        ([["=1", 2], ["=3", 4]], "A1"),
        ([[None, "a"], ["x", "=1"]], "B2"),
    ],
)
def test_a_formula_without_a_value_is_an_error(tmp_path, grid, cell):
    error = outcome(save_grid(tmp_path, grid, "sheet")).error
    assert f"the formula in {cell} has no saved value" in error


def test_a_range_may_leave_such_formulas_out(tmp_path):
    read = outcome(save_grid(tmp_path, LAST_COLUMN, "sheet"), range="A1:B2")
    assert (read.message, read.values) == ("", [[1, 2], [3, 5]])


def test_zeros_that_stand_in_for_values_are_an_error(tmp_path):
    path = with_saved_values(save_grid(tmp_path, LAST_COLUMN, "sheet"), [0, 0], True)
    assert "the formula in C1 has no saved value" in outcome(path).error


@pytest.mark.parametrize(("values", "asks"), [([3, 15], True), ([3, 15], False), ([0, 0], False)])
def test_computed_values_are_read(tmp_path, values, asks):
    read = outcome(with_saved_values(save_grid(tmp_path, LAST_COLUMN, "sheet"), values, asks))
    assert (read.message, read.values) == ("", [[1, 2, values[0]], [3, 5, values[1]]])

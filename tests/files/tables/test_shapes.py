"""A shape that no table has is refused before its cells are looked at."""

import tracemalloc

import openpyxl
import pytest

from support.published_tables import outcome

CELLS = 2_000_000


@pytest.mark.parametrize(
    ("start", "cell", "end"),
    [("", ",", ""), ("", "\t", "1"), ("", "a ", ""), ("1,2\n3,4\n", "1,", "")],
)
def test_a_huge_line(save, start, cell, end):
    path = save(start + cell * CELLS + end)
    tracemalloc.start()
    error = outcome(path).error
    _, peak_bytes = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert "has 2,000,001 cells" in error
    assert peak_bytes < 10 * path.stat().st_size


def test_a_huge_row_of_numbers_is_a_table(save):
    assert outcome(save("1.5," * 1_000_000 + "2.5\n")).matrix.values.shape == (1, 1_000_001)


@pytest.mark.parametrize(
    ("cell", "value"), [("XFD1048576", 1), ("A1048576", "x"), ("XFD1048576", "=1+1")]
)
def test_a_stray_cell_far_below_a_table(tmp_path, cell, value):
    book = openpyxl.Workbook()
    book.active.append([4, 1])
    book.active.append([2, 3])
    book.active[cell] = value
    book.save(tmp_path / "a.xlsx")
    assert f"cell {cell} lies far below" in outcome(tmp_path / "a.xlsx").error
    assert outcome(tmp_path / "a.xlsx", range="A1:B2").values == [[4, 1], [2, 3]]


def test_stray_cells_far_to_the_right(tmp_path):
    book = openpyxl.Workbook()
    book.active.append([4, 1])
    book.active.append([2, 3])
    for row in range(1, 31):
        book.active[f"XFD{row}"] = 1.5
    book.save(tmp_path / "a.xlsx")
    assert "lies far to the right" in outcome(tmp_path / "a.xlsx").error
    assert outcome(tmp_path / "a.xlsx", range="A1:B2").values == [[4, 1], [2, 3]]
    assert outcome(tmp_path / "a.xlsx", range="XFD1:XFD30").values == [[1.5]] * 30

"""Step 1: how lines become cells, and which cells a range picks."""

import pytest

from support.published_tables import HEADER, ROWS, SECTORS, A, outcome


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (" 4.0000E+00-1.0000E+00\n-2.0000E+00 3.0000E+00\n", [[4, -1], [-2, 3]]),
        ("-4.0000E+00-1.0000E+00\n-2.0000E+00-3.0000E+00\n", [[-4, -1], [-2, -3]]),
        (" STIFFNESS\n 4.0000E+00-1.0000E+00\n 2.0000E+00 3.0000E+00\n", [[4, -1], [2, 3]]),
        ("0.4000D+010.1000D+01\n0.2000D+010.3000D+01\n", [[4, 1], [2, 3]]),
        ("  4.0000-10.0000\n  2.0000100.0000\n", [[4, -10], [2, 100]]),
        ("   4-100   0\n-100   4   1\n", [[4, -100, 0], [-100, 4, 1]]),
        ("Farm  4.0000E+00-1.0000E+00\nMine  2.0000E+00 3.0000E+00\n", [[4, -1], [2, 3]]),
        ("Farm 4.0000E+00-1.0000E+00\nMine-2.0000E+00 3.0000E+00\n", [[4, -1], [-2, 3]]),
        (" 0.4000E+01 0.2500-104\n-0.1000+101-0.3000-100\n", [[4, 2.5e-105], [-1e100, -3e-101]]),
        ("Net,Q2\n(400),12\n(350),51\n", [[-400, 12], [-350, 51]]),
        ('"(1,250)",$(2.5)\n($3),4-\n', [[-1250, -2.5], [-3, -4]]),
        ("(1,25);2\n(3,5);4\n", [[-1.25, 2], [-3.5, 4]]),
        ("\u25b34,1\n\u25b22,3\n", [[-4, 1], [-2, 3]]),
        ("      a    b\n-----------\na   4.5  1.0\nb   2.0  3.0\n=====\n", [[4.5, 1], [2, 3]]),
        ("| | a | b |\n|---|---|---|\n| a | 4 | 1 |\n| b | 2 | 3 |\n", [[4, 1], [2, 3]]),
    ],
)
def test_numbers_as_fortran_accountants_and_printers_write_them(save, text, expected):
    read = outcome(save(text))
    assert (read.message, read.values) == ("", expected)


@pytest.mark.parametrize(
    "labels", [["0-4", "5-9"], ["(1)", "(2)"], ["(1,1)", "(2,1)"], ["2020-01-01", "2020-02-01"]]
)
def test_labels_that_resemble_such_numbers(save, labels):
    read = outcome(save(f"{labels[0]}  4.5  1.5\n{labels[1]}  2.5  3.5\n"))
    assert (read.values, read.matrix.row_labels) == ([[4.5, 1.5], [2.5, 3.5]], labels)


PAGE = [["Flows", 7, 8], [], [None, *HEADER, 9], *([1, *row, 9] for row in ROWS), [3, 2, 1]]


@pytest.mark.parametrize("cells", ["B3:F7", "b3:f7", "$B$3:$F$7"])
def test_a_range_may_hold_labels(publish, cells):
    read = outcome(publish(PAGE), range=cells)
    assert (read.message, read.values) == ("", A)
    assert read.matrix.row_labels == read.matrix.column_labels == SECTORS


@pytest.mark.parametrize(
    ("cells", "expected"), [("C4:F7", A), ("C5:F5", A[1:2]), ("D4:D4", [[1.25]])]
)
def test_a_range_of_numbers(publish, cells, expected):
    read = outcome(publish(PAGE), range=cells)
    assert (read.message, read.values, read.matrix.row_labels) == ("", expected, None)


def test_a_range_may_be_open_or_too_large(publish):
    path = publish([HEADER, *ROWS])
    assert outcome(path, range="B2:E").values == outcome(path, range="A1:Z99").values == A
    assert "the range G1:H2 is empty" in outcome(path, range="G1:H2").error


def test_a_fault_in_a_range_is_placed_in_the_file(publish):
    error = outcome(publish([[0, 0, 0], [0, 1, 2], [0, 3, "NA"]]), range="B2:C3").error
    assert " 3, column 3: 'NA'" in error

"""Text tables as people and programs save them."""

import numpy as np
import pandas as pd
import pytest

from codedinv.files import read_matrix
from codedinv.protocol.errors import InputError

from support.cases import long_after

PLAIN = [[1.5, -2], [3, 4000.25]]


@pytest.mark.parametrize(
    "text",
    [
        "1.5,-2\n3,4000.25",
        "1.5,-2\r\n3,4000.25\r\n\x1a",
        "1.5,-2\r3,4000.25\r",
        "1.5\t-2\n3\t4000.25\n",
        "  1.5   -2\n\t3 4000.25  \n",
        "1.5, -2\n3,\t4000.25\n",
        "1.5|-2\n3|4000.25\n",
        "1,5;-2\n3;4000,25\n",
        "1,5;-2\n3;4.000,25\n",
        "1,5;-2\n3;4\u202f000,25\n",
        "1,5 -2\n3 4\u00a0000,25\n",
        "1.5;-2\n3;4'000.25\n",
        '1.5,-2\n3,"4,000.25"\n',
        '"1,5",-2\n3,"4000,25"\n',
        '"1.5","-2"\n"3","4000.25"\n',
        "1.5,-2,\n3,4000.25,\n,,\n",
        ",,\n,1.5,-2\n,,\n,3,4000.25\n",
        "0.15D1,-2d0\n+3.,4.00025E+03\n",
        "1.5,\u22122\n\uff13,4000.25\n",
        '150%,-$2\n3 \u20ac,"$4,000.25"\n',
        "sep=;\n1,5;-2\n3;4000,25\n",
        "# made today\n% twice\n\n1.5,-2 # first\n#9,9\n\n3,4000.25\n",
        "Flows\n1.5,-2\n3,4000.25\n",
        "Flows,\n,\n1.5,-2\n3,4000.25\nSource: a survey,\n",
        "Flows in 2019, at basic prices, by sector\n1.5,-2\n3,4000.25\n\nAll provisional\n",
        "2019 flows table\n1.5 -2\n3 4000.25\n",
        "Table 1 of 2019\n1.5 -2\n3 4000.25\n",
    ],
)
def test_ordinary_spellings_give_the_same_matrix(save, text):
    matrix = read_matrix(save(text))
    assert matrix.values.tolist() == PLAIN
    assert matrix.values.dtype == np.float64
    assert matrix.row_labels is matrix.column_labels is None


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]
)
def test_unicode_encodings_need_no_flag(save, encoding):
    matrix = read_matrix(save("\u00d6l,b\n1.5,-2\n3,4000.25\n".encode(encoding)))
    assert (matrix.values.tolist(), matrix.column_labels) == (PLAIN, ["\u00d6l", "b"])


def test_a_guessed_code_page_is_announced_and_can_be_named(save):
    with pytest.warns(UnicodeWarning, match="--encoding"):
        assert read_matrix(save("\u00d6l\n1\n".encode("cp1252"))).column_labels == ["\u00d6l"]
    path = save("\u0141\n1\n".encode("cp1250"))
    assert read_matrix(path, encoding="cp1250").column_labels == ["\u0141"]
    with pytest.raises(InputError, match="line 1 is not valid utf-8"):
        read_matrix(path, encoding="utf-8")


@pytest.mark.parametrize(
    "text",
    [
        "1+2i,-3i\n4,0.5-1i\n",
        " (1+2j) (-0-3j)\n (4+0j) (0.5+-1j)\n",
        "1 + 2i,-3I\n4,5e-1 - i\n",
        "1+2i;-3i\n4;0,5-1i\n",
    ],
)
def test_complex_numbers(save, text):
    assert read_matrix(save(text)).values.tolist() == [[1 + 2j, -3j], [4, 0.5 - 1j]]


@pytest.mark.parametrize(
    ("text", "rows", "columns"),
    [
        (",a,b\nx,1.5,-2\ny,3,4000.25\n", "x y", "a b"),
        ("sector,a,b\nx,1.5,-2\ny,3,4000.25\n", "x y", "a b"),
        ("a,b\n1.5,-2\n3,4000.25\n", None, "a b"),
        ("x,1.5,-2\ny,3,4000.25\n", "x y", None),
        ('"","V1","V2"\n"1",1.5,-2\n"2",3,4000.25\n', "1 2", "V1 V2"),
        ('"";"V1";"V2"\n"1";1,5;-2\n"2";3;4000,25\n', "1 2", "V1 V2"),
        ('"V1" "V2"\n"1" 1.5 -2\n"2" 3 4000.25\n', "1 2", "V1 V2"),
        ('"7" "9"\n"1" 1.5 -2\n"2" 3 4000.25\n', "1 2", "7 9"),
        ("V1\tV2\n1\t1.5\t-2\n2\t3\t4000.25\n", "1 2", "V1 V2"),
        ("a b\nx 1.5 -2\ny 3 4000.25\n", "x y", "a b"),
        ('"1" 1.5 -2\n"2" 3 4000.25\n', "1 2", None),
        (",11,21\n11,1.5,-2\n21,3,4000.25\n", "11 21", "11 21"),
        ("code,11,31G\n11,1.5,-2\n31G,3,4000.25\n", "11 31G", "11 31G"),
        ("sector,2019,2020\nx,1.5,-2\ny,3,4000.25\n", "x y", "2019 2020"),
        ("#,a,b\n1,1.5,-2\n2,3,4000.25\n", "1 2", "a b"),
        (",NA,EU\nNA,1.5,-2\nEU,3,4000.25\n", "NA EU", "NA EU"),
        (",%a,b\n%a,1.5,-2\nb,3,4000.25\n", "%a b", "%a b"),
        ("Flows,,\n2019 prices,,\n,,\n,a,b\nx,1.5,-2\ny,3,4000.25\n", "x y", "a b"),
        ("Flows,,,\n,,a,b\n,x,1.5,-2\n,y,3,4000.25\n", "x y", "a b"),
        ("Table 1\na b\nx 1.5 -2\ny 3 4000.25\n", "x y", "a b"),
    ],
)
def test_labels_are_told_from_data(save, text, rows, columns):
    matrix = read_matrix(save(text))
    assert matrix.values.tolist() == PLAIN
    assert matrix.row_labels == (rows and rows.split())
    assert matrix.column_labels == (columns and columns.split())


@pytest.mark.parametrize("shape", [(2, 2), (5, 5), (6, 3), (3, 6), (5, 1)])
@pytest.mark.parametrize("index", [True, False])
@pytest.mark.parametrize("style", [{}, {"sep": "\t"}, {"sep": " "}, {"sep": ";", "decimal": ","}])
def test_pandas_default_labels(save, shape, index, style):
    values = np.random.default_rng(1).normal(size=shape)
    path = save(pd.DataFrame(values).to_csv(index=index, **style))
    has_no_delimiter = shape[1] == 1 and not index
    matrix = read_matrix(path, decimal=style.get("decimal") if has_no_delimiter else None)
    assert np.array_equal(matrix.values, values)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("5", [[5]]),
        ("1\n2\n3\n", [[1], [2], [3]]),
        ("0\n1\n2.5\n", [[0], [1], [2.5]]),
        ("load in kN\n1.5\n2\n", [[1.5], [2]]),
        ("Table 1\n1.5\n2\n", [[1.5], [2]]),
        ('"x"\n"1" 1.5\n"2" 2\n', [[1.5], [2]]),
        ("1,2,3\n", [[1, 2, 3]]),
        ("0,1\n1,0\n", [[0, 1], [1, 0]]),
        ("0,1,2\n1,0,1\n2,1,0\n", [[0, 1, 2], [1, 0, 1], [2, 1, 0]]),
        ("1,2\n3,4\n5,6\n", [[1, 2], [3, 4], [5, 6]]),
        ("x,y\n1,2.5\n2,3.5\n3,5.5\n", [[1, 2.5], [2, 3.5], [3, 5.5]]),
        ("My matrix\n9 2 3\n4 5 6\n7 8 1\n", [[9, 2, 3], [4, 5, 6], [7, 8, 1]]),
        ('"1,234.5",5\n"2,345",6\n', [[1234.5, 5], [2345, 6]]),
        ("1.234\t2\n", [[1.234, 2]]),
    ],
)
def test_data_that_resembles_labels_stays_data(save, text, expected):
    assert read_matrix(save(text)).values.tolist() == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("# note\n\n1,2,3\n4,5\n7,8,9\n", "line 4, column 3: this row has 2"),
        ("1,2\n3,4,5\n6,7\n", "line 2, column 3: this row has 3"),
        ("1,2\n3,four\n", "line 2, column 2: 'four' is not a number"),
        ("1,two\n3,4\n", "line 1, column 2: 'two'"),
        (",a,b\nx,1,oops\ny,3,4\n", "line 2, column 3: 'oops'"),
        ("b\nabout 12\n4\n", "line 2, column 1"),
        ("1.2.3\n4\n", "line 1, column 1"),
        ("NA,NA\n3,4\n", "line 1, column 1: 'NA'"),
        ("NA,1\nNA,4\n", "line 1, column 1: 'NA'"),
        ("1,2\n#N/A,4\n5,6\n", "line 2, column 1: '#N/A'"),
        ("1,2\nnan,inf\n", "line 2, column 1: 'nan' is not a finite number"),
        ("1,2\n3,1e999\n", "line 2, column 2: .* too large for double precision$"),
        ("4 1 5\n1,2,3\n4,5,6\n", "line 1: its numbers are not separated like the others"),
        ("1,2,3\n4,5,6\n\n4 1 5\n", "line 4, column 1"),
        ("1\n-----\n3\n", "line 2, column 1"),
        ("(1,2) (3,4)\n(5,6) (7,8)\n", "no table of numbers"),
        ("1,2\n3,1_0\n", "line 2, column 2"),
        ("1,2\n3,4\u00b2\n", "line 2, column 2"),
        ("1,5;2\n3.5;4\n", "line 2, column 1: .*--decimal"),
        ("a,b\nc,d\n", "no table of numbers"),
        ("", "empty"),
    ],
)
def test_faults_are_reported_with_their_place(save, text, message):
    with pytest.raises(InputError, match=rf"a\.csv: .*{message}") as refusal:
        read_matrix(save(text))
    assert "; pass --" not in str(refusal.value)  # test_advice.py has those that give advice


@pytest.mark.parametrize("delimiter", long_after(1, [",", ";", "\t", " "]))
@pytest.mark.parametrize("labelled", [False, True])
def test_no_damaged_cell_goes_unnoticed(save, delimiter, labelled):
    rng = np.random.default_rng(7)
    for _ in range(120):
        height, width = rng.integers(2, 5, size=2)
        grid = (rng.integers(11, 99, (height, width)) / rng.choice([1, 4])).tolist()
        grid = [[f"{value:g}" for value in row] for row in grid]
        grid[rng.integers(height)][rng.integers(width)] = rng.choice(["", "NA", "x", "1.2.3", "-"])
        if labelled:
            rows = [[f"r{index}", *row] for index, row in enumerate(grid)]
            grid = [["id", *(f"c{index}" for index in range(width))], *rows]
        with pytest.raises(InputError, match=r"line \d|--decimal"):
            read_matrix(save("\n".join(map(delimiter.join, grid))))


def test_a_row_of_totals_is_pointed_out(save):
    with pytest.warns(UserWarning, match="last row, 'Total'"):
        assert read_matrix(save(",a\nx,1\ny,2\nTotal,3\n")).values.shape == (3, 1)


def test_odd_cells_far_down_a_large_file(save):
    lines = [",".join(["1"] * 300)] * 300
    matrix = read_matrix(save("\n".join([*lines, lines[0][:-1] + "2i"])))
    assert matrix.values.sum() == 301 * 300 - 1 + 2j
    with pytest.raises(InputError, match="line 301, column 300"):
        read_matrix(save("\n".join([*lines, lines[0][:-1] + "x"])))

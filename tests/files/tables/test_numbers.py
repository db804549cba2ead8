"""Step 4: totals and other doubts about a grid, triplets and triangles."""

import numpy as np
import pandas as pd
import pytest
from scipy.sparse import issparse

from support.published_tables import HEADER, ROWS, SECTORS, A, endings, outcome

SUMS = np.sum(A, axis=0).tolist()
WITH_SUMS = [[*row, sum(row[1:])] for row in ROWS]


@pytest.mark.parametrize(
    ("grid", "named"),
    [
        ([HEADER, *ROWS, ["\u5408\u8a08", *SUMS]], "last row, '\u5408\u8a08'"),
        ([[*HEADER, "Razem"], *WITH_SUMS], "last column, 'Razem'"),
        ([[*HEADER, "All"], *WITH_SUMS, ["All", *SUMS, sum(SUMS)]], "'All', in column 6"),
        ([HEADER, *ROWS, ["Summe", *SUMS], ["Wages", 1, 2, 3, 4]], "row, 'Summe'"),
        ([HEADER, ["Alle", *SUMS], *ROWS], "row, 'Alle'"),
        ([*A, SUMS], "last row"),
        (
            [["Nr", "Name", *SECTORS, "Nr"], *([i, *r, i] for i, r in enumerate(ROWS, 1))],
            "last column repeats",
        ),
    ],
)
def test_totals_stay_with_a_warning_whose_range_leaves_them_out(publish, grid, named):
    path = publish(grid)
    read = outcome(path)
    assert named in read.message
    assert np.size(read.values) > np.size(A)
    assert [(other.message, other.values) for other in endings(path).values()] == [("", A)]


def test_totals_are_known_though_each_figure_was_rounded(save):
    assert "'Todo'" in outcome(save(",a,b\nx,100,31\ny,201,42\nz,55,77\nTodo,357,149\n")).message
    assert not outcome(save(",a,b\nx,100,31\ny,201,42\nz,55,77\nTodo,367,149\n")).message


def test_no_range_is_offered_that_would_cut_off_rows_after_a_subtotal(publish):
    goods = ["Goods", *np.sum(A[:2], axis=0).tolist()]
    message = outcome(publish([HEADER, *ROWS[:2], goods, *ROWS[2:]])).message
    assert "'Goods'" in message
    assert "--range" not in message


def test_a_heading_is_not_silently_a_row_of_zeros(save):
    assert "'Goods'" in outcome(save(",a,b,c\nGoods,,,\nx,1,,2\ny,3,4,5\n"), blanks="zero").message


def entries(keys, values=A):
    return [[keys[i], keys[j], values[i][j]] for i, j in np.argwhere(values)]


@pytest.mark.parametrize("keys", [range(4), range(1, 5), SECTORS])
@pytest.mark.parametrize("header", ["row col value", "I J V", "from to weight"])
def test_triplets_are_known_by_their_header(publish, header, keys):
    values = (np.array(A) * (np.array(A) != 0.5)).tolist()
    read = outcome(publish([header.split(), *entries(keys, values)]))
    assert (read.message, read.values) == ("", values)
    assert issparse(read.matrix.values)
    assert (
        read.matrix.row_labels == read.matrix.column_labels == (keys if keys == SECTORS else None)
    )


@pytest.mark.parametrize(
    "grid",
    [
        entries(range(1, 5)),
        entries(SECTORS),
        [[4, 4, 16], *entries(range(1, 5))],
        [["seller", "buyer", "flow"], *entries([11, 21, 22, 51])],
        [["year", "row", "col", "value"], *([2019, *entry] for entry in entries(range(4)))],
    ],
)
def test_where_only_the_shape_suggests_triplets_the_flag_is_named(publish, grid):
    results = endings(publish(grid))
    (flags,) = (flags for flags in results if "--layout triplets" in flags)
    assert results[flags].values == A
    assert len(results["--layout table"].values) >= 16


@pytest.mark.parametrize("name", ["a.csv", "a.xlsx"])
@pytest.mark.parametrize("index", [SECTORS, [("N", "1"), ("N", "2"), ("S", "1"), ("S", "2")]])
def test_a_stacked_frame(tmp_path, name, index):
    frame = pd.DataFrame(A, pd.Index(index), pd.Index(index))
    stacked = frame.stack(list(range(frame.columns.nlevels)))
    (stacked.to_excel if name == "a.xlsx" else stacked.to_csv)(tmp_path / name)
    read = endings(tmp_path / name)["--layout triplets"]
    assert (read.values, read.matrix.row_labels) == (A, index)


@pytest.mark.parametrize(
    ("symmetry", "corner"),
    [("general", 0), ("symmetric", 1 + 2j), ("skew-symmetric", -1 - 2j), ("hermitian", 1 - 2j)],
)
def test_the_other_half(save, symmetry, corner):
    expected = [[0, corner], [1 + 2j, 0]]
    assert (
        outcome(save("2 1 1+2i\n2 2 0\n"), layout="triplets", symmetry=symmetry).values == expected
    )
    assert outcome(save("0\n1+2i 0\n"), layout="triangle", symmetry=symmetry).values == expected


def test_symmetric_pairs_in_either_order(save):
    results = endings(save("i,j,w\n2,1,1\n1,1,4\n1,3,2\n2,2,5\n3,2,3\n3,3,6\n"))
    assert results["--symmetry symmetric"].values == [[4, 1, 2], [1, 5, 3], [2, 3, 6]]
    assert results["--symmetry general"].values == [[4, 0, 2], [1, 5, 0], [0, 3, 6]]


def test_repeated_triplets_add_up_with_a_warning(save):
    read = outcome(save("i,j,v\n1,1,4\n2,2,3\n1,1,1\n"))
    assert read.values == [[5, 0], [0, 3]]
    assert "line 4 repeats" in read.message


@pytest.mark.parametrize(
    ("text", "options", "problem"),
    [
        ("1 1 4\n1.5 2 3\n2 2 1\n", {}, "line 2, column 1: '1.5' is not the number or the name"),
        ("1 1 4\n2 -1 3\n2 2 1\n", {}, "line 2, column 2: '-1'"),
        ("1 1 4 1\n2 2 3 1\n", {}, "triplets have three"),
        ("1 2 7 8 4\n2 1 9 6 3\n", {}, "triplets have three"),
        ("1 2 4\n2 1 4\n", {"symmetry": "symmetric"}, "stores both (2, 1) and (1, 2)"),
        ("1 1 4\n99999999999999 2 3\n", {}, "memory"),
    ],
)
def test_faulty_triplets(save, text, options, problem):
    assert problem in outcome(save(text), layout="triplets", **options).error


SYMMETRIC = [[1, 0.5, 0.3], [0.5, 1, 0.2], [0.3, 0.2, 1]]


@pytest.mark.parametrize(
    ("grid", "diagonal"),
    [
        ([[None, *"abc"], ["a", 1], ["b", 0.5, 1], ["c", 0.3, 0.2, 1]], None),
        ([[None, *"abc"], ["a", 1, 0.5, 0.3], ["b", None, 1, 0.2], ["c", None, None, 1]], None),
        ([["a", 1, 0.5, 0.3], ["b", 1, 0.2], ["c", 1]], None),
        ([[None, *"abc"], ["a"], ["b", 0.5], ["c", 0.3, 0.2]], 1),
        ([[None, *"ab"], ["b", 0.5], ["c", 0.3, 0.2]], 1),
        ([["a"], ["b", 0.5], ["c", 0.3, 0.2]], 1),
    ],
)
def test_triangles(publish, grid, diagonal):
    read = outcome(publish(grid), layout="triangle", fill_diagonal=diagonal)
    assert (read.message, read.values) == ("", SYMMETRIC)
    assert read.matrix.row_labels == read.matrix.column_labels == ["a", "b", "c"]


def test_a_long_edge_that_is_unlike_a_diagonal_is_pointed_out(save):
    path = save("5\n9 2\n7 8 3\n")
    assert "--fill-diagonal" in outcome(path, layout="triangle").message
    distances = [[0, 5, 9, 7], [5, 0, 2, 8], [9, 2, 0, 3], [7, 8, 3, 0]]
    assert outcome(path, layout="triangle", fill_diagonal=0).values == distances


@pytest.mark.parametrize("text", ["1,2\n3,4\n", "1\n2,3\n4,5\n", "1,,\n2,3,\n4,,6\n"])
def test_other_shapes_are_no_triangle(save, text):
    assert "not a triangle" in outcome(save(text), layout="triangle").error

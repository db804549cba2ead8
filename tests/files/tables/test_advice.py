"""Every piece of advice is followed, and must give the matrix that it promises."""

import itertools
import re

import numpy as np
import pytest

from support.published_tables import HEADER, ROWS, SECTORS, A, endings, outcome, save_grid

ZERO, TRIANGLE = "--blanks zero", "--layout triangle"
NINE = [[1, 2, 3], [4, 5, 6], [7, 8, 9]]
CORRELATIONS = [[1, 0.5, 0.3], [0.5, 1, 0.2], [0.3, 0.2, 1]]
DISTANCES = [[0, 0.5, 0.3], [0.5, 0, 0.2], [0.3, 0.2, 0]]
WITH_DIAGONAL = {
    f"{TRIANGLE} --fill-diagonal 1": CORRELATIONS,
    f"{TRIANGLE} --fill-diagonal 0": DISTANCES,
}


def follow(path):
    return {flags: read.error or read.values for flags, read in endings(path).items()}


@pytest.mark.parametrize(
    ("text", "problem", "expected"),
    [
        ("1,2,3\n4,,6\n", "line 2, column 2: the cell is empty", [[1, 2, 3], [4, 0, 6]]),
        ("1,2,3\n4,5,\n7,8,\n", "line 2, column 3: .* empty", [[1, 2, 3], [4, 5, 0], [7, 8, 0]]),
        ("1,2,\n4,5,6\n7,8,9\n", "line 1, column 3: the cell is empty", [[1, 2, 0], *NINE[1:]]),
        ("1,,3\n4,5,6\n7,8,9\n", "line 1, column 2: the cell is empty", [[1, 0, 3], *NINE[1:]]),
        ("1,2,3\n,5,6\n", "line 2, column 1: the cell is empty", [[1, 2, 3], [0, 5, 6]]),
        ("1\t2\t3\n4\t\t6\n", "line 2, column 2: the cell is empty", [[1, 2, 3], [4, 0, 6]]),
        (",a,b\nx,,\ny,1,2\n", "line 2, column 2: the cell is empty", [[0, 0], [1, 2]]),
        (",a,b\nx,1,2\ny,,\n", "line 3, column 2: the cell is empty", [[1, 2], [0, 0]]),
        ('b\n1\n""\n3\n', "line 3, column 1: .* empty", [[1], [0], [3]]),
        ("a,b,c\n1,2,\n3,4,\n", "line 1, column 3", [[1, 2, 0], [3, 4, 0]]),
        ("4 - 1\n\u2013 3 $-\n1 2 5\n", "line 1, column 2", [[4, 0, 1], [0, 3, 0], [1, 2, 5]]),
        ("-,1,2\n-,3,4\n", "line 1, column 1: '-'", [[0, 1, 2], [0, 3, 4]]),
        ("i,j,v\n1,1,4\n2,2,-\n", "line 3, column 3: '-'", [[4, 0], [0, 0]]),
    ],
)
def test_dashes_and_empty_cells(save, text, problem, expected):
    assert re.search(problem, outcome(save(text)).error)
    assert follow(save(text)) == {ZERO: expected}


@pytest.mark.parametrize(
    ("text", "problem", "results"),
    [
        (
            ",2.5,3\n4,5,6\n7,8,9\n",
            "line 1, column 1: the cell is empty",
            {"--labels both": [[5, 6], [8, 9]], f"--labels none {ZERO}": [[0, 2.5, 3], *NINE[1:]]},
        ),
        (
            ",1,2\n1,,4\n2,4,\n",
            "may be labels",
            {
                f"--labels both {ZERO}": [[0, 4], [4, 0]],
                f"--labels none {ZERO}": [[0, 1, 2], [1, 0, 4], [2, 4, 0]],
            },
        ),
        (
            "1,2\n,\n3,4\n5,6\n",
            "line 2, column 1: .* empty",
            {"--range A1:B1": [[1, 2]], "--range A3:B4": [[3, 4], [5, 6]]},
        ),
        ("3,3\n1,2,3\n4,5,6\n7,8,9\n", "line 1, column 3: this row has 2", {"--range A2:C4": NINE}),
        ("x,1\ny,2,3\nz,4,5\n", "line 1, column 3", {"--range A2:C3": [[2, 3], [4, 5]]}),
        ("1,2\n3,4\nfive,six\n", "line 3, column 1: 'five'", {"--range A1:B2": [[1, 2], [3, 4]]}),
        ("a,b,en\n1,2,x\n3,4,y\n", "line 2, column 3: 'x'", {"--range A1:B3": [[1, 2], [3, 4]]}),
        ("a,b,c\n1,2,x 1\n3,4,x 2\n", "column 3: 'x 1'", {"--range A1:B3": [[1, 2], [3, 4]]}),
        ("1,2\nthree,4\n", "line 2, column 1: 'three'", {"--labels rows": [[2], [4]]}),
        ("one,2\n3,4\n", "line 1, column 1: 'one'", {"--labels both": [[4]]}),
        (",a,b\nx,no,oops\ny,3,4\n", "line 2, column 2: 'no'", {"--levels 1,2": [[3, 4]]}),
        (
            "a,b\nno,oops\n3,4\n",
            "line 2, column 1: 'no'",
            {"--levels 0,2": [[3, 4]], "--labels both": [[4]]},
        ),
        ("1:2\n3:4\n", "no table of numbers", {"--delimiter :": [[1, 2], [3, 4]]}),
        ("1 2\n3\n", "line 2, column 2", {TRIANGLE: [[1, 2], [2, 3]]}),
        ("1\n0.5,1\n0.3,0.2,1\n", "line 2", {TRIANGLE: CORRELATIONS}),
        (",a,b,c\na,1,,\nb,0.5,1,\nc,0.3,0.2,1\n", "line 2", {TRIANGLE: CORRELATIONS}),
        (",a,b\nb,0.5,\nc,0.3,0.2\n", "line 2", WITH_DIAGONAL),
        (",1,2,3\n1. a,\u2014\n2. b,.5,\u2014\n3. c,.3,.2,\u2014\n", "line 2", WITH_DIAGONAL),
        (
            "i,j,v\n1,1,4\n2,1,1\n2,2,3\n",
            "across the diagonal",
            {"--symmetry symmetric": [[4, 1], [1, 3]], "--symmetry general": [[4, 0], [1, 3]]},
        ),
    ],
)
def test_faults(save, text, problem, results):
    assert re.search(problem, outcome(save(text)).error)
    assert follow(save(text)) == results


@pytest.mark.parametrize(
    ("text", "results"),
    [
        ("1.234;2\n", {"--decimal point": [[1.234, 2]], "--decimal comma": [[1234, 2]]}),
        ("1,234\t2\n", {"--decimal point": [[1234, 2]], "--decimal comma": [[1.234, 2]]}),
        (
            "1,05\n2,5\n",
            {"--decimal comma": [[1.05], [2.5]], "--delimiter comma": [[1, 5], [2, 5]]},
        ),
        ("1,5\n2\n3,5\n", {"--decimal comma": [[1.5], [2], [3.5]]}),
        (
            "b\n1,5\n1,25\n3,5\n",
            {
                "--decimal comma": [[1.5], [1.25], [3.5]],
                "--delimiter comma": [[1, 5], [1, 25], [3, 5]],
            },
        ),
        (
            "1,5 200,5\n2,5 300,5\n",
            {
                "--delimiter comma": [[1, 5200, 5], [2, 5300, 5]],
                "--delimiter space": [[1.5, 200.5], [2.5, 300.5]],
            },
        ),
        (
            "0,1\n2,3\n4,5\n",
            {"--labels columns": [[2, 3], [4, 5]], "--labels none": [[0, 1], [2, 3], [4, 5]]},
        ),
        (
            ",2,3\n4,5,6\n7,8,9\n",
            {"--labels both": [[5, 6], [8, 9]], f"--labels none {ZERO}": [[0, 2, 3], *NINE[1:]]},
        ),
        ("x,2,3\n4,5,6\n7,8,9\n", {"--labels both": [[5, 6], [8, 9]]}),
        (
            "id,a,b\n1,5,6\n2,8,9\n",
            {"--labels both": [[5, 6], [8, 9]], "--labels columns": [[1, 5, 6], [2, 8, 9]]},
        ),
        (
            "a b\n2001 5 6\n2005 8 9\n",
            {"--labels both": [[5, 6], [8, 9]], "--labels none": [[2001, 5, 6], [2005, 8, 9]]},
        ),
        (
            "My data\n1 5 6\n2 8 9\n3 1 1\n",
            {
                "--labels both": [[5, 6], [8, 9], [1, 1]],
                "--labels none": [[1, 5, 6], [2, 8, 9], [3, 1, 1]],
            },
        ),
        (",a\nx,1\n% up,2\n", {"--labels both": [[1], [2]]}),
    ],
)
def test_ambiguous_files(save, text, results):
    assert outcome(save(text)).error
    assert follow(save(text)) == results


def test_a_matrix_market_file_without_its_banner(save):
    path = save("1,1, 2.0e+00\n2,1, -1.0e+00\n1,2, -1.0e+00\n2,2, 2.0e+00\n", "k.mtx")
    results = follow(path)
    assert results == {"--layout triplets": [[2, -1], [-1, 2]]}


def test_the_flows_of_a_whole_input_output_table(publish):
    demand = [[*row, 7, 9] for row in ROWS]
    added = [["Wages", 1, 2, 3, 4, None, None], ["Taxes", 2, 1, 1, 5, None, None]]
    results = follow(publish([[*HEADER, "Households", "Exports"], *demand, *added]))
    whole = [[cell or 0 for cell in row[1:]] for row in demand + added]
    assert results == {ZERO: whole, "--range A1:E5": A}


def input_output_table(side, top, totals, corner):
    """`side` and `top` list the levels: a count (n), codes (c) and names (s)."""
    added = [totals] * bool(totals)

    def labels(levels, others):
        names = [*SECTORS, *added, *others]
        codes = [11, 21, 22, 51, *[None] * len(added), *(name[0] + "01" for name in others)]
        return [{"n": range(1, len(names) + 1), "c": codes, "s": names}[key] for key in levels]

    flows = np.array(A)
    if totals:
        flows = np.c_[flows, flows.sum(axis=1)]
        flows = np.r_[flows, [flows.sum(axis=0)]]
    below = [*np.arange(1.5, len(flows) + 1).tolist(), *[corner] * 3]
    numbers = [[*row, 7, 9.5, 3] for row in flows.tolist()] + [below] * 2
    grid = [[*[None] * len(side), *x] for x in labels(top, ["Households", "State", "Exports"])]
    grid[-1][: len(side)] = [{"n": "No", "c": "Code", "s": "Name"}[key] for key in side]
    down = zip(*labels(side, ["Wages", "Taxes"]), strict=True)
    return grid + [[*label, *row] for label, row in zip(down, numbers, strict=True)]


@pytest.mark.parametrize("side", ["s", "cs", "sc", "ncs"])
@pytest.mark.parametrize("top", ["s", "cs", "sc", "ncs"])
def test_advice_names_the_square_block_of_an_input_output_table(tmp_path, side, top):
    for totals, corner in itertools.product([None, "Total use", "Summe"], [None, "-", "x"]):
        path = save_grid(tmp_path, input_output_table(side, top, totals, corner), "comma")
        ranges = [read for flags, read in endings(path).items() if "--range" in flags]
        assert [(read.error or read.values) for read in ranges] == [A], (totals, corner)

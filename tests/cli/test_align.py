"""`solve --align`."""

from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

from codedinv import read_matrix, write_matrix
from codedinv.files import sizes


@pytest.fixture
def solve(job):
    Path("table.csv").write_text(",x,y,z\nOil,2,0,0\nGas,0,4,0\nCoal,0,0,8\n")

    def run(b, *flags):
        Path("b.csv").write_text(b)
        return job("solve", "table.csv", "b.csv", "-o", "x.csv", *flags)

    return run


@pytest.mark.parametrize(
    ("b", "columns", "wanted"),
    [
        (",may\ncoal,8\nGAS,8\noil,8\n", ["may"], [[4], [2], [1]]),
        (",may\ncoal,8\noil,8\n", ["may"], [[4], [0], [1]]),
        (",coal,gas,oil\nmay,8,8,8\n", ["may"], [[4], [2], [1]]),
        ("coal,oil\n8,8\n", None, [[4], [0], [1]]),
        (",may,june\ngas,4,8\n", ["may", "june"], [[0, 0], [1, 2], [0, 0]]),
    ],
)
def test_the_error_names_the_flag_that_mends_it(solve, b, columns, wanted):
    refused = solve(b)
    assert refused.status == 2 and "--align" in refused.err
    done = solve(b, "--align")
    assert done.status == 0 and "warning" not in done.err
    x = read_matrix("x.csv")
    assert (x.row_labels, x.column_labels) == (["x", "y", "z"], columns)
    assert_allclose(x.values, wanted, atol=1e-12)


def test_one_named_row_of_as_many_cases_as_the_matrix_has_rows_is_not_turned(solve):
    assert solve(",may,june,july\ngas,4,8,12\n", "--align").status == 0
    assert_allclose(read_matrix("x.csv").values, [[0, 0, 0], [1, 2, 3], [0, 0, 0]], atol=1e-12)


def test_labels_that_share_nothing_bring_a_warning_or_with_the_flag_an_error(solve):
    b = ",may\nwind,1\nsun,1\ntide,1\n"
    done, refused = solve(b), solve(b, "--align")
    assert done.status == 0 and "warning: the right-hand side has none of" in done.err
    assert refused.status == 2 and "'wind' and 2 more" in refused.err


@pytest.mark.parametrize("name", ["b.h5", "b.zarr"])
def test_files_that_are_read_a_panel_at_a_time(job, rng, monkeypatch, name):
    monkeypatch.setattr(sizes, "LARGE_BYTES", 100)
    labels, b = [f"bus {n}" for n in range(20)], rng.standard_normal((20, 5))
    write_matrix("a.h5", np.eye(20), labels, labels)
    write_matrix(name, b[::-1], labels[::-1], list("abcde"))
    assert job("solve", "a.h5", name, "--align", "-o", "x.h5").status == 0
    x = read_matrix("x.h5")
    assert (x.row_labels, x.column_labels) == (labels, list("abcde"))
    assert_allclose(x.values, b, atol=1e-12)


def test_a_command_without_b_says_what_the_flag_is_for(command):
    done = command("inv", "a.csv", "--align")
    assert done.status == 2 and "align is for solve" in done.err

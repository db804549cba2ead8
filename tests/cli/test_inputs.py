import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scipy.io
from numpy.testing import assert_allclose

from codedinv import read_matrix

A, B, X = np.array([[1.0, 2], [2, 3]]), np.array([[5.0], [8]]), [[1], [2]]


def printed(done):
    assert done.status == 0, done.err
    return np.loadtxt(io.StringIO(done.out), delimiter=",", ndmin=2)


@pytest.fixture(params=["system.mat", "system.npz"])
def system(request):
    scipy.io.savemat("system.mat", {"A": A, "b": B})
    np.savez("system.npz", A=A, b=B)
    return request.param


def test_one_file_can_hold_both_sides(job, system):
    assert_allclose(printed(job("solve", system, system, "--var", "A", "--var-b", "b")), X)


def test_the_flags_for_a_leave_b_alone(job, system):
    Path("b.csv").write_text("5\n8\n")
    np.savez("b.npz", rhs=B)
    for b in ("b.csv", "b.npz"):
        assert_allclose(printed(job("solve", system, b, "--var", "A", "--labels", "both")), X)


def test_an_ambiguous_b_asks_for_its_own_flag(job, system):
    done = job("solve", system, system, "--var", "A")
    assert done.status == 2
    assert "choose one with --var-b NAME" in done.err


def test_dialect_flags_apply_to_both_files(job):
    Path("a.txt").write_text("7:0,5:1\n9:1:1,5\n")
    Path("b.txt").write_text("7:2,5\n9:4\n")
    flags = ["--delimiter", ":", "--decimal", "comma", "--labels", "rows", "--labels-b", "rows"]
    assert_allclose(printed(job("solve", "a.txt", "b.txt", *flags)), X)


def test_standard_input_cannot_be_both_sides(job):
    done = job("solve", "-", "-")
    assert done.status == 2
    assert "give A or B as a file" in done.err


@pytest.mark.parametrize("operation", ["inv", "pinv"])
@pytest.mark.parametrize("output", ["x.csv", "x.xlsx", "x.parquet"])
def test_labels_change_sides(job, operation, output):
    Path("table.csv").write_text(",steel,=1+1\nnorth,1,2\nsüd,2,3\n", encoding="utf-8")
    assert job(operation, "table.csv", "-o", output).status == 0
    result = read_matrix(output)
    assert (result.row_labels, result.column_labels) == (["steel", "=1+1"], ["north", "süd"])
    assert_allclose(result.values, np.linalg.inv(A))


def test_a_solution_takes_the_column_labels_of_both(job):
    Path("table.csv").write_text(",steel,coal\nnorth,1,2\nsouth,2,3\n")
    Path("demand.csv").write_text(",spring\nnorth,5\nsouth,8\n")
    assert job("solve", "table.csv", "demand.csv", "-o", "x.tsv").status == 0
    result = read_matrix("x.tsv")
    assert (result.row_labels, result.column_labels) == (["steel", "coal"], ["spring"])
    assert_allclose(result.values, X)


def test_levels_of_labels_reach_pandas(job):
    index = pd.MultiIndex.from_tuples([("N", 1), ("N", 2)], names=["region", "sector"])
    pd.DataFrame(A, index, index).to_excel("table.xlsx")
    pd.DataFrame(B, index, ["demand"]).to_csv("demand.csv")
    assert job("solve", "table.xlsx", "demand.csv", "-o", "x.csv").status == 0
    expected = pd.DataFrame(X, index, ["demand"], dtype=float)
    pd.testing.assert_frame_equal(pd.read_csv("x.csv", index_col=[0, 1]), expected)


def test_advice_about_b_names_its_own_flags_and_works(job):
    Path("both.csv").write_text("1,2,,5\n2,3,,8\n")
    assert "pass --range A1:B2 for the first" in job("solve", "both.csv", "both.csv").err
    flags = ["solve", "both.csv", "both.csv", "--range", "A1:B2"]
    assert "or --range-b D1:D2 for the second" in job(*flags).err
    assert_allclose(printed(job(*flags, "--range-b", "D1:D2")), X)


def test_a_warning_about_b_names_its_own_flags(job):
    np.savetxt("a.csv", np.eye(4), delimiter=",")
    Path("b.csv").write_text("w,11\nx,20\ny,37\nAll,68\n")
    assert "pass --range-b A1:B3 to leave totals out" in job("solve", "a.csv", "b.csv").err


@pytest.mark.parametrize("row", ["5,8\n", "north,south\n5,8\n"])
def test_a_right_hand_side_may_be_one_row(job, row):
    Path("b.csv").write_text(row)
    assert_allclose(printed(job("solve", "a.csv", "b.csv")), X)


def test_least_squares_is_announced_even_when_quiet(job):
    Path("tall.csv").write_text("1,2\n2,3\n4,1\n")
    Path("b.csv").write_text("5\n8\n6\n")
    done = job("solve", "tall.csv", "b.csv", "--quiet")
    assert "the matrix is 3 x 2, not square, so this fits least squares" in done.err
    assert_allclose(printed(done), X)
    assert job("solve", "a.csv", "a.csv", "--quiet").err == ""

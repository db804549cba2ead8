import io
from pathlib import Path

import numpy as np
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

"""No call without a bound on its time, and none that overflows a library's 32-bit sizes."""

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse

from codedinv.protocol import limits
from codedinv.protocol.errors import ClusterError, InputError
from codedinv.protocol.job import JobSpec
from codedinv.solvers import base

from support.simulation import World


def band(rng):
    offsets = range(-5, 6)
    diagonals = [rng.uniform(1, 2, 1000 - abs(offset)) + 20 * (offset == 0) for offset in offsets]
    return scipy.sparse.diags_array(diagonals, offsets=offsets)


def convection_grid(rng):
    line = scipy.sparse.diags_array([-1.5, 2.0, -0.5], offsets=[-1, 0, 1], shape=(70, 70))
    return scipy.sparse.kronsum(line, line)


@pytest.mark.parametrize("build", [band, convection_grid])
def test_shuffled_rows_are_solved(rng, build):
    a = build(rng).tocsr()
    a = a[rng.permutation(a.shape[0])]
    x, _ = World(workers=2).run("solve", a, a @ np.ones(a.shape[0]))
    assert np.abs(x - 1).max() < 1e-11


@pytest.mark.parametrize(
    "rows, stored, is_complex",
    [(12_000_000, 12_000_000, False), (6_500_000, 6_500_000, True), (10**6, 72_000_000, False)],
)
def test_what_superlu_cannot_count_is_refused_with_advice(rows, stored, is_complex):
    with pytest.raises(InputError, match=r"at most [\d,]+ .*try the solver cg"):
        JobSpec("solve", rows, rows, 1, stored, is_complex).validate()
    JobSpec("solve", rows, rows, 1, stored, is_complex, solver="cg").validate()


def test_a_worker_refuses_a_derived_matrix_that_superlu_cannot_count(monkeypatch):
    monkeypatch.setattr(limits, "_SUPERLU_ENTRIES_MAX", 3)
    with pytest.raises(ClusterError, match=r"at most 3 entries.*try the solver cg"):
        World().run("solve", scipy.sparse.eye_array(9, 5), np.ones(9))


def test_an_svd_beyond_lapack_is_an_error_with_advice(monkeypatch):
    monkeypatch.setitem(base.SVD_ORDER_MAX, False, 3)
    with pytest.raises(ClusterError, match=r"SVD.*at most 3 columns.*try the solver cg"):
        World().run("pinv", np.ones((9, 5)))


def test_lapack_can_count_the_workspace_of_the_largest_svd():
    order = base.SVD_ORDER_MAX[False]
    assert 3 * order**2 <= scipy.linalg.lapack.dgesdd_lwork(order, order)[0] < 2**31

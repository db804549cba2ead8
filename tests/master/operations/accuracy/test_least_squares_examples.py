"""Fits that normwise checks get wrong, through the public API on real daemons."""

import tracemalloc
import warnings

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse
from scipy.linalg import LinAlgWarning

from codedinv.reporting.terminal.summary import summary

from support import exact, nist
from support.matrices import gaussian, relative_error, with_singular_values
from support.simulation import World

pytestmark = pytest.mark.filterwarnings("error::scipy.linalg.LinAlgWarning")
dense_and_sparse = pytest.mark.parametrize("form", [np.array, scipy.sparse.csr_array])


def small_units(rng):
    return gaussian(rng, 40, 4) * [1, 1, 1, 1e-7], rng.standard_normal(40)


def columns_alike(rng):
    a = gaussian(rng, 40, 4)
    a[:, 1] = a[:, 0] + 1e-7 * a[:, 1]
    return a, a @ [1, 2, 3, 4]


def tiny_eigenvalues(rng):
    vectors = np.linalg.qr(gaussian(rng, 40))[0]
    a = (vectors * np.append(np.full(5, 1e-12), np.linspace(1, 2, 35))) @ vectors.T
    return (a + a.T) / 2, a @ rng.standard_normal(40)


def longley(_):
    return nist.load("Longley")[:2]


@pytest.mark.parametrize("solver", ["cg", "sd"])
@pytest.mark.parametrize("problem", [small_units, columns_alike, tiny_eigenvalues, longley])
def test_an_iteration_claims_no_digits_that_it_lacks(cluster, rng, problem, solver):
    a, b = problem(rng)
    with warnings.catch_warnings(action="ignore"):
        _, report = cluster.solve(a, b, solver=solver, rtol=1e-5, full_output=True)
    assert report.digits is None and "an iteration cannot tell" in summary(report)


@dense_and_sparse
def test_a_zero_column_does_not_cost_the_intercept(cluster, form):
    x = np.linspace(2e14, 3e14, 20)
    with warnings.catch_warnings(action="ignore"):
        found = cluster.solve(form(np.column_stack([x**0, x, 0 * x])), 5 - 2e-14 * x)
    assert np.allclose(found, [5, -2e-14, 0], rtol=1e-12, atol=0)


@dense_and_sparse
def test_a_repeated_column_shares_its_coefficient_and_leaves_the_others(cluster, rng, form):
    a = gaussian(rng, 30, 3) * [1e-6, 1e6, 1]
    found, report = cluster.solve(form(a[:, [0, 1, 2, 1]]), a @ [3e6, 4e-6, 5], full_output=True)
    assert np.allclose(found, [3e6, 2e-6, 5, 2e-6], rtol=1e-12, atol=0) and report.rank == 3


@dense_and_sparse
def test_a_column_of_rounding_noise_warns(cluster, rng, form):
    x = rng.random(30)
    a = form(np.column_stack([x**0, x, (x + 1) - 1 - x + (x * 0.1 * 10 - x)]))
    with pytest.warns(LinAlgWarning, match="negligible.*rcond"):
        cluster.solve(a, rng.random(30))
    assert np.allclose(cluster.solve(a, 1 + 2 * x, rcond=1e-12), [1, 2, 0])


@dense_and_sparse
@pytest.mark.parametrize("weight", [1, 1e10])
def test_heavy_rows_and_an_exact_fit_beside_noisy_ones(cluster, rng, form, weight):
    a = with_singular_values(rng, 40, 6, np.logspace(0, -5 if weight == 1 else -1, 6))
    b = a @ gaussian(rng, 6, 5) + gaussian(rng, 40, 5) * [0, 1, 1, 1, 1]
    a[[7, 20]] *= weight
    b[[7, 20]] *= weight
    with warnings.catch_warnings(action="ignore"):
        found = cluster.solve(form(a), b)
    wanted = exact.solve(a, b)
    ours, scipys = (np.abs(x - wanted).max(axis=0) for x in (found, scipy.linalg.lstsq(a, b)[0]))
    assert (ours <= 100 * scipys).all()


def test_the_misfit_is_reported(cluster, rng):
    a, b = gaussian(rng, 30, 3) * [1e-5, 1, 1e5], gaussian(rng, 30, 2) * [1e3, 1e4]
    x, report = cluster.solve(a, b, full_output=True)
    assert report.misfit == pytest.approx(np.linalg.norm(a @ x - b), rel=1e-12)


def test_singular_values_below_single_precision_warn(cluster, rng):
    covariance = np.cov(gaussian(rng, 32)).astype(np.float32)
    with pytest.warns(LinAlgWarning, match="below the precision of its own float32.*rcond"):
        cluster.pinv(covariance)
    assert cluster.pinv(covariance, rcond=4e-6, full_output=True)[1].rank == 31


def test_rtol_warns_where_numpy_would_cut_off(cluster):
    with pytest.warns(LinAlgWarning, match="numpy's rtol is a cut-off.*rcond=1e-06"):
        assert np.allclose(cluster.pinv(np.diag([1, 1e-9]), rtol=1e-6).diagonal(), [1, 1e9])
    assert np.allclose(cluster.pinv(np.diag([1, 1e-3]), rtol=1e-6).diagonal(), [1, 1e3])


@dense_and_sparse
@pytest.mark.parametrize("shape", [(12, 5), (5, 5), (5, 12)])
@pytest.mark.parametrize("rcond, rank", [(0.5, 1), (1e-3, 2), (1e-7, 4)])
def test_rcond_is_numpys_cut_off(cluster, rng, form, shape, rcond, rank):
    a = with_singular_values(rng, *shape, 7 * np.logspace(0, -8, 5), is_complex=rank == 2)
    b, wanted = gaussian(rng, shape[0], 3), np.linalg.pinv(a, rcond)
    x, report = cluster.pinv(form(a), rcond=rcond, full_output=True)
    assert relative_error(x, wanted) < 1e-8 and report.rank == rank
    assert relative_error(cluster.solve(form(a), b, rcond=rcond), wanted @ b) < 1e-8


@pytest.mark.parametrize("wide", [False, True])
def test_a_full_row_takes_memory_in_step_with_the_entries(rng, wide):
    """Simulated, so that the workers' arrays are traced. The Gram matrix would take 192 MB."""
    size = 4000
    a = scipy.sparse.vstack([scipy.sparse.eye_array(size), np.ones((1, size))])
    a = a.T if wide else a
    wanted = a.T @ rng.standard_normal(a.shape[0])
    tracemalloc.start()
    try:
        x, _ = World(workers=2).run("solve", a, a @ wanted)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 20e6 and relative_error(x[:, 0], wanted) < 1e-10

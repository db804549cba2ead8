"""Square matrices that normwise checks get wrong, through the public API on real daemons."""

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse

import codedinv

from support import exact, hard
from support.cases import long_after
from support.matrices import gaussian, positive_definite, relative_error

pytestmark = pytest.mark.filterwarnings("error::scipy.linalg.LinAlgWarning")


@pytest.fixture(params=["whole", "split", "sparse"])
def run(request, cluster):
    """The inverse, or with `b` the solution, and the report."""

    def run(a, b=None):
        sparse = request.param == "sparse"
        options = {"scheme": "whole" if sparse else request.param, "full_output": True}
        a = scipy.sparse.csr_array(a) if sparse else a
        return cluster.inv(a, **options) if b is None else cluster.solve(a, b, **options)

    return run


@pytest.mark.parametrize("size, columns", [(5, 1), (5, 9), (520, 70)])
def test_a_penalty_fixes_the_boundary_values(run, size, columns):
    a, factors = hard.tridiagonal(size, -1, 2, -1), np.arange(1.0, columns + 1)
    a[0, 0] = a[-1, -1] = 1e30
    x, report = run(a, np.outer(1e30 * np.eye(size)[-1], factors))
    error = np.abs(x / factors - np.linspace(0, 1, size)[:, None]).max()
    assert error < 1e-16 * size**2 and error <= 10 ** (1 - report.digits)
    assert report.digits > 10 and report.backward_error < 1e-14


@pytest.mark.parametrize("columns", [1, 40])
def test_a_diagonal_that_falls_to_1e_minus_30(run, rng, columns):
    diagonal, wanted = np.logspace(0, -30, 31), rng.uniform(1, 2, (31, columns))
    x, report = run(np.diag(diagonal), diagonal[:, None] * wanted)
    assert np.abs(x / wanted - 1).max() < 1e-14 and report.digits > 13


def test_a_chain_whose_inverse_grows_to_1e18(run):
    x, report = run(np.eye(7) - 1000 * np.eye(7, k=1))
    wanted = np.triu(1000.0 ** -np.subtract.outer(range(7), range(7)))
    assert np.allclose(x, wanted, rtol=1e-13, atol=0) and report.digits > 13


@pytest.mark.parametrize("size, decades", [(300, 6), (300, 10)])
def test_a_leontief_matrix_in_mixed_units(run, rng, size, decades):
    plain, units = hard.leontief(rng, size), rng.permutation(np.logspace(-decades, decades, size))
    x, _ = run(units[:, None] * plain / units)
    assert np.abs(x * units / units[:, None] - np.linalg.inv(plain)).max() < 1e-12
    assert x.min() >= 0


@pytest.mark.parametrize("sill", [1e-30, 1e-16, 1e-8, 1e16])
def test_kriging_weights_do_not_depend_on_the_sill(run, sill):
    def system(sill):
        a, places = 1 - np.diag(np.eye(11)[-1]), np.arange(10)
        a[:10, :10] = sill * np.exp(-np.abs(places[:, None] - places) / 3)
        return a, np.append(sill * np.exp(-np.abs(places - 4.3) / 3), 1)[:, None]

    assert np.abs(run(*system(sill))[0] - exact.solve(*system(1)))[:10].max() < 1e-14


@pytest.mark.parametrize("size", [12, 520])
def test_zeros_that_the_pattern_forces_are_exact(run, rng, size):
    flows = np.triu(rng.random((size, size)) * (rng.random((size, size)) < 4 / size), 1)
    order = np.ix_(*[rng.permutation(size)] * 2)
    wanted = scipy.linalg.solve_triangular(np.eye(size) - flows, np.eye(size))[order]
    x, _ = run((np.eye(size) - flows)[order])
    assert np.array_equal(x == 0, wanted == 0) and x.min() >= 0
    assert relative_error(x, wanted) < 1e-14
    assert np.count_nonzero(run(np.diag(rng.standard_normal(size)))[0]) == size


@pytest.mark.parametrize("size", long_after(1, [30, 520]))
def test_a_symmetric_matrix_has_an_exactly_symmetric_inverse(run, rng, size):
    g, definite = gaussian(rng, size, is_complex=True), positive_definite(rng, size)
    units = np.outer(*[hard.units(rng, size, 5)] * 2)
    for a, mirror in [
        (definite * units, np.transpose),
        (g.real + g.real.T, np.transpose),
        (g + g.T, np.transpose),
        (g + g.conj().T, lambda x: x.conj().T),
    ][:: 1 if size < 100 else 3]:
        x, _ = run(a)
        assert np.array_equal(x, mirror(x))


def test_a_boolean_matrix_with_a_repeated_entry(cluster):
    a = scipy.sparse.coo_array(([True] * 4, ([0, 0, 0, 1], [0, 0, 1, 1])))
    assert np.allclose(cluster.inv(a), [[1, -1], [0, 1]])


def convection_grid(side):
    line = scipy.sparse.diags_array([-1.3, 2, -0.7], offsets=[-1, 0, 1], shape=(side, side))
    return scipy.sparse.kronsum(line, line)


def band(size):
    values = np.random.default_rng(0).standard_normal((11, size)) + 6 * np.eye(11)[:, [5]]
    return scipy.sparse.dia_array((values, range(-5, 6)), shape=(size, size))


@pytest.mark.parametrize("a", [band(1000), convection_grid(70)], ids=["band", "grid"])
def test_shuffled_rows_of_a_sparse_matrix(cluster, rng, a):
    """SciPy's `structural_rank` never ends on these."""
    a, wanted = a.tocsr()[rng.permutation(a.shape[0])], rng.standard_normal(a.shape[0])
    assert relative_error(cluster.solve(a, a @ wanted, timeout=30), wanted) < 1e-10


def test_few_digits_always_bring_the_warning(run):
    """The balanced scaling makes this matrix well conditioned. Its solution is still sensitive."""
    a = np.eye(7) - 1000 * np.eye(7, k=1)
    with pytest.warns(scipy.linalg.LinAlgWarning, match="trust about 0 digits"):
        run(a, a @ np.linspace(1, 2, 7))


def test_the_default_code_is_the_papers_up_to_16_workers():
    a = np.diag([1.0, 2, 4])
    with codedinv.LocalCluster(workers=17, stragglers=2) as large:
        for options, code in [
            ({}, "orthonormal"),
            ({"workers": 16}, "brs"),
            ({"code": "brs"}, "brs"),
        ]:
            x, report = large.inv(a, full_output=True, **options)
            assert report.code == code and np.allclose(x @ a, np.eye(3))

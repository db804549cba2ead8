"""Accuracy of inverses and square solves, through the real plans on a simulated cluster."""

from functools import partial

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse
from hypothesis import given
from hypothesis import strategies as st

from codedinv.master.accuracy.checks.normwise import ResidualCheck
from codedinv.master.accuracy.checks.system import Equations, System
from codedinv.master.accuracy.checks.tolerances import RATIO_MAX
from codedinv.master.accuracy.scaling.quick import equilibrate_square
from codedinv.protocol.codes.decoding import RowSet
from codedinv.protocol.errors import AccuracyError, SingularError

from support.matrices import (
    U,
    gaussian,
    lapack_ratio,
    positive_definite,
    relative_error,
    with_singular_values,
)
from support.simulation import World

CODES = ["brs", "cyclic", "rateless"]


def invert(a, seed=0, workers=6, **options):
    return World(seed, workers).run("inv", a, **{"stragglers": workers // 3} | options)


@given(
    size=st.integers(1, 40),
    workers=st.integers(1, 14),
    log_condition=st.integers(0, 11),
    log_scale=st.integers(0, 12),
    is_complex=st.booleans(),
    code=st.sampled_from(CODES),
    combine=st.sampled_from(["before", "after"]),
    seed=st.integers(0, 2**32),
)
def test_the_promise_holds(
    size, workers, log_condition, log_scale, is_complex, code, combine, seed
):
    rng = np.random.default_rng(seed)
    plain = with_singular_values(rng, size, size, np.logspace(0, -log_condition, size), is_complex)
    rows, columns = 2.0 ** rng.integers(-3 * log_scale, 3 * log_scale + 1, (2, size))
    a = rows[:, None] * plain * columns
    x, report = invert(a, seed, workers, code=code, combine=combine)
    assert lapack_ratio(a, x) <= 30
    # In wild units that ratio passes almost anything. Before they were applied, it cannot.
    error_max = 100 * size * U * 10.0**log_condition
    back, wanted = columns[:, None] * x * rows, np.linalg.inv(plain)
    assert relative_error(back, wanted) <= error_max < relative_error(-back, wanted)
    assert x.dtype == a.dtype and report.replies_rejected == 0


@pytest.mark.parametrize("code", CODES)
@pytest.mark.parametrize("workers", [4, 6, 12])
def test_wild_scaling_loses_at_most_two_digits_against_numpy(rng, code, workers):
    g, (rows, columns) = gaussian(rng, 300), rng.permuted([np.logspace(-8, 8, 300)] * 2, axis=1)
    a, truth = rows[:, None] * g * columns, np.linalg.inv(g)
    ours, numpys = (
        relative_error(columns[:, None] * x * rows, truth)
        for x in (invert(a, workers=workers, code=code)[0], np.linalg.inv(a))
    )
    assert ours < min(100 * numpys, 1e-11)


@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize(
    "kind, sparse, method",
    [
        ("definite", False, "cholesky"),
        ("indefinite", False, "lu"),
        ("general", False, "lu"),
        ("definite", True, "sparse-lu"),
        ("indefinite", True, "sparse-lu"),
    ],
)
def test_auto_picks_the_factorisation(rng, kind, sparse, method, is_complex):
    a = gaussian(rng, 300, is_complex=is_complex)
    if kind == "definite":
        a = positive_definite(rng, 300, is_complex)
    elif kind == "indefinite":
        a = (a + a.conj().T) / 10
        np.fill_diagonal(a, 1)
    x, report = invert(scipy.sparse.csr_array(a) if sparse else a)
    assert report.method == method and lapack_ratio(a, x) <= 30
    assert report.replies_rejected == 0


def test_pivot_growth_falls_back_to_qr():
    growth = np.eye(90) - 0.9 * np.tril(np.ones((90, 90)), -1)
    growth[:, -1] = 1
    x, report = invert(growth.T)
    assert report.method == "qr" and lapack_ratio(growth.T, x) <= 30


SINGULAR = {
    "no exact zero pivot": [[1, 2, 1], [-2, -3, 1], [3, 5, 0]],
    "ones": np.ones((2, 2)),
    "complex": [[1, 1j], [1j, -1]],
    "zero": np.zeros((2, 2)),
    "structurally": [[1, 1, 1], [1, 0, 0], [1, 0, 0]],
    "one bad block": scipy.linalg.block_diag(np.full((2, 2), 1.9), np.eye(9)),
}


@pytest.mark.parametrize("name", SINGULAR)
@pytest.mark.parametrize("form", [np.array, scipy.sparse.csc_array])
def test_singular_on_every_run(name, form):
    a = form(SINGULAR[name])
    for seed in range(40):
        operation, world = ["inv", "solve"][seed % 2], World(seed, workers=1 + seed % 7)
        with pytest.raises(SingularError, match=r"singular.*pinv"):
            world.run(operation, a, a @ np.ones(a.shape[0]))


@pytest.mark.parametrize("sparse", [False, True])
def test_an_inverse_that_overflows_is_out_of_range(sparse):
    a = scipy.sparse.diags_array([np.ones(400), np.full(399, -8.0)], offsets=[0, 1])
    with pytest.raises(AccuracyError, match="beyond the range of double precision"):
        invert(a if sparse else a.toarray())


@pytest.mark.parametrize("factor", [1e300, 1e-300])
@pytest.mark.parametrize("form", [np.array, scipy.sparse.csc_array])
def test_extreme_magnitudes(rng, factor, form):
    for a in (gaussian(rng, 9), positive_definite(rng, 9, is_complex=True)):
        assert relative_error(invert(form(a * factor))[0] * factor, np.linalg.inv(a)) < 1e-12


def test_magnitudes_that_span_the_whole_range():
    x, _ = invert(np.array([[1e300, 1e-300], [1e300, 2e-300]]))
    assert np.allclose(x / [[2e-300, -1e-300], [-1e300, 1e300]], 1)
    with pytest.raises(AccuracyError, match="too large"):
        invert(np.eye(2) * 1e-310)


@pytest.mark.parametrize("code", CODES)
def test_each_column_of_a_solve_is_accurate_on_its_own(rng, code):
    a = with_singular_values(rng, 40, 40, np.logspace(0, -10, 40))
    b = gaussian(rng, 40, 7)
    b[:, 1], b[:, 2] = a @ np.ones(40), 0
    b *= [1e-150, 1, 1, 1e150, 1, 1, 1]
    x, report = World().run("solve", a, b, stragglers=2, code=code)
    bounds = 30 * 40 * U * np.linalg.norm(a, 1) * np.abs(x).sum(axis=0)
    assert (np.abs(a @ x - b).sum(axis=0) <= bounds).all()
    assert not x[:, 2].any()
    assert report.refinements > 0 or code == "rateless"


def test_fewer_columns_than_workers_need_fewer_replies(rng):
    _, report = World().run("solve", gaussian(rng, 9), np.ones(9), stragglers=2)
    assert report.replies_used == 1


@pytest.mark.parametrize("is_complex", [False, True])
def test_a_users_own_generator(rng, is_complex):
    a, generator = gaussian(rng, 20), gaussian(rng, 5, 3, is_complex)
    x, report = World().run("inv", a, code=generator)
    assert lapack_ratio(a, x) <= 30
    assert (report.workers, report.threshold, report.code) == (5, 3, "custom")


def test_128_workers(rng):
    a = gaussian(rng, 150)
    x, report = invert(a, workers=128, stragglers=16)
    assert lapack_ratio(a, x) <= 30 and report.threshold == 112


def test_the_final_check_sees_one_bad_entry_among_a_million(rng):
    a = gaussian(rng, 1000)
    scaling = equilibrate_square(a)
    equations = Equations(System(a, rng), None, scaling.rows, scaling.columns, -scaling.rows)
    x = np.linalg.inv(a)
    measure = partial(ResidualCheck(equations).measure, x, partial(equations.residual, x))
    assert measure(exactly=False).ratio < 1
    x[123, 456] += 1e-7 * np.abs(x).max()
    found = measure(exactly=False)
    assert found.ratio > RATIO_MAX and np.argmax(found.ratios) == 456
    assert found.ratio == pytest.approx(lapack_ratio(a, x), rel=0.01)


@pytest.mark.parametrize("operation, shape", [("inv", (9, 9)), ("pinv", (9, 5)), ("solve", (9, 5))])
def test_a_broken_decoder_gives_an_error_not_a_result(rng, monkeypatch, operation, shape):
    decode = RowSet.decode
    monkeypatch.setattr(RowSet, "decode", lambda *arguments: 1.5 * decode(*arguments))
    with pytest.raises(np.linalg.LinAlgError, match="fails its check"):
        World().run(operation, gaussian(rng, *shape), np.ones(9))


def test_a_right_hand_side_that_begins_with_many_zero_rows(rng):
    a, b = gaussian(rng, 600), gaussian(rng, 600, 9)
    b[:520] = 0
    assert relative_error(World().run("solve", a, b)[0], np.linalg.solve(a, b)) < 1e-10


def test_one_part_of_a_complex_solution_from_real_factors_may_underflow():
    f = World().factor(1e20 * np.array([[2.0, 1], [1, 1]]))
    assert np.abs(f.solve(np.array([[3e20 + 1e-300j], [2e20]])).result()[0] - 1).max() < 1e-15
    with pytest.raises(AccuracyError, match="too small"):
        f.solve(np.array([[1e-300, 1j], [0, 1]])).result()

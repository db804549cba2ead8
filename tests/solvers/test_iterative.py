import tracemalloc

import numpy as np
import pytest
from scipy.sparse import csc_array, diags_array

from codedinv.solvers.iterative.solver import IterativeSolver, NotConvergedError, Stopping

pytestmark = pytest.mark.filterwarnings("error")

methods = pytest.mark.parametrize("method", ["cg", "sd"])
dtypes = pytest.mark.parametrize("dtype", [float, complex])
storages = pytest.mark.parametrize("store", [np.ascontiguousarray, csc_array], ids=["dense", "csc"])
forms = pytest.mark.parametrize("definite", [True, False], ids=["plain", "normal"])


def gaussian(rows, columns, dtype=float, seed=0):
    rng = np.random.default_rng([seed, rows, columns])
    values = rng.standard_normal((rows, columns))
    return values + 1j * rng.standard_normal((rows, columns)) if dtype is complex else values


def with_spectrum(values, dtype=float, *, hermitian=False, shape=None):
    rows, columns = shape or (len(values), len(values))
    left = np.linalg.qr(gaussian(rows, len(values), dtype, seed=1))[0]
    right = left if hermitian else np.linalg.qr(gaussian(columns, len(values), dtype, seed=2))[0]
    return (left * values) @ right.conj().T


def make(matrix, method, tolerance=1e-10, *, rule="residual", cap=0, definite=False, lsq=False):
    stopping = Stopping(rule, tolerance, cap)
    return IterativeSolver(matrix, method, stopping, definite=definite, least_squares=lsq)


def norms(block):
    return np.linalg.norm(block, axis=0)


def worst_residual(matrix, solution, rhs):
    return max(norms(rhs - matrix @ solution) / norms(rhs))


def relative_error(actual, expected):
    return np.linalg.norm(actual - expected) / np.linalg.norm(expected)


@methods
@dtypes
@storages
@forms
def test_every_column_meets_its_own_tolerance(method, dtype, store, definite):
    matrix = with_spectrum(np.geomspace(1, 30, 40), dtype, hermitian=definite)
    rhs = gaussian(40, 7, dtype) * np.geomspace(1e-30, 1e30, 7)
    solver = make(store(matrix.copy()), method, definite=definite)
    assert solver.rcond is None
    solution = solver.solve(rhs.copy())
    assert 1e-13 < worst_residual(matrix, solution, rhs) <= 1e-10
    assert solution.flags.f_contiguous
    assert solution.dtype == rhs.dtype
    assert 0.999 / 30 <= solver.rcond <= (1.1 if method == "cg" else 3) / 30


@methods
@storages
@forms
def test_columns_stop_separately_and_zero_gives_zero(method, store, definite):
    matrix = np.diag(np.arange(1.0, 21))
    rhs = np.column_stack([np.zeros(20), np.eye(20)[3], np.ones(20)])
    solver = make(store(matrix), method, 1e-6, definite=definite)
    together = solver.solve(rhs.copy())
    slowest = solver.iterations
    alone = solver.solve(rhs[:, 1:2].copy())
    assert not together[:, 0].any()
    np.testing.assert_allclose(together[:, 1:2], alone, rtol=1e-14)
    assert 0 < solver.iterations < slowest


@methods
@dtypes
@storages
@pytest.mark.parametrize("tolerance", [1e-13, 0.0])
@pytest.mark.parametrize("shape, rank", [((40, 15), 15), ((15, 40), 15), ((30, 25), 9)])
def test_least_squares_gives_the_minimum_norm_solution(
    method, dtype, store, tolerance, shape, rank
):
    matrix = with_spectrum(np.geomspace(1, 10, rank), dtype, shape=shape)
    rhs = gaussian(shape[0], 4, dtype)
    solution = make(store(matrix), method, tolerance, lsq=True).solve(rhs.copy())
    assert relative_error(solution, np.linalg.pinv(matrix, rcond=1e-10) @ rhs) < 1e-10


@methods
def test_least_squares_ignores_the_definite_hint_and_what_is_outside_the_range(method):
    matrix = with_spectrum(np.arange(1.0, 6), hermitian=True, shape=(12, 12))
    pseudoinverse = np.linalg.pinv(matrix, rcond=1e-10)
    solver = make(matrix, method, 1e-13, definite=True, lsq=True)
    assert relative_error(solver.solve(np.eye(12)), pseudoinverse) < 1e-10
    assert abs(solver.solve(np.eye(12) - matrix @ pseudoinverse)).max() < 1e-13


@methods
@dtypes
def test_a_wrong_definite_hint_falls_back_to_least_squares(method, dtype):
    matrix = with_spectrum(np.r_[-1, np.linspace(2, 8, 29)], dtype, hermitian=True)
    assert matrix.diagonal().real.min() > 0
    rhs = np.eye(30, dtype=dtype)
    solver = make(matrix, method, definite=True)
    assert worst_residual(matrix, solver.solve(rhs.copy()), rhs) <= 1e-10
    assert 0.999 / 8 <= solver.rcond <= 3 / 8


@methods
def test_the_plain_form_does_not_square_the_condition_number(method):
    matrix = with_spectrum(np.geomspace(1, 100, 60), hermitian=True)
    plain, normal = make(matrix, method, definite=True), make(matrix, method)
    for solver in plain, normal:
        solver.solve(gaussian(60, 2))
    assert 2 * plain.iterations < normal.iterations


@methods
@forms
@pytest.mark.parametrize("rule", ["residual", "gradient", "step"])
def test_a_tolerance_below_rounding_returns_the_best_answer(method, definite, rule):
    matrix = with_spectrum(np.geomspace(1, 50, 20), hermitian=definite)
    rhs = gaussian(20, 3)
    solution = make(matrix, method, 0.0, rule=rule, definite=definite).solve(rhs.copy())
    assert worst_residual(matrix, solution, rhs) < 1e-13


def test_a_drifted_recurrence_is_restarted_from_the_true_residual():
    matrix = with_spectrum(np.geomspace(1, 1e6, 60), hermitian=True)
    rhs = gaussian(60, 8)
    direct = worst_residual(matrix, np.linalg.solve(matrix, rhs), rhs)
    solution = make(matrix, "cg", 1e-15, definite=True).solve(rhs.copy())
    assert worst_residual(matrix, solution, rhs) < 2 * direct


@methods
@dtypes
@forms
@pytest.mark.parametrize(
    "matrix_scale, rhs_scale", [(1e300, 1e300), (1e-300, 1e-300), (1e-150, 1e150), (1e18, 1e-200)]
)
def test_extreme_scales_neither_overflow_nor_underflow(
    method, dtype, definite, matrix_scale, rhs_scale
):
    matrix = with_spectrum(np.linspace(1, 4, 10), dtype, hermitian=definite)
    rhs = gaussian(10, 2, dtype)
    solution = make(matrix * matrix_scale, method, definite=definite).solve(rhs * rhs_scale)
    assert worst_residual(matrix, solution * (matrix_scale / rhs_scale), rhs) <= 1.01e-10


def test_a_solution_beyond_the_range_of_doubles_is_an_error():
    with pytest.raises(NotConvergedError):
        make(np.eye(3) * 1e-300, "cg").solve(np.full((3, 1), 1e300))


@methods
@storages
@forms
@pytest.mark.parametrize("rank", [0, 1, 29])
def test_a_singular_matrix_fails_early_with_its_residual(method, store, definite, rank):
    matrix = with_spectrum(np.linspace(1, 5, rank), hermitian=definite, shape=(30, 30))
    with pytest.raises(NotConvergedError, match="relative residual") as failure:
        make(store(matrix), method, definite=definite).solve(np.eye(30))
    unreachable = max(norms(np.eye(30) - matrix @ np.linalg.pinv(matrix, rcond=1e-10)))
    assert 0.999 * unreachable <= failure.value.residual < np.inf
    assert failure.value.iterations < 20_000


@methods
def test_hopeless_progress_fails_long_before_the_cap(method):
    matrix = with_spectrum(np.geomspace(1, 1e-13, 100))
    with pytest.raises(NotConvergedError) as failure:
        make(matrix, method, cap=200_000).solve(gaussian(100, 1))
    assert failure.value.iterations < 20_000


@methods
@pytest.mark.parametrize("rule", ["residual", "gradient", "step"])
def test_the_cap_is_an_error(method, rule):
    with pytest.raises(NotConvergedError) as failure:
        make(gaussian(30, 30), method, rule=rule, cap=5).solve(np.eye(30))
    assert failure.value.iterations == 5
    assert 1e-3 < failure.value.residual < 1


@methods
@forms
@pytest.mark.parametrize("scale", [1.0, 1e30])
def test_the_gradient_rule_is_absolute(method, definite, scale):
    matrix = scale * with_spectrum(np.linspace(5, 50, 30), hermitian=definite)
    rhs = 1000 * gaussian(30, 6)
    solver = make(matrix, method, 1e-3 * scale, rule="gradient", definite=definite)
    gradients = norms(2 * matrix.T @ (matrix @ solver.solve(rhs.copy()) - rhs))
    assert (5e-4 if method == "sd" else 1e-6) * scale < gradients.max() <= 1e-3 * scale


@pytest.mark.parametrize("scale", [1.0, 2.0**100])
def test_the_step_rule_stops_at_the_first_short_step(scale):
    # On the identity each step of steepest descent covers 0.9 of the way: 900, 90, 9, 0.9.
    solver = make(scale * np.eye(1), "sd", 1 / scale, rule="step")
    assert solver.solve(np.array([[1000.0]])).item() * scale == pytest.approx(999.9)
    assert solver.iterations == 4


def test_the_papers_step_rule_stops_cg_before_any_digit_is_right():
    matrix = 50 * gaussian(100, 100)
    inverse = np.linalg.inv(matrix)
    on_step, on_residual = make(matrix, "cg", 1e-3, rule="step"), make(matrix, "cg", 1e-10)
    assert relative_error(on_step.solve(np.eye(100)), inverse) > 0.95
    assert on_step.iterations <= 3
    assert relative_error(on_residual.solve(np.eye(100)), inverse) < 1e-9


def test_steepest_descent_finishes_the_papers_experiment():
    matrix = 50 * gaussian(100, 100)
    solution = make(matrix, "sd").solve(np.eye(100, 4))
    assert relative_error(solution, np.linalg.inv(matrix)[:, :4]) < 1e-8


def test_a_large_sparse_block_is_solved_in_panels_of_bounded_memory():
    order = 5000
    matrix = csc_array(diags_array([-1.0, 6.0, -1.0], offsets=[-1, 0, 1], shape=(order, order)))
    rhs = gaussian(order, 200)
    given = rhs.copy()
    tracemalloc.start()
    solution = make(matrix, "cg", definite=True).solve(given)
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert worst_residual(matrix, solution, rhs) <= 1e-10
    assert peak_bytes < 3 * rhs.nbytes


@dtypes
def test_a_dense_matrix_is_neither_copied_nor_changed(dtype):
    matrix = gaussian(400, 400, dtype) + 200 * np.eye(400)
    matrix.flags.writeable = False
    tracemalloc.start()
    make(matrix, "cg").solve(gaussian(400, 2, dtype))
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak_bytes < matrix.nbytes / 4


@pytest.mark.parametrize(
    "settings",
    [{"method": "lu"}, {"rule": "never"}, {"tolerance": -1.0}, {"tolerance": np.nan}, {"cap": -1}],
)
def test_bad_settings_are_refused(settings):
    with pytest.raises(ValueError, match=str(*settings.values())):
        make(np.eye(2), **{"method": "cg", **settings})

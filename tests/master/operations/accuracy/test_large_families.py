"""Hard families above the order up to which the master measures and polishes every column."""

import numpy as np
import pytest

from support import exact, hard, large
from support.cases import long_after
from support.simulation import World

SPLIT = {"stragglers": 2, "scheme": "split"}


def hold_to_the_promise(question, x, report):
    question.assert_accurate(x)
    question.assert_honest(x, report.digits)
    assert report.replies_rejected == 0


def name_of(value):
    return getattr(value, "__name__", None)


@pytest.mark.parametrize(
    "family, seed",
    long_after(2, [(large.mixed_units, 1004), *zip(large.FAMILIES, range(9), strict=True)]),
    ids=name_of,
)
def test_the_split_scheme_alone(no_fallback, family, seed):
    matrix = large.Matrix.draw(family, seed)
    inverse, world = large.Question(matrix), World(seed)
    hold_to_the_promise(inverse, *world.run("inv", matrix.a, **SPLIT))
    hold_to_the_promise(large.Diagonal(inverse), *world.run("inv_diagonal", matrix.a, **SPLIT))
    hold_to_the_promise(large.Determinant(matrix), *world.run("slogdet", matrix.a, **SPLIT))
    solve = large.Question(matrix, matrix.right_hand_sides([100, 7, 1][seed % 4 % 3]))
    hold_to_the_promise(solve, *world.run("solve", matrix.a, solve.b, **SPLIT))


@pytest.mark.parametrize(
    "family, seed", long_after(1, zip(large.FAMILIES, range(10, 19), strict=True)), ids=name_of
)
def test_a_kept_factorization(family, seed):
    matrix = large.Matrix.draw(family, seed)
    f = World(seed).factor(matrix.a, stragglers=2, scheme="split" if seed % 4 else "whole")
    for trans, asked, columns in [("H", matrix.adjoint(), 100), ("N", matrix, 7)]:
        solve = large.Question(asked, asked.right_hand_sides(columns))
        hold_to_the_promise(solve, *f.solve(solve.b, trans).result())


def test_a_few_drowned_columns_are_found_among_many_sound_ones(rng):
    """They are accurate in the user's units, so the estimate of the error misses them."""
    a, b = hard.tridiagonal(520, -1, 4, -1), rng.standard_normal((520, 200))
    b[260:, :3] = 0
    for seed in range(3):
        x, _ = World(seed).run("solve", a, b, **SPLIT)
        assert (np.abs(a @ x - b) / (np.abs(a) @ np.abs(x) + np.abs(b))).max() < 1e-13


def test_a_residual_of_one_sign_is_not_taken_for_rounding():
    a, factors = hard.tridiagonal(520, -1, 2, -1), np.arange(1.0, 71)
    a[0, 0] = a[-1, -1] = 1e30
    for seed in (123, 371, 457):
        x, report = World(seed).run("solve", a, np.outer(a[-1] == 1e30, 1e30 * factors), **SPLIT)
        assert np.abs(x / factors - np.linspace(0, 1, 520)[:, None]).max() < 1e-12
        assert report.digits > 10


@pytest.mark.parametrize("family", large.FAMILIES, ids=name_of)
def test_the_references_agree_with_the_exact_answers(family):
    for seed in range(3):
        matrix = large.Matrix.draw(family, seed, 15)
        solve = large.Question(matrix, matrix.right_hand_sides(7))
        assert solve.digits(exact.solve(matrix.a, solve.b)).min() > 15.3
        logarithm = large.Determinant(matrix).truth[1].real
        assert logarithm == pytest.approx(exact.log_abs_determinant(matrix.a), 1e-15, 1e-12)


def test_each_assertion_fails_on_a_wrong_result():
    matrix = large.Matrix.draw(large.graded, 1, 40)
    inverse, right = large.Question(matrix), exact.solve(matrix.a, np.eye(40))
    determinant = large.Determinant(matrix)
    for question, x in [
        (inverse, right),
        (large.Diagonal(inverse), right.diagonal()),
        (determinant, determinant.truth),
    ]:
        question.assert_accurate(x)
        question.assert_honest(x, 12)
        for wrong in (-x, 0 * x, np.nan * x, x * (1 + 1e-9)):
            with pytest.raises(AssertionError, match="behind"):
                question.assert_accurate(wrong)
        with pytest.raises(AssertionError, match="claims"):
            question.assert_honest(x * (1 + 1e-6), 7.1)
    unseen = right.copy()
    unseen[np.argmax(matrix.columns)] *= 1 + 1e-9  # the row that is smallest in the user's units
    assert inverse.digits(unseen)[0] > 15
    with pytest.raises(AssertionError, match="behind"):
        inverse.assert_accurate(unseen)

"""The componentwise test on large inverses: which entries it follows, and with which products."""

import numpy as np
import pytest
import scipy.sparse

from codedinv.master.accuracy.checks import entrywise
from codedinv.master.accuracy.checks.entrywise import Floor, residual_and_sizes
from codedinv.master.accuracy.checks.system import Equations, System

from support import hard
from support.matrices import U, gaussian


def backward_errors(*arguments):
    return entrywise.backward_errors(*residual_and_sizes(*arguments))


def inverse_equations(a, rng, column_exponents=None):
    zeros = np.zeros(len(a), dtype=np.int64)
    exponents = zeros if column_exponents is None else column_exponents
    return Equations(System(a, rng), None, zeros, exponents, zeros)


def banded(rng, size, diagonals):
    return np.triu(np.tril(gaussian(rng, size), diagonals - 1)) / 4 + np.eye(size)


@pytest.mark.parametrize("order", ["C", "F"])
@pytest.mark.parametrize("factor", [1, 1 + 2j])
def test_a_dense_matrix_of_mostly_zeros_is_multiplied_as_a_sparse_one(rng, order, factor):
    a = np.array(factor * banded(rng, 600, 3), order=order)
    equations, columns, x = inverse_equations(a, rng), np.arange(40), gaussian(rng, 600, 40)
    assert scipy.sparse.issparse(equations.system.for_product(len(columns)))
    rhs = np.eye(600, 40)
    expected = (np.abs(rhs - a @ x) / (np.abs(a) @ np.abs(x) + rhs)).max(axis=0)
    np.testing.assert_allclose(backward_errors(equations, x, columns), expected, rtol=1e-12)
    np.testing.assert_allclose(equations.residual(x, columns), rhs - a @ x, atol=1e-12)


@pytest.mark.parametrize(
    "diagonals, panel_columns, columns",
    [(20, 256, 40), (3, 16, 40), (3, 256, 1)],
    ids=["too full", "too little memory", "too few columns"],
)
def test_no_sparse_copy_is_made_where_it_would_not_pay(rng, diagonals, panel_columns, columns):
    a = banded(rng, 600, diagonals)
    assert System(a, rng, panel_columns).for_product(columns) is a


@pytest.mark.parametrize("seed", range(10))
def test_what_the_floor_lets_pass_is_negligible_in_the_users_units(seed):
    rng = np.random.default_rng(seed)
    a, exponents = banded(rng, 60, 2), rng.integers(-40, 40, 60)
    x, users = np.linalg.inv(a), np.exp2(exponents)[:, None]
    floor = Floor(inverse_equations(a, rng, exponents), x, 30).under(x)
    worst_change = (users * (np.abs(x) @ floor)).max(axis=0) / np.abs(users * x).max(axis=0)
    assert 2.0**-30 / 60 <= worst_change.max() <= 2.0**-30


def test_the_floor_excuses_a_lost_entry_only_if_it_is_tiny_in_the_users_units(rng):
    a, last = hard.tridiagonal(200, 0, 1, -0.25), np.array([199])
    x = np.linalg.inv(a)
    lossy = x[:, last]
    lossy[0] = 0

    def error(first_exponent):
        equations = inverse_equations(a, rng, first_exponent * (np.arange(200) == 0))
        return backward_errors(equations, lossy, last, Floor(equations, x, 64))[0]

    assert backward_errors(inverse_equations(a, rng), lossy, last)[0] == 1
    assert error(0) <= U and error(400) > 0.5 and error(2000) > 0.5

"""The routines take raw addresses, so every layout is tried, with guards around each block."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from codedinv.protocol.split.in_place import solve_triangular, subtract_product

from support.matrices import gaussian

sizes, orders = st.integers(1, 6), st.tuples(*[st.sampled_from("CF")] * 3)


def block_within(rng, rows, columns, order, is_complex):
    whole = np.array(gaussian(rng, rows + 3, columns + 2, is_complex), order=order)
    return whole, (slice(2, 2 + rows), slice(1, 1 + columns))


@given(sizes, sizes, sizes, orders, st.booleans())
def test_a_product_changes_only_its_block(rows, inner, columns, orders, is_complex):
    rng = np.random.default_rng(rows)
    shapes = [(rows, columns), (rows, inner), (inner, columns)]
    (whole, place), *factors = (
        block_within(rng, *shape, order, is_complex)
        for shape, order in zip(shapes, orders, strict=True)
    )
    left, right = (matrix[block] for matrix, block in factors)
    wanted = whole.copy()
    wanted[place] -= left @ right
    subtract_product(whole[place], left, right)
    assert np.allclose(whole, wanted)


@given(sizes, sizes, orders, st.booleans(), st.booleans(), st.booleans())
def test_a_triangular_solve_changes_only_its_block(rows, columns, orders, is_complex, lower, unit):
    rng = np.random.default_rng(columns)
    whole, place = block_within(rng, rows, columns, orders[0], is_complex)
    holder, corner = block_within(rng, rows, rows, orders[1], is_complex)
    triangle = (np.tril if lower else np.triu)(holder[corner])
    if unit:
        np.fill_diagonal(triangle, 1)
    wanted = whole.copy()
    wanted[place] = np.linalg.solve(triangle, whole[place])
    solve_triangular(holder[corner], whole[place], lower=lower, unit=unit)
    assert np.allclose(whole, wanted)


@pytest.mark.parametrize(
    "left",
    [np.ones((4, 3)), np.ones((4, 4), complex), np.ones((8, 8))[::2, ::2], np.ones((4, 4))[::-1]],
)
def test_what_blas_would_misread_is_refused(left):
    with pytest.raises(ValueError, match="cannot"):
        subtract_product(np.ones((4, 4)), left, np.ones((4, 4)))

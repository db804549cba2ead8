from fractions import Fraction

import numpy as np
import pytest
import scipy.sparse

from codedinv.protocol.precise import precise_residual

from support.matrices import U, gaussian

fractions = np.frompyfunc(Fraction, 1, 1)


@pytest.mark.parametrize("form", [np.array, np.asfortranarray, scipy.sparse.csc_array])
@pytest.mark.parametrize("is_complex", [False, True])
def test_it_finds_the_rounding_of_a_product_to_five_digits(rng, form, is_complex):
    a = np.logspace(-20, 20, 9)[:, None] * (3 + gaussian(rng, 9, 200, is_complex))
    x = (3 + gaussian(rng, 200, 3, is_complex)) * [1e-30, 1, 1e30]
    b = a @ x
    (a1, a2), (x1, x2), (b1, b2) = ((fractions(m.real), fractions(m.imag)) for m in (a, x, b))
    exact = (b1 - a1 @ x1 + a2 @ x2).astype(float) + 1j * (b2 - a1 @ x2 - a2 @ x1).astype(float)
    bound = 1e-5 * U * np.abs(a) @ np.abs(x)
    assert (np.abs(precise_residual(form(a), x, b) - exact) <= bound).all()
    assert not (np.abs(b - a @ x - exact) <= bound).all()

"""The sparse normal equations on ill-conditioned matrices."""

import numpy as np
import pytest
import scipy.sparse

from codedinv.solvers.least_squares.sparse_normal import SparseNormal

from support.matrices import gaussian


@pytest.mark.parametrize("factor", [1, 1 + 2j])
def test_a_pseudoinverse_is_a_left_inverse_despite_the_squared_condition(rng, factor):
    left, right = np.linalg.qr(gaussian(rng, 90, 30))[0], np.linalg.qr(gaussian(rng, 30))[0]
    a = factor * (left * np.logspace(0, -4.5, 30)) @ right
    identity = scipy.sparse.eye_array(90, format="csc")
    x = SparseNormal(scipy.sparse.csc_array(a)).closest(identity)
    assert np.abs(x @ a - np.eye(30)).max() < 1e-10

import numpy as np
import scipy.sparse
from hypothesis import given
from hypothesis import strategies as st

from codedinv.protocol.patterns import perfect_matching


@given(st.integers(1, 12), st.floats(0.1, 0.6), st.integers(0, 2**32))
def test_a_matching_exists_just_when_random_values_are_invertible(size, density, seed):
    rng = np.random.default_rng(seed)
    a = rng.uniform(1, 2, (size, size)) * (rng.random((size, size)) < density)
    pattern = scipy.sparse.csr_array(a)
    matching = perfect_matching(pattern.indices, pattern.indptr)
    assert (matching is not None) == (np.linalg.matrix_rank(a) == size)
    if matching is not None:
        assert sorted(matching) == list(range(size)) and a[np.arange(size), matching].all()

import math
from itertools import combinations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from codedinv.protocol.codes.blocks import combine, combined_identity
from codedinv.protocol.codes.decoding import AMPLIFICATION_MAX, RowSet
from codedinv.protocol.codes.generators import balanced_reed_solomon, cyclic, on_root, require_mds

from support.cases import long_after
from support.matrices import gaussian, relative_error

CODES = [balanced_reed_solomon, cyclic]
sizes = st.integers(1, 48).flatmap(lambda n: st.tuples(st.just(n), st.integers(1, n)))


def round_trip(rows, matrix):
    row_set = RowSet(list(rows), rows.shape[1])
    decoded = row_set.decode([combine(matrix, row) for row in rows], matrix.shape[1])
    return row_set, relative_error(decoded, matrix)


@pytest.mark.parametrize("code", CODES)
@pytest.mark.parametrize("n", long_after(10, range(1, 13)))
def test_every_subset_decodes_up_to_twelve_workers(code, n, rng):
    matrix = gaussian(rng, 2, 13)
    for k in range(1, n + 1):
        for subset in combinations(range(n), k):
            row_set, error = round_trip(code(n, k)[list(subset)], matrix)
            assert row_set.determined and error < 1e-12, (k, subset)


@pytest.mark.parametrize("code", CODES)
@pytest.mark.parametrize(
    "n, k", [(16, 12), (32, 24), (61, 50), (64, 32), (128, 1), (128, 112), (128, 127), (128, 128)]
)
def test_sampled_subsets_decode_as_well_as_their_conditioning_allows(code, n, k, rng):
    matrix = gaussian(rng, 2, 131, is_complex=True)
    for _ in range(5):
        row_set, error = round_trip(code(n, k)[rng.permutation(n)[:k]], matrix)
        assert error < 1e-14 * row_set.amplification
        assert error < 1e-4


@given(sizes)
def test_balanced_code_is_real_sparsest_and_balanced(size):
    n, k = size
    generator = balanced_reed_solomon(n, k)
    assert generator.dtype == float and generator.shape == (n, k)
    assert set(np.count_nonzero(generator, axis=0)) == {n - k + 1}
    assert np.ptp(np.count_nonzero(generator, axis=1)) <= 1
    assert np.linalg.cond(generator) < 1e3


@given(sizes)
def test_cyclic_code_is_a_band_of_shifts(size):
    n, k = size
    offsets = np.arange(n)[:, None] - np.arange(k)
    assert np.array_equal(cyclic(n, k) != 0, (offsets >= 0) & (offsets <= n - k))


def test_the_papers_mask_repeats_columns_where_ours_does_not():
    n, k = 6, 4
    papers_starts = tuple(j * (n - k + 1) % n for j in range(k))
    assert np.linalg.matrix_rank(on_root(n, papers_starts, 1)) < k
    assert np.linalg.matrix_rank(balanced_reed_solomon(n, k)) == k


def test_the_papers_example_has_rank_three():
    points = np.exp(2j * np.pi * np.arange(9) / 9)
    zeros = [(6 * j + np.arange(6, 9)) % 9 for j in range(6)]
    example = np.column_stack([np.subtract.outer(points, points[z]).prod(axis=1) for z in zeros])
    assert np.linalg.matrix_rank(example) == 3


def test_the_real_form_is_the_complex_code_up_to_phases():
    n, k, root = 11, 7, 3
    starts = tuple(j * n // k for j in range(k))
    points = np.exp(2j * np.pi * root * np.arange(n) / n)
    zeros = [(start + np.arange(n - k + 1, n)) % n for start in starts]
    code = np.column_stack([np.subtract.outer(points, points[z]).prod(axis=1) for z in zeros])
    code /= np.linalg.norm(code, axis=0)
    code /= np.linalg.norm(code, axis=1, keepdims=True)
    real = on_root(n, starts, root)
    assert np.allclose(np.abs(code), np.abs(real))
    assert math.isclose(np.linalg.cond(code[2:9]), np.linalg.cond(real[2:9]))


def test_choosing_the_root_matters():
    starts = tuple(j * 32 // 24 for j in range(24))
    neighbouring = np.linalg.cond(on_root(32, starts, 1))
    assert np.linalg.cond(balanced_reed_solomon(32, 24)) < neighbouring / 20


def test_plain_rows_mend_a_badly_conditioned_set(rng):
    rows = list(balanced_reed_solomon(128, 64)[rng.permutation(128)[:64]])
    assert RowSet(rows, 64).amplification > AMPLIFICATION_MAX
    while not (row_set := RowSet(rows, 64)).determined:
        rows.append(np.eye(64)[row_set.most_useful(np.eye(64))])
    assert len(rows) < 80
    assert round_trip(np.array(rows), gaussian(rng, 3, 200))[1] < 1e-11


@given(st.integers(1, 30), st.lists(st.sampled_from([0.0, 0.5, -2.0]), min_size=1, max_size=9))
def test_the_sparse_identity_matches_the_dense_one(size, coefficients):
    row = np.array(coefficients)
    assert np.array_equal(combined_identity(size, row).toarray(), combine(np.eye(size), row))


@pytest.mark.parametrize("n, k", [(6, 4), (40, 25)])
@pytest.mark.parametrize("flaw", ["repeated row", "zero row", "thin column"])
def test_a_generator_that_is_not_mds_is_refused(n, k, flaw, rng):
    generator = gaussian(rng, n, k)
    assert require_mds(generator).shape == (n, k)
    if flaw == "thin column":
        generator[:k, 2] = 0
    else:
        generator[-1] = generator[1] * (-3 if flaw == "repeated row" else 0)
    with pytest.raises(ValueError, match="not MDS"):
        require_mds(generator)

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from codedinv.protocol.codes.blocks import combine
from codedinv.protocol.codes.decoding import RowSet
from codedinv.protocol.codes.polynomial import PolynomialCode

from support.matrices import gaussian, relative_error

sizes = st.integers(1, 16).flatmap(lambda n: st.tuples(st.just(n), st.integers(1, n)))


def decode_from_any(generator, replies, rng):
    chosen = rng.permutation(len(generator))[: generator.shape[1]]
    rows = RowSet(list(generator[chosen]), generator.shape[1])
    return rows.decode([replies[i] for i in chosen], replies[0].shape[1] * len(chosen))


@given(sizes, st.integers(1, 20), st.integers(1, 9), st.booleans(), st.integers(0, 2**32))
def test_one_share_serves_both_products(size, rows, columns, is_complex, seed):
    rng, (n, k) = np.random.default_rng(seed), size
    a, c = gaussian(rng, rows, columns, is_complex), gaussian(rng, columns, columns, is_complex)
    code = PolynomialCode.fit(n, k, a.shape)
    assert max(code.gram_generator().shape[1], code.product_generator().shape[1]) <= k
    shares = [combine(a.T, row).T for row in code.left()]
    grams = [share.conj().T @ share for share in shares]
    products = [share @ combine(c, row) for share, row in zip(shares, code.right(), strict=True)]
    gram = code.gram_from(decode_from_any(code.gram_generator(), grams, rng))
    product = code.product_from(decode_from_any(code.product_generator(), products, rng), a.shape)
    assert relative_error(gram, a.conj().T @ a) < 1e-10
    assert relative_error(product, a @ c) < 1e-10


def test_all_rows_together_are_perfectly_conditioned():
    code = PolynomialCode.fit(128, 112, (10_000, 500))
    for generator in (code.gram_generator(), code.product_generator()):
        assert np.linalg.cond(generator) < 1 + 1e-9

from math import comb
from random import Random

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from codedinv.protocol.codes.lagrange import BLOCKS_MAX, Secret, decode_in_place, encode


@given(st.integers(1, 128), st.integers(0, 70_000), st.booleans(), st.integers(0, 2**32))
def test_every_bit_pattern_comes_back_and_takes_no_more_space(blocks, count, is_complex, seed):
    dtype = np.dtype(complex if is_complex else float)
    values = np.frombuffer(np.random.default_rng(seed).bytes(count * dtype.itemsize), dtype)
    secret = Secret.draw(blocks, Random(seed))
    coefficients = encode(values, secret)
    assert coefficients.nbytes < values.nbytes + 8 * BLOCKS_MAX
    unsealed = Secret.from_bytes(secret.to_bytes())
    decoded = decode_in_place(coefficients, unsealed, count, is_complex=is_complex)
    assert decoded.dtype == dtype and decoded.tobytes() == values.tobytes()


def evaluate(coefficients, point):
    rows = coefficients.view(np.uint64).astype(object)
    return sum(comb(point, order) * row for order, row in enumerate(rows)) % 2**64


def test_it_is_the_papers_polynomial(rng):
    blocks, secret = rng.standard_normal((5, 7)), Secret.draw(5, Random(1))
    coefficients = encode(blocks, secret)
    for block, point, inverse in zip(blocks, secret.points, secret.inverse_etas, strict=True):
        assert list(evaluate(coefficients, point) * inverse % 2**64) == list(block.view(np.uint64))


def test_one_known_entry_gives_away_its_block(rng):
    """Which is why confidentiality comes from the channel."""
    block = rng.standard_normal(7)
    block[0] = 1 / 3
    value = evaluate(encode(block, Secret.draw(1, Random(1))), 0)
    words = block.view(np.uint64).tolist()
    assert list(value * words[0] * pow(value[0], -1, 2**64) % 2**64) == words


ODD, EVEN = (1).to_bytes(8, "little"), (2).to_bytes(8, "little")


@pytest.mark.parametrize("data", [b"", b"\0", b"\0" + EVEN, b"\1" + ODD, b"\0\0" + ODD + ODD])
def test_a_malformed_secret_is_refused(data):
    with pytest.raises(ValueError, match="malformed"):
        Secret.from_bytes(data)

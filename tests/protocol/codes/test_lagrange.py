from random import Random

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from codedinv.protocol.arrays import EPS
from codedinv.protocol.codes.lagrange import Secret, decode_in_place, encode

from support.matrices import gaussian, relative_error


@given(st.integers(1, 128), st.integers(1, 40), st.booleans(), st.integers(0, 2**32))
def test_round_trip_costs_a_few_roundings_and_no_space(blocks, size, is_complex, seed):
    matrix = gaussian(np.random.default_rng(seed), size, is_complex=is_complex)
    secret = Secret.draw(blocks, Random(seed))
    coefficients = encode(matrix, secret)
    assert coefficients.nbytes < matrix.nbytes + 16 * blocks
    unsealed = Secret.from_bytes(secret.to_bytes())
    decoded = decode_in_place(coefficients, unsealed, matrix.size, is_complex=is_complex)
    assert decoded.dtype == matrix.dtype
    assert relative_error(decoded, matrix.ravel()) < 4 * EPS


def test_it_is_the_papers_polynomial(rng):
    blocks = gaussian(rng, 5, 7, is_complex=True)
    secret = Secret.draw(5, Random(1))
    points = np.exp(2j * np.pi * np.array(secret.order) / 5)
    values = np.vander(points, increasing=True) @ encode(blocks, secret)
    assert np.allclose(values * secret.inverse_etas(), blocks)


def test_anyone_can_read_the_blocks_up_to_order_and_phase(rng):
    """Which is why confidentiality comes from the channel."""
    blocks = gaussian(rng, 5, 7, is_complex=True)
    values = np.fft.ifft(encode(blocks, Secret.draw(5, Random(1))), axis=0) * 5
    assert np.allclose(np.sort(np.abs(values), axis=0), np.sort(np.abs(blocks), axis=0))


@pytest.mark.parametrize("data", [b"", b"\x00", b"\x02\x00\x00\x01\x01", b"\x02\x00\x01\x01"])
def test_a_malformed_secret_is_refused(data):
    with pytest.raises(ValueError, match="malformed"):
        Secret.from_bytes(data)

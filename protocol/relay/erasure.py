"""A Reed-Solomon code over GF(256): piece j holds the values of polynomials at the point j.

A row of bytes is read as eight planes, each with one bit of all its symbols. Products are then XORs
of whole planes, which NumPy does at the speed of the cache, so no compiled library is needed.
"""

from collections.abc import Iterator, Mapping

import numpy as np

from codedinv.protocol.arrays import Array

PLANES = 8
_MODULUS = 0b1_0001_1101  # x^8 + x^4 + x^3 + x^2 + 1, modulo which x generates the field


def _powers() -> Iterator[int]:
    power = 1
    for _ in range(255):
        yield power
        power = min(power << 1, power << 1 ^ _MODULUS)


_POWERS = np.array(list(_powers()))
_LOGS = np.zeros(256, int)
_LOGS[_POWERS] = range(255)


def interpolate(known: Mapping[int, Array], point: int) -> Iterator[Array]:
    """The rows of the piece at a new point. A row's length is a multiple of `PLANES`."""
    points = np.array(list(known))
    # Lagrange's weights. To subtract is to XOR, and _LOGS[0] = 0 leaves out a point's own factor.
    above, below = _LOGS[points ^ point], _LOGS[points ^ points[:, None]]
    weights = _POWERS[(above.sum() - above - below.sum(axis=1)) % 255].tolist()
    for rows in zip(*known.values(), strict=True):
        yield _weighted_sum(weights, rows)


def _weighted_sum(weights: list[int], rows: tuple[Array, ...]) -> Array:
    total = np.zeros((2 * PLANES - 1, len(rows[0]) // PLANES), np.uint8)
    shifted = [total[bit : bit + PLANES].reshape(-1) for bit in range(PLANES)]
    for weight, row in zip(weights, rows, strict=True):
        for bit, planes in enumerate(shifted):
            if weight >> bit & 1:
                planes ^= row
    for bit in reversed(range(PLANES - 1)):  # x^8 is 1 + x^2 + x^3 + x^4
        total[bit] ^= total[bit + PLANES]
        total[bit + 2 : bit + 5] ^= total[bit + PLANES]
    return shifted[0]

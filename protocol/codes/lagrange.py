"""The Lagrange polynomial f(x) that carries a matrix to the workers, exact to the bit.

The stored doubles are read as 64-bit words and cut into k blocks A_j, and all arithmetic is
modulo 2^64. f(beta_j) = eta_j A_j, where the points beta_j are 0 to k - 1 in a secret order and
each eta_j is a secret odd number, so that it has an inverse. f(x) travels in Newton's form,
f(x) = sum_m binomial(x, m) c_m: its coefficients c_m are the forward differences of its values,
which need no division and take no more space than the matrix.
"""

import struct
from collections.abc import Callable
from dataclasses import dataclass
from random import Random
from typing import Self

import numpy as np

from codedinv.protocol.arrays import Array, panels

BLOCKS_MAX = 8
"""Differences cost k / 2 subtractions a word, and the secret must fit one RSA message."""

_MODULUS = 1 << 64


@dataclass(frozen=True, repr=False)
class Secret:
    points: tuple[int, ...]
    inverse_etas: tuple[int, ...]

    @classmethod
    def draw(cls, blocks: int, random: Random) -> Self:
        blocks = min(blocks, BLOCKS_MAX)
        points = random.sample(range(blocks), blocks)
        return cls(tuple(points), tuple(random.getrandbits(64) | 1 for _ in points))

    def to_bytes(self) -> bytes:
        return struct.pack(_layout(len(self.points)), *self.points, *self.inverse_etas)

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        blocks, rest = divmod(len(data), struct.calcsize(_layout(1)))
        if blocks and not rest:
            numbers = struct.unpack(_layout(blocks), data)
            points, inverse_etas = numbers[:blocks], numbers[blocks:]
            if sorted(points) == list(range(blocks)) and all(eta % 2 for eta in inverse_etas):
                return cls(points, inverse_etas)
        raise ValueError("malformed job secret")


def encode(values: Array, secret: Secret, zeros: Callable[..., Array] = np.zeros) -> Array:
    """The coefficients of f(x), one to a row, for `values` read in C order.

    They are typed as doubles, like every other operand, but only their bits have a meaning.
    """
    words = np.ascontiguousarray(values).reshape(-1).view(np.uint64)
    blocks = len(secret.points)
    length = -(-words.size // blocks)
    coefficients = zeros((blocks, length), np.uint64)
    etas = [np.uint64(pow(inverse, -1, _MODULUS)) for inverse in secret.inverse_etas]
    for panel in panels(length, blocks):
        table = coefficients[:, panel]
        for block, (point, eta) in enumerate(zip(secret.points, etas, strict=True)):
            part = words[block * length : (block + 1) * length][panel]
            np.multiply(part, eta, out=table[point, : len(part)])
        for order in range(1, blocks):
            for row in range(blocks - 1, order - 1, -1):
                table[row] -= table[row - 1]
    return coefficients.view(np.float64)


def decode_in_place(coefficients: Array, secret: Secret, count: int, *, is_complex: bool) -> Array:
    """Overwrite f(x) with the values it carries, and return a flat view of the first `count`."""
    words = coefficients.view(np.uint64)
    blocks, length = words.shape
    inverse_etas = np.array(secret.inverse_etas, dtype=np.uint64)[:, None]
    for panel in panels(length, blocks):
        table = words[:, panel]
        for order in range(blocks - 1, 0, -1):
            for row in range(order, blocks):
                table[row] += table[row - 1]
        np.multiply(table[list(secret.points)], inverse_etas, out=table)
    flat = coefficients.reshape(-1)
    return flat[: 2 * count].view(np.complex128) if is_complex else flat[:count]


def _layout(blocks: int) -> str:
    return f"<{blocks}B{blocks}Q"

"""The Lagrange polynomial f(x) that carries a matrix to the workers.

The stored values are cut into k blocks A_j, and f(beta_j) = eta_j A_j. The points are all the
k-th roots of unity in a secret order, so interpolating and evaluating are FFTs. Pairs of reals
count as one complex number, so f(x) is no larger than the matrix.
"""

from dataclasses import dataclass
from random import Random
from typing import Self

import numpy as np

from codedinv.protocol.arrays import Array, panels

_PHASES = 256  # one byte for each eta, so that 128 blocks fit in one RSA-3072 OAEP message


@dataclass(frozen=True, repr=False)
class Secret:
    """beta_j = beta ** order[j] for beta = exp(2 pi i / k); 1 / eta_j is a 256th root of unity."""

    order: tuple[int, ...]
    inverse_eta_phases: tuple[int, ...]

    @classmethod
    def draw(cls, blocks: int, random: Random) -> Self:
        return cls(tuple(random.sample(range(blocks), blocks)), tuple(random.randbytes(blocks)))

    def to_bytes(self) -> bytes:
        return bytes([len(self.order), *self.order, *self.inverse_eta_phases])

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        blocks = data[0] if data else 0
        order, phases = tuple(data[1 : blocks + 1]), tuple(data[blocks + 1 :])
        if blocks == 0 or len(phases) != blocks or sorted(order) != list(range(blocks)):
            raise ValueError("malformed job secret")
        return cls(order, phases)

    def inverse_etas(self) -> Array:
        return np.asarray(np.exp(2j * np.pi * np.array(self.inverse_eta_phases)[:, None] / _PHASES))


def encode(values: Array, secret: Secret) -> Array:
    """The coefficients of f(x), one row for each power of x, for `values` read in C order."""
    reals = np.ascontiguousarray(values).reshape(-1).view(np.float64)
    blocks = len(secret.order)
    coefficients = np.empty((blocks, -(-reals.size // (2 * blocks))), dtype=np.complex128)
    padded = coefficients.reshape(-1).view(np.float64)
    padded[: reals.size] = reals
    padded[reals.size :] = 0
    etas = secret.inverse_etas().conj()
    block_at_point = np.argsort(secret.order)
    for panel in panels(coefficients.shape[1], 4 * blocks):
        evaluations = (coefficients[:, panel] * etas)[block_at_point]
        np.fft.fft(evaluations, axis=0, norm="forward", out=coefficients[:, panel])
    return coefficients


def decode_in_place(coefficients: Array, secret: Secret, count: int, *, is_complex: bool) -> Array:
    """Overwrite f(x) with the values it carries, and return a flat view of the first `count`."""
    inverse_etas = secret.inverse_etas()
    order = list(secret.order)
    for panel in panels(coefficients.shape[1], 4 * len(order)):
        evaluations = np.fft.ifft(coefficients[:, panel], axis=0, norm="forward")
        np.multiply(evaluations[order], inverse_etas, out=coefficients[:, panel])
    flat = coefficients.reshape(-1)
    return flat[:count] if is_complex else flat.view(np.float64)[:count]

"""Polynomial codes for the two products of a pseudoinverse.

Monomials at real points lose a digit for every few blocks. Trigonometric polynomials at equally
spaced angles are the real form of monomials on the unit circle, and all n rows together are
perfectly conditioned.

With A cut into q blocks of rows, worker i holds A(t_i) = sum_j a_j(t_i) A_j for both products:
  - A(t)^H A(t) has 2q - 1 coefficients, and its constant term is a multiple of A^H A;
  - A(t) C(t), with C cut into p blocks of columns, has the p q blocks of A C as coefficients.
"""

from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from codedinv.protocol.arrays import Array


def trigonometric_rows(n: int, terms: int, stride: int = 1) -> Array:
    """An orthogonal basis of `terms` consecutive frequencies, at n angles. Rows have length 1."""
    doubled_frequencies = np.arange(terms - 1, 0, -2) * stride
    angles = np.pi * (np.outer(np.arange(n), doubled_frequencies) % (2 * n)) / n
    constant = np.full((n, terms % 2), np.sqrt(0.5))
    return np.asarray(np.hstack([constant, np.cos(angles), np.sin(angles)]) * np.sqrt(2 / terms))


@dataclass(frozen=True)
class PolynomialCode:
    workers: int
    row_blocks: int
    column_blocks: int

    @classmethod
    def fit(cls, workers: int, threshold: int, shape: tuple[int, int]) -> "PolynomialCode":
        """The split that `threshold` replies can decode with the least work for a worker."""
        rows, columns = shape
        counts = range(1, min((threshold + 1) // 2, rows) + 1)
        splits = [(q, min(threshold // q, columns)) for q in counts]
        # The symmetric Gram product costs half of what the other would if neither were divided.
        return cls(
            workers, *min(splits, key=lambda s: Fraction(1, s[0]) + Fraction(2, s[0] * s[1]))
        )

    def left(self) -> Array:
        """Row i combines the row blocks of A for worker i."""
        return trigonometric_rows(self.workers, self.row_blocks)

    def right(self) -> Array:
        """Row i combines the column blocks of C for worker i."""
        return trigonometric_rows(self.workers, self.column_blocks, stride=self.row_blocks)

    def gram_generator(self) -> Array:
        return trigonometric_rows(self.workers, 2 * self.row_blocks - 1)

    def product_generator(self) -> Array:
        return np.asarray(self.left()[:, :, None] * self.right()[:, None, :]).reshape(
            self.workers, -1
        )

    def gram_from(self, decoded: Array) -> Array:
        """A^H A, from all the decoded coefficients of A(t)^H A(t)."""
        terms = 2 * self.row_blocks - 1
        return np.asarray(decoded[:, ::terms] * (self.row_blocks / np.sqrt(terms)))

    def product_from(self, decoded: Array, shape: tuple[int, int]) -> Array:
        """A C, from all the decoded coefficients of A(t) C(t)."""
        height = decoded.shape[0]
        blocks = decoded.T.reshape(-1, self.row_blocks, self.column_blocks, height)
        product = blocks.transpose(3, 1, 0, 2).reshape(height * self.row_blocks, -1)
        return np.ascontiguousarray(product[: shape[0], : shape[1]])

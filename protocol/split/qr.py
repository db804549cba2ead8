"""Householder QR, whose entries cannot grow: A = Q R, and a panel's part of Q is I - V T V^H."""

from typing import Self

import numpy as np

from codedinv.protocol.arrays import Array
from codedinv.protocol.split.in_place import subtract_product
from codedinv.protocol.split.panels import (
    PanelWithUpper,
    lapack,
    replace_zero_pivots,
    stored_apart,
)


class QrPanel(PanelWithUpper):
    FORWARD_ARRAYS = ("v", "t")

    @classmethod
    def factor(cls, span: slice, columns: Array, room: Array) -> Self:
        (above, v), width = stored_apart(columns, span.start, room), columns.shape[1]
        t = np.triu(lapack("geqrt", v)(width, v, overwrite_a=True)[1])
        triangle = np.triu(v[:width])
        replace_zero_pivots(triangle)
        v[:width] = np.tril(v[:width], -1) + np.eye(width)
        return cls(span, {"v": v, "t": t, "triangle": triangle, "above": above})

    def eliminate(self, block: Array) -> None:
        _reflect(block[self.span.start :], self.arrays["v"], self.arrays["t"].conj().T)

    def forward_transposed(self, block: Array) -> None:
        _reflect(block[self.span.start :], self.arrays["v"].conj(), self.arrays["t"].conj())

    def multiply(self, rows: Array) -> Array:
        _reflect(rows.T[self.span.start :], self.arrays["v"].conj(), self.arrays["t"].T)
        return np.ones(len(self.arrays["t"]))

    def pivots(self) -> Array:
        """A reflection with the factor t has the determinant -t / conj(t), unless t is 0."""
        factors = self.arrays["t"].diagonal()
        signs = np.where(factors == 0, 1, -(np.sign(factors) ** 2))
        return np.asarray(signs * super().pivots())


def _reflect(block: Array, v: Array, t: Array) -> None:
    subtract_product(block, v, t @ (v.conj().T @ block))

"""The scaled equations that every check refers to, and the secret probes that make checks cheap.

Multiplying A X out would cost more than a worker's whole task. For a few random rows P,
(P A) X - P B costs a few passes over the data, and its columns are as long as the residual's.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from codedinv.protocol.arrays import (
    Array,
    Operator,
    column_sums,
    frobenius_norm,
    one_norm,
    sparse_copy,
)
from codedinv.protocol.limits import PROBES

_ENTRIES_PER_NONZERO = 64  # a sparse product takes about half that many times as long for each
_PANELS_PER_SPARSE_COPY = 8  # in numbers; with indices and temporaries it then fits in a panel


def draw_probes(rng: np.random.Generator, size: int, count: int = PROBES) -> Array:
    """Columns scaled so that |probes^T r| estimates |r|."""
    return rng.normal(scale=count**-0.5, size=(size, count))


def weights(exponents: Array, span: int = 300) -> Array:
    """2 ** exponents, relative to the largest. Within the default span, three can be multiplied."""
    return np.asarray(np.exp2(np.maximum(exponents - exponents.max(), -span)))


class System:
    """A scaled matrix, and what checking needs to know about it."""

    def __init__(
        self, matrix: Operator, rng: np.random.Generator, panel_columns: int = 256
    ) -> None:
        self.matrix = matrix
        self.panel_columns = panel_columns
        """How many columns a check multiplies out at a time."""
        self.redraw(rng)
        self._users_norm = 0.0

    def redraw(self, rng: np.random.Generator) -> None:
        """Each operation has its own probes, so that a liar learns nothing from earlier ones."""
        self.rng, self._seed = rng, rng.bytes(16)
        for name in ("probes", "probed"):
            vars(self).pop(name, None)

    def users_norm(self, row_weights: Array, column_weights: Array) -> float:
        """The 1-norm with the scaling undone by these weights, which never change."""
        if np.ptp(row_weights) == np.ptp(column_weights) == 0:
            return self.one_norm
        if not self._users_norm:
            self._users_norm = float((column_sums(self.matrix, row_weights) / column_weights).max())
        return self._users_norm

    @cached_property
    def probes(self) -> Array:
        # From a seed, so that two checks that start at once cannot draw different ones.
        return draw_probes(np.random.default_rng(list(self._seed)), self.matrix.shape[0])

    @cached_property
    def one_norm(self) -> float:
        return one_norm(self.matrix)

    @cached_property
    def norm(self) -> float:
        """An upper bound on the 2-norm that is also tight for a nearly diagonal matrix."""
        frobenius = frobenius_norm(self.matrix)
        if self.one_norm >= frobenius:
            return frobenius
        row_sums = column_sums(self.matrix.T, np.ones(self.matrix.shape[1]))
        return min(frobenius, float(np.sqrt(self.one_norm * row_sums.max())))

    def for_product(self, columns: int) -> Operator:
        """The matrix in the form that multiplies this many columns fastest."""
        return self.matrix if columns < PROBES else self._compact

    @cached_property
    def _compact(self) -> Operator:
        """A matrix that came dense may be nearly all zeros."""
        if not isinstance(self.matrix, np.ndarray):
            return self.matrix
        worthwhile = self.matrix.size // _ENTRIES_PER_NONZERO
        affordable = len(self.matrix) * self.panel_columns // _PANELS_PER_SPARSE_COPY
        sparse = sparse_copy(self.matrix, min(worthwhile, affordable))
        return self.matrix if sparse is None else sparse

    @cached_property
    def probed(self) -> Array:
        """probes^T A"""
        return np.asarray(self.probes.T @ self.matrix)


@dataclass(frozen=True)
class Equations:
    """(R A C) X = R B S, where R, C and S are diagonal and hold 2 ** exponents.

    The user's solution is C X inverse(S). Without `rhs`, B is the identity and S = inverse(R).
    """

    system: System
    rhs: Array | None
    row_exponents: Array
    column_exponents: Array
    rhs_exponents: Array

    @property
    def width(self) -> int:
        return len(self.rhs_exponents)

    def rhs_columns(self, columns: Array) -> Array:
        if self.rhs is not None:
            return np.asarray(self.rhs[:, columns])
        matrix = self.system.matrix
        identity = np.zeros((matrix.shape[0], len(columns)), matrix.dtype, order="F")
        identity[columns, np.arange(len(columns))] = 1
        return identity

    def residual(self, solution: Array, columns: Array) -> Array:
        """B - A X on these columns."""
        residual = self.rhs_columns(columns)
        residual -= self.system.for_product(len(columns)) @ solution[:, columns]
        return residual

    def times_rhs(self, rows: Array) -> Array:
        return rows if self.rhs is None else np.asarray(rows @ self.rhs)

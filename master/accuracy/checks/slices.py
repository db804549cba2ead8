"""The check of every slice in the split scheme, at the cost of one pass over the slice.

After some panels, P A = L M, where L holds those panels and M is the matrix as the workers have
it now. For secret probes R the master keeps Z = R^T P^T L, of which a panel changes few columns.
A slice of M must then satisfy Z slice = the same combination of the columns of R^T A. A slice of
the result W satisfies L U W = B, so Z U plays the part of Z.

Both tests are against the factors and not against A, so they hold for an honest worker however
good the factors are. Whether those are good enough shows in the final check of the result.

A triangular solve gives (L + dL) m = a with |dL| a few u |L|. With errors of random sign, |dL m|
is that many u times the length of m weighted by the lengths of L's columns. Combining columns
adds u times their own lengths, which matters where they cancel in the combination.
"""

from dataclasses import dataclass

import numpy as np

from codedinv.master.accuracy.checks.tolerances import exceeds, rounding_allowance
from codedinv.protocol.arrays import Array, column_norms, weighted_column_norms
from codedinv.protocol.codes.blocks import combine
from codedinv.protocol.split.panels import LowerPart, UpperPart


@dataclass(frozen=True)
class SliceTest:
    """left @ slice must be the combination of `probed`, the probes of columns of these lengths."""

    left: Array
    weights: Array
    probed: Array
    lengths: Array

    def fault_in(self, coefficients: Array, values: Array) -> str | None:
        errors, bounds = self.errors_and_bounds(coefficients, values)
        if not np.isfinite(bounds).all():
            return "it holds NaN, infinite or absurdly large numbers"
        return "it is not the slice of its share" if exceeds(errors, bounds) else None

    def errors_and_bounds(self, coefficients: Array, values: Array) -> tuple[Array, Array]:
        errors = column_norms(self.left @ values - combine(self.probed, coefficients))
        sizes = weighted_column_norms(values, self.weights)
        sizes += combine(self.lengths[None, :], np.abs(coefficients))[0]
        return errors, rounding_allowance(len(values)) * sizes


class FactorProbes:
    """Z and Z U, with the weights for each. Arrays are replaced, so tests in use stay valid."""

    def __init__(self, probes: Array, dtype: np.dtype[np.generic]) -> None:
        self._of_lower = probes.T.astype(dtype)
        self._lower_lengths = np.ones(len(probes))
        self._of_product = np.empty_like(self._of_lower)
        self._product_weights = np.empty(len(probes))

    def take_panel(self, lower: LowerPart, upper: UpperPart) -> None:
        span, width = lower.span, lower.factors.shape[1]
        probed, lengths = self._of_lower.copy(), self._lower_lengths.copy()
        lower.swap_rows(probed.T)
        corner, below = np.tril(lower.factors[:width], -1) + np.eye(width), lower.factors[width:]
        probed[:, span] = probed[:, span] @ corner + probed[:, span.stop :] @ below
        lengths[span] = np.hypot(column_norms(corner), column_norms(below))
        self._of_lower, self._lower_lengths = probed, lengths
        self._of_product[:, span], self._product_weights[span] = 0, 0
        for rows, part in ((slice(span.start), upper.above), (span, np.triu(upper.triangle))):
            self._of_product[:, span] += probed[:, rows] @ part
            weights = weighted_column_norms(part, lengths[rows])
            self._product_weights[span] = np.hypot(self._product_weights[span], weights)

    def test_of_panel(self, probed: Array, lengths: Array) -> SliceTest:
        """For the next panel, given the probes and the lengths of its columns in A."""
        return SliceTest(self._of_lower, self._lower_lengths, probed, lengths)

    def test_of_result(self, probed: Array, lengths: Array) -> SliceTest:
        """For columns of the result, given the same of their right-hand sides."""
        return SliceTest(self._of_product, self._product_weights, probed, lengths)

"""The check of every slice in the split scheme, at the cost of one pass over the slice.

After some panels, A = L M, where L holds their forward steps and M is the matrix as the workers
have it now. For secret probes R the master keeps Z = R^T L, of which a panel changes little.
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
from codedinv.protocol.split.panels import Panel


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
    """Z and Z U, with the weights for each. Arrays are replaced, so tests in use stay valid.

    Z U is kept as a sum over groups of `group_steps` panels. The rows of a Cholesky inverse from
    a group's first pivot down solve the equations of that group and the later ones alone.
    """

    def __init__(self, probes: Array, dtype: np.dtype[np.generic], group_steps: int) -> None:
        self._of_lower = probes.T.astype(dtype)
        self._lower_lengths = np.ones(len(probes))
        self._groups: list[tuple[Array, Array]] = []
        self._group_steps, self._steps = group_steps, 0

    def take_panel(self, panel: Panel) -> None:
        probed, lengths = self._of_lower.copy(), self._lower_lengths.copy()
        lengths[panel.span] = panel.multiply(probed)
        self._of_lower, self._lower_lengths = probed, lengths
        if self._steps % self._group_steps == 0:
            self._groups.append((np.zeros_like(probed), np.zeros_like(lengths)))
        self._steps += 1
        product, weights = self._groups[-1]
        for rows, columns, part in panel.parts_of_upper():
            product[:, columns] += probed[:, rows] @ part
            weights[columns] = np.hypot(
                weights[columns], weighted_column_norms(part, lengths[rows])
            )

    def test_of_forward(self, height: int, probed: Array, lengths: Array) -> SliceTest:
        """For the last rows of columns that have had the forward steps so far."""
        left, weights = self._of_lower[:, -height:], self._lower_lengths[-height:]
        return SliceTest(left, weights, probed, lengths)

    def test_of_result(self, group: int, height: int, probed: Array, lengths: Array) -> SliceTest:
        """For the last rows of a result, given the probes and lengths of its right-hand sides."""
        left = np.sum([product[:, -height:] for product, _ in self._groups[group:]], axis=0)
        weights = np.hypot.reduce([weights[-height:] for _, weights in self._groups[group:]])
        return SliceTest(left, weights, probed, lengths)

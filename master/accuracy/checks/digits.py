"""The error of each column of a result in the user's units, and what rounding alone would leave.

In our scaling the error of x is inverse(A) (A x - b), and C takes it to the user's units. For
random rows P, the *influence* Y = P C inverse(A) says how much each equation matters there, and
|Y (A x - b)| estimates the error's length. For least squares, read the pseudoinverse.

No method does better than an error of u in each term a_ik x_k and b_i. With random signs these
add up to u sqrt(sum y_i^2 (a_ik^2 x_k^2 + b_i^2)), the *rounding level*. It is LAPACK's bound
| |inverse(A)| u (|A| |x| + |b|) | with sums of squares, which overstates far less.
"""

from dataclasses import dataclass

import numpy as np

from codedinv.master.accuracy.checks.system import Equations, System, draw_probes, weights
from codedinv.protocol.arrays import EPS, UNIT_ROUNDOFF, Array, column_peaks, frobenius_norm

INFLUENCE_PROBES = 4
"""Each costs every worker a solve, so there are few."""

SAFETY = 3
"""`digits` may exceed the truth by one. With this factor four probes must fall short 30 times for
that, which has probability 2.5e-6, and the rounding level is added to what they measure."""

_ROUNDING_PROBES = 8  # an estimate is then within a factor of 2 in 98 columns of 100
WEIGHT_SPAN = 900  # bits; a weight times a rounding error stays above underflow
_TINY = np.finfo(float).tiny


@dataclass(frozen=True)
class Errors:
    """For each column, in the user's units up to one factor for each column."""

    measured: Array
    rounding: Array
    peaks: Array
    """The largest entry; 0 for a column that is exactly zero because its right-hand side is."""

    def excess(self, *, as_one_result: bool = False) -> Array:
        """How many times its rounding level each column's error is.

        In one result, no column need have more digits than the hardest of them can have.
        """
        peaks = np.maximum(self.peaks, _TINY)
        levels = np.maximum(self.rounding / peaks, UNIT_ROUNDOFF)
        return np.asarray(self.measured / peaks / (levels.max() if as_one_result else levels))

    def worst_rounding(self) -> float:
        """The largest rounding level relative to its own column: how hard the problem itself is."""
        return float((self.rounding / np.maximum(self.peaks, _TINY)).max())

    def worst_column(self) -> float:
        """The largest error relative to its own column's largest entry."""
        errors = SAFETY * (self.measured + self.rounding)
        return float((errors / np.maximum(self.peaks, _TINY)).max())

    def overall(self) -> float:
        """The largest error relative to the largest entry, if all columns have the same factor."""
        return float(SAFETY * (self.measured + self.rounding).max() / max(self.peaks.max(), _TINY))


def digits_of(relative_error: float) -> float:
    return -float(np.log10(max(EPS, relative_error))) if relative_error < 1 else 0.0


def users_probes(equations: Equations, count: int = INFLUENCE_PROBES) -> Array:
    """(P C)^H. Solving with A^H turns these columns into the influence's conjugate transpose."""
    size, dtype = len(equations.column_exponents), equations.system.matrix.dtype
    probes = draw_probes(equations.system.rng, size, count)
    return np.asarray(probes * users_weights(equations)[:, None], dtype)


class Gauge:
    """Making one takes a pass over the matrix. It then measures any solution without one.

    Where equations do not fit, rounding in A also acts on the residual r. That adds
    inverse(A^H A) dA^H r, for which `misfit_influence` is P C inverse(A^H A).

    With `by_columns` the equations were made by reflections, which round each column as a whole.
    Their error is then spread over all of its entries, even those that are zero.
    """

    def __init__(
        self,
        system: System,
        influence: Array,
        misfit_influence: Array | None = None,
        *,
        by_columns: bool = False,
    ) -> None:
        matrix, count = system.matrix, len(influence)

        def random_signs(rows: Array) -> Array:
            """Rows with these sizes in each column, in which nothing cancels systematically."""
            negative = system.rng.integers(2, size=(_ROUNDING_PROBES, rows.shape[1]), dtype=np.int8)
            return np.asarray((1 - 2 * negative) * (_lengths(rows) / _ROUNDING_PROBES**0.5))

        def over_equations(rows: Array) -> Array:
            if by_columns:
                rows = np.full(
                    (1, rows.shape[1]), _lengths(rows.reshape(-1, 1)) / rows.shape[1] ** 0.5
                )
            return random_signs(rows)

        self._influence, self._shuffled = influence, over_equations(influence)
        self._left = np.vstack([influence, self._shuffled]) @ matrix
        self._left[count:] = random_signs(self._left[count:])
        self._misfit: tuple[Array, Array] | None = None
        if misfit_influence is not None:
            rows = over_equations((matrix @ random_signs(misfit_influence).T).T)
            self._misfit = rows, rows @ matrix

    def errors(self, equations: Equations, solution: Array) -> Errors:
        products, count = self._left @ solution, len(self._influence)
        measured = _lengths(products[:count] - equations.times_rhs(self._influence))
        terms = _lengths(products[count:]) + _lengths(equations.times_rhs(self._shuffled))
        if self._misfit:
            terms += _lengths(self._misfit[1] @ solution - equations.times_rhs(self._misfit[0]))
        # Scaling can take an entry of b below the range of doubles.
        underflow = np.where(terms > 0, _TINY * EPS * _lengths(self._influence).sum(), 0)
        peaks = column_peaks(solution, users_weights(equations))
        return Errors(measured, UNIT_ROUNDOFF * terms + underflow, peaks)


def errors_of_inverse(equations: Equations, inverse: Array) -> Errors:
    """An inverse, or a pseudoinverse, shows its own influence."""
    influence = users_probes(equations, 2 * INFLUENCE_PROBES).T @ inverse
    return Gauge(equations.system, influence).errors(equations, inverse)


def determinant_error(system: System, probes: Array, solution: Array, logarithm: float) -> float:
    """Relative to the determinant. Each pivot rounds too, and so does the sum of logarithms.

    Factors of A + E give det(A) (1 + trace(E inverse(A))). Solving with them for random columns P
    leaves the residual E inverse(A) P, which shows both that trace and the size of its scatter.
    """
    residual = probes - system.matrix @ solution
    measured = abs(np.vdot(probes, residual)) + frobenius_norm(residual)
    return float(SAFETY * measured + EPS * (len(probes) ** 0.5 + abs(logarithm)))


def users_weights(equations: Equations) -> Array:
    return weights(equations.column_exponents, WEIGHT_SPAN)


def _lengths(rows: Array) -> Array:
    """The 2-norm of each column, where squares could underflow."""
    sizes = np.abs(rows)
    largest = np.maximum(sizes.max(axis=0), _TINY)
    sizes /= largest
    return np.asarray(largest * np.sqrt(np.einsum("ij,ij->j", sizes, sizes)))

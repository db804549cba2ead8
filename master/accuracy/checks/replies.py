"""The check of each reply to a solve or a product."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy.sparse.linalg import norm

from codedinv.master.accuracy.checks.system import System, draw_probes
from codedinv.master.accuracy.checks.tolerances import (
    PROBE_OVERSHOOT,
    exceeds,
    rounding_allowance,
)
from codedinv.master.rounds.contract import FALSE_PROOF, UNSTABLE
from codedinv.protocol.arrays import (
    EPS,
    UNIT_ROUNDOFF,
    Array,
    Operator,
    adjoint_times,
    column_norms,
    frobenius_norm,
)
from codedinv.protocol.codes.blocks import challenge, combine
from codedinv.protocol.work import Findings, Work

_ESTIMATOR_SHORTFALL = 10
"""A condition estimate is a lower bound, almost always within this factor (Higham, 1988)."""


def allowing_for_growth(check: Callable[[float], str | None], growth: float) -> str | None:
    """An answer that fails by no more than its reported growth explains is useless, but honest.

    `check` takes a factor for its bound. A liar who claims growth gains no more than by silence.
    """
    fault = check(1.0)
    if fault and growth > 1 and (growth * UNIT_ROUNDOFF >= 1 or not check(growth)):
        return UNSTABLE
    return fault


class SolveCheck:
    """A column w for the right-hand side b needs |A w - b| <= allowance (|A| |w| + |b|).

    So it is the exact solution for a matrix within rounding of A. An iteration may miss by its
    own tolerance as well.
    """

    def __init__(self, system: System, rhs: Array | None, work: Work) -> None:
        self._system, self._rhs, self._work = system, rhs, work
        self._rhs_norms = (
            np.ones(system.matrix.shape[0])[work.strip] if rhs is None else column_norms(rhs)
        )
        self._allowance = rounding_allowance(max(system.matrix.shape))
        choice = work.solver
        self._tolerance = choice.tolerance if choice.stop == "residual" else choice.residual_max

    def fault_in_solution(
        self, coefficients: Array, values: Array, growth: float = 1.0
    ) -> str | None:
        sizes = column_norms(values)
        if not np.isfinite(sizes).all():
            return "it holds NaN, infinite or absurdly large numbers"
        if self._work.combine == "after":
            # Solutions that cancel when combined leave the rounding of the larger terms, which we
            # never see. The reply's longest column stands for them, times sum |g_j|.
            sizes = np.full_like(sizes, max(4.0, np.abs(coefficients).sum()) * sizes.max())
        rhs_sizes = combine(self._rhs_norms[None, :], np.abs(coefficients))[0]
        residual = self._probed_matrix @ values - combine(self._probed_rhs, coefficients)
        if exceeds(column_norms(residual), growth * self._bounds(sizes, rhs_sizes)):
            return "it does not solve its equations"
        return None

    def fault_in_influence(
        self, probes: Array, influence: Array, growth: float = 1.0
    ) -> str | None:
        """A^H influence = probes, for the estimate of the result's error."""
        errors = column_norms(adjoint_times(self._system.matrix, influence) - probes)
        sizes = self._system.norm * column_norms(influence) + column_norms(probes)
        wrong = exceeds(errors, growth * self._allowance * sizes)
        return "its part in the error estimate is wrong" if wrong else None

    @property
    def _probed_matrix(self) -> Array:
        return self._system.probed

    @cached_property
    def _probed_rhs(self) -> Array:
        probes = self._system.probes.T
        return probes[:, self._work.strip] if self._rhs is None else np.asarray(probes @ self._rhs)

    def _bounds(self, sizes: Array, rhs_sizes: Array) -> Array:
        rounding = self._allowance * (self._system.norm * sizes + rhs_sizes)
        return np.asarray(rounding + PROBE_OVERSHOOT * self._tolerance * rhs_sizes)


class LeastSquaresCheck(SolveCheck):
    """The same for the normal equations, A^H A w = A^H b, whose bound is |A| times as large.

    `norm_weights` are the squared weights that take the user's norm to our scaling: of the
    solution if the matrix is tall, and of the residual if it is wide.
    """

    def __init__(self, system: System, rhs: Array | None, work: Work, norm_weights: Array) -> None:
        super().__init__(system, rhs, work)
        rows, columns = system.matrix.shape
        self._image = np.asarray(system.matrix @ draw_probes(system.rng, columns))
        self._solution_weights = norm_weights[:, None] if rows >= columns else np.ones((1, 1))
        if rows < columns:
            self._image *= norm_weights[:, None]
        # Dropping negligible singular values changes A by up to the cut-off.
        self._allowance += PROBE_OVERSHOOT * max(rows, columns) * EPS
        # A larger cut-off leaves part of b unfitted, but that does not grow with the solution.
        self._tolerance += work.solver.cutoff or 0.0

    def fault_in_norm(
        self, values: Array, witness: Array, findings: Findings, growth: float
    ) -> str | None:
        """The normal equations would still hold after adding a null vector.

        So a direct solver shows a z with A^H z equal to a random combination of its columns.
        """
        weighted = self._solution_weights * (values @ challenge(values))
        error = adjoint_times(self._system.matrix, witness) - weighted
        size = frobenius_norm(values)
        # A huge witness widens its own bound, so it must be owned up to as a small rcond.
        largest = _ESTIMATOR_SHORTFALL * len(values) * size / max(EPS**2, findings.rcond)
        scale = np.minimum(self._system.norm * column_norms(witness), largest) + size
        wrong = exceeds(column_norms(error), growth * self._allowance * scale)
        return "it is not the solution of least norm" if wrong else None

    def fault_in_influences(
        self, probes: Array, influence: Array, misfit_influence: Array, findings: Findings
    ) -> str | None:
        """Below full column rank there is no equation to hold the influences to."""
        if not all(np.isfinite(column_norms(part)).all() for part in (influence, misfit_influence)):
            return "it holds NaN, infinite or absurdly large numbers"
        return self.fault_in_influence(probes, influence) if findings.rank == len(probes) else None

    def fault_in_proof(self, proof: Array) -> str | None:
        """It is one null vector, on the short side."""
        if self._work.solver.truncate:
            return FALSE_PROOF  # the task was to solve anyway
        matrix = self._system.matrix
        proof = proof / np.abs(proof).max()
        image = matrix @ proof if matrix.shape[1] == len(proof) else adjoint_times(matrix, proof)
        bound = self._allowance * self._system.norm * column_norms(proof)
        return FALSE_PROOF if exceeds(column_norms(image), bound) else None

    @cached_property
    def _probed_matrix(self) -> Array:
        return adjoint_times(self._system.matrix, self._image).conj().T

    @cached_property
    def _probed_rhs(self) -> Array:
        probes = self._image.conj().T
        return probes if self._rhs is None else np.asarray(probes @ self._rhs)

    def _bounds(self, sizes: Array, rhs_sizes: Array) -> Array:
        return np.asarray(self._system.norm * super()._bounds(sizes, rhs_sizes))


class ProductCheck:
    """For a product with a share S: entry (i, j) of S R rounds by allowance |S_i| |R_j|."""

    def __init__(self, shape: tuple[int, int], rng: np.random.Generator) -> None:
        self._long_probes, self._short_probes = (draw_probes(rng, size).T for size in shape)
        self._allowance = rounding_allowance(max(shape))

    def fault_in_gram(self, share: Operator, values: Array) -> str | None:
        expected = (share @ self._short_probes.T).conj().T @ share
        return self._fault(self._short_probes @ values - expected, share, share)

    def fault_in_product(self, share: Operator, right: Array, values: Array) -> str | None:
        probes = self._long_probes
        return self._fault(probes @ values - (probes @ share) @ right, share, right)

    def _fault(self, errors: Array, share: Operator, right: Operator) -> str | None:
        lengths = column_norms(right) if isinstance(right, np.ndarray) else norm(right, axis=0)
        bounds = self._allowance * frobenius_norm(share) * lengths
        wrong = exceeds(column_norms(errors), bounds)
        return "it is not the product that was asked for" if wrong else None

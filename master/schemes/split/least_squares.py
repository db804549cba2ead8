"""Least squares by QR on coded shares. The master keeps Q as reflections, and solves with R."""

import numpy as np

from codedinv.master.accuracy.checks.system import System
from codedinv.master.accuracy.solution import Solved
from codedinv.master.rounds.contract import Steps
from codedinv.master.schemes.interface import Fit, LeastSquaresScheme
from codedinv.master.schemes.split.elimination import SplitElimination
from codedinv.master.schemes.split.factors import Factors
from codedinv.master.schemes.split.sizing import first_layout
from codedinv.protocol.arrays import EPS, Array, Operator, as_dense, panels
from codedinv.protocol.errors import InputError
from codedinv.protocol.limits import format_bytes
from codedinv.protocol.stopping import stoppable
from codedinv.solvers.base import Solver, TooLargeError
from codedinv.solvers.least_squares.choice import cutoff_for, from_qr, is_of_full_rank
from codedinv.solvers.least_squares.orthogonal import Basis, Qr, heavy_rows_first

_NOISE = 4 * EPS  # in a decoded column, for each unit of amplification
_SVD_COPIES = 9  # of R: its own Q and R, both sets of singular vectors, and LAPACK's work space


class SplitLeastSquares(LeastSquaresScheme):
    qr: Qr
    solver: Solver | None = None

    def fit(self, rhs: Array | None, probes: Array | None) -> Steps[Fit]:
        solver = yield from self.factor()
        assert probes is not None, "the split scheme is direct"
        influence = _solve_adjoint(solver, probes)
        if rhs is None:  # by its rows, of which there are fewer
            solution = _solve_adjoint(solver, np.eye(self.qr.rank)).conj().T
        else:
            solution = solver.solve(rhs)
        figures = {"scheme": "split", "method": solver.method, "amplification": self._amplification}
        caution = ""
        if (
            self.choice.cutoff is not None
            and self.choice.cutoff < self._cutoff
            and solver.rank < self.qr.rank
        ):
            caution = (
                f"singular values up to {self._cutoff:.1e} of the largest were dropped, since the "
                "split scheme cannot tell them from zero"
            )
        return Fit(
            solution,
            Solved(solver.rcond, self._amplification, False, dict(figures), influence),
            solver.rank,
            solver.null_space_error,
            solver.solve(influence),
            caution,
        )

    def solve_again(self, rhs: Array, *, mixed: bool, tolerance: float = 0.0) -> Steps[Array]:
        return (yield from self.factor()).solve(rhs)

    def factor(self) -> Steps[Solver]:
        if self.solver:
            return self.solver
        context, storage, matrix = (
            self.context,
            self.context.lasting_storage,
            np.asarray(self._system.matrix),
        )
        wide = matrix.shape[0] < matrix.shape[1]
        tall = self._copy(matrix.T, None, conjugate=True) if wide else matrix
        order = heavy_rows_first(tall)
        system = System(tall if order is None else self._copy(tall, order), context.rng)
        generator = context.fixed_generator(context.threshold)
        layout = first_layout(context.spec, context.workers, generator.shape[1], context.room)
        factors = Factors(layout, storage.zeros((tall.size,), tall.dtype))
        yield SplitElimination("factors", context, system, factors, layout, generator)
        r = storage.zeros((layout.size, layout.size), tall.dtype, "F")
        for panel in stoppable(factors.panels):
            for rows, columns, part in panel.parts_of_upper():
                r[rows, columns] = part
        self._amplification = factors.amplification
        self.qr = Qr(tall, (_Reflections(factors, order), r), self._amplification)
        # The code's rounding would pass for a singular value.
        self._cutoff = max(cutoff_for(matrix, self.choice), _NOISE * factors.amplification)
        needed = _SVD_COPIES * r.nbytes
        if not is_of_full_rank(self.qr, self._cutoff) and needed > context.storage.scratch_bytes:
            raise MemoryError(
                f"the matrix's rank is in doubt, and takes {format_bytes(needed)} to find"
            )
        units = None if self.choice.truncate else self._units
        try:
            self.solver = from_qr(self.qr, wide, self.choice, units, self._cutoff)
        except TooLargeError as error:
            raise InputError(str(error)) from None
        return self.solver

    def _copy(self, tall: Array, order: Array | None, *, conjugate: bool = False) -> Array:
        copy = self.context.lasting_storage.zeros(tall.shape, tall.dtype)
        for rows in panels(len(tall), tall.shape[1] // 16):
            part = tall[rows if order is None else order[rows]]
            copy[rows] = part.conj() if conjugate else part
        return copy


def _solve_adjoint(solver: Solver, rhs: Array) -> Array:
    solution = solver.solve_adjoint(rhs)
    assert solution is not None, "only iterations have none"
    return solution


class _Reflections(Basis):
    """Row i of what was factored is row order[i] of the matrix."""

    def __init__(self, factors: Factors, order: Array | None) -> None:
        self._factors, self._order = factors, slice(None) if order is None else order
        self._places = slice(None) if order is None else np.argsort(order)

    def times(self, block: Array) -> Array:
        """Q is the conjugate of the forward steps' transpose."""
        factors = self._factors
        dtype = complex if factors.layout.is_complex else float
        product = np.zeros((factors.layout.height, block.shape[1]), dtype, order="F")
        product[: len(block)] = block.conj()
        for panel in stoppable(reversed(factors.panels)):
            panel.forward_transposed(product)
        np.conjugate(product, out=product)
        return product[self._places]

    def adjoint_times(self, block: Operator) -> Array:
        rotated = self._factors.solve(as_dense(block)[self._order], backward=False)
        return rotated[: self._factors.layout.size]

"""The one owner of a scaled matrix and its factors. Operations are functions of it."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import csc_array

from codedinv.master.accuracy import policy
from codedinv.master.accuracy.checks.digits import Gauge, users_probes
from codedinv.master.accuracy.checks.system import Equations, System, weights
from codedinv.master.accuracy.scaling.columns import clear_zero_columns
from codedinv.master.accuracy.scaling.powers import Scaling, scale
from codedinv.master.accuracy.scaling.quick import equilibrate_square, is_hermitian
from codedinv.master.accuracy.solution import SquareSolution
from codedinv.master.factorization.structure import InverseStructure, empty_line
from codedinv.master.factorization.symmetry import exact_symmetry
from codedinv.master.rounds.contract import Steps
from codedinv.master.schemes.context import Context
from codedinv.master.schemes.interface import Scheme
from codedinv.master.schemes.split.scheme import SplitScheme
from codedinv.master.schemes.whole.coded_matrix import solver_choice
from codedinv.master.schemes.whole.scheme import WholeScheme
from codedinv.protocol.arrays import Array, Operator
from codedinv.protocol.errors import IndefiniteError, SingularError
from codedinv.protocol.job import Scheme as SchemeName
from codedinv.protocol.stopping import stopped_by

_SCHEMES: dict[SchemeName, type[Scheme]] = {"whole": WholeScheme, "split": SplitScheme}


@dataclass(frozen=True)
class Setting:
    scaling: Scaling
    scheme: SchemeName


class Factorization:
    """Overwrites `matrix`. It serves one operation at a time, and survives one that is cut short.

    `system` and `scaling` are those of the transpose while the operation asks for that.
    """

    scheme: Scheme
    _transposed: System | None

    def __init__(self, context: Context, matrix: Operator) -> None:
        must_be_definite = context.spec.must_be_definite
        if must_be_definite and not (is_positive := matrix.diagonal().real > 0).all():
            raise IndefiniteError.at(int(np.argmin(is_positive)))
        if line := empty_line(matrix):
            raise SingularError(
                f"the matrix is singular: {line} (counting from 1) is all zeros; try pinv for its "
                "pseudoinverse"
            )
        self.context, self.matrix, self.symmetry = context, matrix, exact_symmetry(matrix)
        underflows: list[str] = []
        if context.spec.stop == "residual":
            with np.errstate(under="call", call=lambda kind, _: underflows.append(kind)):
                scaling = equilibrate_square(matrix, hermitian=self.symmetry == "hermitian")
        else:
            # The paper's rules compare absolute sizes with epsilon, which scaling would change.
            zeros = np.zeros(matrix.shape[0], dtype=np.int64)
            definite = bool((matrix.diagonal().real > 0).all()) and is_hermitian(matrix)
            scaling = Scaling(zeros, zeros, definite)
        if must_be_definite and not scaling.definite:
            is_bounded = scaling.rows is scaling.columns
            fault = (
                "it is not Hermitian to double precision; if that is only rounding, average it "
                "with its conjugate transpose"
                if is_bounded
                else "an entry is too large for its diagonal"
            )
            raise IndefiniteError(f"the matrix is not positive definite: {fault}")
        self.may_have_lost_entries = bool(underflows)
        self.setting = self.best_setting = Setting(scaling, context.schemes[0])
        self.tried = {self.setting}
        """Those in which an attempt has run to its end."""
        self.balanced: Scaling | None = None
        self.obstacle: Exception | None = None
        """Once the balanced scaling has been looked for: what kept us from the best one."""
        self._start_afresh()
        self.serve(context)

    def serve(self, context: Context) -> None:
        """Begin an operation, in the setting that has given the best result so far."""
        self.context, self.refinements = context, 0
        self.use(self.best_setting)

    def use(self, setting: Setting) -> None:
        if setting != self.setting:
            new, old = setting.scaling, self.setting.scaling
            with stopped_by(None):  # half scaled, it would be another matrix
                scale(self.matrix, new.rows - old.rows, new.columns - old.columns)
                self.setting = setting
                self._start_afresh()
        context, self.system, self.scaling = self.context, self.plain_system, self.setting.scaling
        self.system.redraw(context.rng)
        if context.spec.trans != "N":
            self._transposed = self._transposed or System(_transposed(self.matrix), context.rng)
            self.system, self.scaling = self._transposed, self.scaling.transposed()
            self.system.redraw(context.rng)
        self.system.panel_columns = context.room.panel_columns
        self.scheme.serve(context, self.system)

    def solve(
        self, rhs: Array | None, exponents: Array, structure: InverseStructure | None = None
    ) -> Steps[SquareSolution]:
        """For scaled right-hand sides and their columns' exponents, or else the inverse."""
        spec, system, scaling = self.context.spec, self.system, self.scaling
        equations = Equations(system, rhs, scaling.rows, scaling.columns, exponents)
        has_gauge = rhs is not None and not spec.iterative
        probes = users_probes(equations) if has_gauge and system not in self._gauges else None
        values, solved = yield from self.scheme.solve(rhs, probes)
        if solved.influence is not None:
            self._gauges[system] = Gauge(system, solved.influence.conj().T)
        clear_zero_columns(values, rhs)
        if structure:
            structure.impose(values)
        return SquareSolution(
            spec,
            equations,
            scaling,
            values,
            solved,
            self._gauges[system] if has_gauge else None,
            self._tolerance,
            bool(structure and structure.reducible),
            structure.impose_on_columns if structure else lambda *_: None,
        )

    def refine(self, solution: SquareSolution) -> Steps[None]:
        try:
            yield from policy.refine_square(solution, self.scheme)
        finally:
            self.refinements += solution.corrections

    def _start_afresh(self) -> None:
        context, scaling = self.context, self.setting.scaling
        self.plain_system = System(self.matrix, context.rng)
        self._transposed = None
        # Its probes need only be independent of the right-hand sides, so one serves them all.
        self._gauges: dict[System, Gauge] = {}
        is_inverse = context.spec.operation in ("inv", "pinv")
        choice = solver_choice(context, _residual_spread(scaling.rows) if is_inverse else 1.0)
        self._tolerance = choice.tolerance
        is_general = context.spec.assume_a in ("gen", "general")
        definite, must = scaling.definite and not is_general, context.spec.must_be_definite
        choice = replace(choice, definite=definite, must_be_definite=must)
        self.scheme = _SCHEMES[self.setting.scheme](context, self.plain_system, choice)


def _transposed(matrix: Operator) -> Operator:
    return matrix.T if isinstance(matrix, np.ndarray) else csc_array(matrix.T)


def _residual_spread(rows: Array) -> float:
    """How much undoing the scaling typically magnifies an inverse's relative residual."""
    typical = np.mean(weights(rows) ** 2) * np.mean(weights(-rows) ** 2)
    return float(np.sqrt(typical) * np.exp2(min(60, np.ptp(rows))))

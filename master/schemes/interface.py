"""What a factorization needs of a scheme: solutions of columns with one scaled matrix.

Scaling, refinement and the checks of the result lie above. A scheme may therefore return columns
that are only accurate in norm, relative to their neighbours.
"""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

from codedinv.master.accuracy.checks.pieces import Witness
from codedinv.master.accuracy.checks.system import System
from codedinv.master.accuracy.refinement import Resolver
from codedinv.master.accuracy.solution import Solved
from codedinv.master.rounds.contract import Steps
from codedinv.master.schemes.context import Context
from codedinv.protocol.arrays import Array, Sparse
from codedinv.protocol.determinants import Determinant
from codedinv.protocol.errors import InputError
from codedinv.protocol.work import SolverChoice


@dataclass(frozen=True)
class Swept:
    """Some rows of some columns of the inverse."""

    rows: Array
    columns: Array
    values: Array
    witnesses: list[Witness]
    """Random combinations of the whole columns, or of the replies that they were decoded from."""
    amplification: float = 1.0


@dataclass(frozen=True)
class SweepEnd:
    amplification: float
    complete: Callable[[Array], Array] = lambda solutions: solutions
    """What is left to do to the witnesses' solutions."""
    error_factor: float = 1.0
    """By how much the entries' errors exceed those of the witnesses."""


@dataclass(frozen=True)
class Word:
    """A determinant, and what the same factors give for some probes."""

    determinant: Determinant
    solution: Array
    is_confirmed: bool = True


class Scheme(Resolver):
    """One is made for each scaling that is tried, and never changes the matrix.

    The first call that needs factors makes them. It raises SingularError if the matrix is singular
    as scaled, and UnstableError if no method of this scheme can factor it.
    """

    is_held_by_workers: bool

    def __init__(self, context: Context, system: System, choice: SolverChoice) -> None:
        self._system = system
        self.serve(context, system)

    def serve(self, context: Context, asked: System) -> None:
        """Begin another operation, whose equations have the matrix or its transpose."""
        self._context, self._asked = context, asked

    @abstractmethod
    def factor(self) -> Steps[None]:
        """Make the factors now, so that no straggler can hold up a later operation."""

    @abstractmethod
    def solve(self, rhs: Array | None, probes: Array | None) -> Steps[tuple[Array, Solved]]:
        """inverse(A) rhs, or the inverse."""

    @abstractmethod
    def sweep(self, pattern: Sparse, take: Callable[[Swept], None]) -> Steps[SweepEnd]:
        """Solve once for each column that the pattern touches.

        Several threads may call `take`.
        """

    @abstractmethod
    def determinant(self, probes: Array) -> Steps[tuple[list[Word], Solved]]:
        """The words all agree."""

    def root(self, block: Array, probes: Array) -> Steps[tuple[Array, Array, Solved]]:
        """L block and L L^H probes, for Cholesky's L."""
        yield from ()
        raise InputError(
            "root needs Cholesky factors on the master, so the matrix must be dense and positive "
            "definite, and factored in the split scheme; factor with assume_a='pos' says what "
            "keeps it from being definite"
        )


@dataclass(frozen=True)
class Fit:
    """A least-squares solution, and what was found out with it."""

    solution: Array
    solved: Solved
    rank: int
    null_space_error: float
    misfit_influence: Array | None
    caution: str = ""


class LeastSquaresScheme(Resolver):
    """One is made for each scaling. `units` are the factors of the matrix's short side.

    `fit` raises SingularError if the rank cannot be told in these units.
    """

    def __init__(
        self, context: Context, system: System, choice: SolverChoice, units: Array
    ) -> None:
        self.context, self.choice, self._system, self._units = context, choice, system, units

    @abstractmethod
    def fit(self, rhs: Array | None, probes: Array | None) -> Steps[Fit]:
        """pinv(A) rhs, or the pseudoinverse."""

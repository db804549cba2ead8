"""What a square plan needs of a scheme: solutions of columns with one scaled matrix.

Scaling, the verdict "singular", refinement and the checks of the result are the plan's. A scheme
may therefore return columns that are only accurate in norm, relative to their neighbours.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

from codedinv.master.checks.system import System
from codedinv.master.plans.context import Context
from codedinv.master.rounds.contract import Steps
from codedinv.protocol.arrays import Array
from codedinv.protocol.work import SolverChoice


@dataclass(frozen=True)
class Solved:
    """What a scheme found out while it solved for the first time."""

    influence: Array | None
    """inverse(A)^H probes, if probes were given."""
    rcond: float
    """An estimate in the 1-norm. For an inverse the plan reads it off the result instead."""
    amplification: float
    """How much decoding may have magnified rounding."""
    mixed: bool
    """Whether a column may hold the rounding of others, which solving it unmixed would remove."""
    figures: dict[str, object]
    """Entries for the report: at least "method" and "amplification"."""


class Resolver(ABC):
    """What refinement needs: factors that are at hand."""

    @abstractmethod
    def columns_at_once(self, wanted: int, copies: int) -> int:
        """How many columns `solve_again` may get, if its caller holds this many copies of them."""

    @abstractmethod
    def solve_again(self, rhs: Array, *, mixed: bool, tolerance: float = 0.0) -> Steps[Array]:
        """More columns with the same factors. Unless `mixed`, none gets another's rounding.

        An iterative solver need only reduce each residual by the factor `tolerance`.
        """


class Scheme(Resolver):
    """If the matrix is singular as scaled, either method raises RoundFailedError("singular")."""

    @property
    @abstractmethod
    def proof(self) -> Array | None:
        """After that, the null vectors of `checks.singularity`, if there are any to show."""

    @abstractmethod
    def solve(self, rhs: Array | None, probes: Array | None) -> Steps[tuple[Array, Solved]]:
        """inverse(A) rhs, or the inverse. The first call makes the factors."""


SchemeFactory: TypeAlias = Callable[[Context, System, SolverChoice], Scheme]
"""Called once for each scaling that the plan tries. The matrix must not be changed."""

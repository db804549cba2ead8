"""What the factors of a tall matrix offer, and how they serve a wide one too."""

from abc import ABC, abstractmethod

from codedinv.protocol.arrays import Array, Operator
from codedinv.protocol.work import Method
from codedinv.solvers.base import Solver


class TallFactors(ABC):
    method: Method
    rank: int
    rcond: float = 0.0
    null_space_error: float = 0.0
    growth: float = 1.0

    @abstractmethod
    def closest(self, rhs: Operator) -> Array:
        """pinv(tall) @ rhs"""

    @abstractmethod
    def shortest(self, rhs: Operator) -> Array:
        """pinv(tall)^H @ rhs"""


class LeastSquares(Solver):
    def __init__(self, factors: TallFactors, wide: bool, null_space_error: float) -> None:
        self._factors, self._wide = factors, wide
        self.method, self.rank, self.rcond = factors.method, factors.rank, factors.rcond
        self.null_space_error, self.growth = null_space_error, factors.growth

    def solve(self, rhs: Operator) -> Array:
        return self._factors.shortest(rhs) if self._wide else self._factors.closest(rhs)

    def solve_adjoint(self, rhs: Array) -> Array:
        return self._factors.closest(rhs) if self._wide else self._factors.shortest(rhs)

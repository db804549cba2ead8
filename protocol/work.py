"""The mathematics of a task: what a worker is to compute, and what it tells of having done so."""

from dataclasses import dataclass
from typing import Literal, TypeAlias

from codedinv.protocol.job import Combine, StopRule

Method: TypeAlias = Literal[
    "lu", "cholesky", "qr", "svd", "sparse-lu", "sparse-normal", "cg", "sd", "product"
]


@dataclass(frozen=True)
class SolverChoice:
    family: Literal["direct", "stable", "cg", "sd"] = "direct"
    definite: bool = False
    """The matrix is Hermitian and may be positive definite."""
    must_be_definite: bool = False
    """If it is not, send as proof a v with v^H A v <= 0, and a unit vector that says where."""
    least_squares: bool = False
    truncate: bool = False
    """Drop negligible singular values instead of reporting the matrix singular."""
    cutoff: float | None = None
    """The user's bound for negligible, relative to the largest singular value."""
    stop: StopRule = "residual"
    tolerance: float = 0.0
    residual_max: float = 0.0
    """The relative residual a reply may have. The paper's stopping rules do not ensure it."""
    max_iterations: int = 0


@dataclass(frozen=True)
class Work:
    """What to compute, with E the identity or `right`, combined by the task's coefficients.

    solve: inverse(matrix) E, multiplied by `left` if there is one.
    entries: the same for the columns that the pattern `right` touches, cut down to its rows.
    gram: left^H left. product: left right.
    """

    kind: Literal["solve", "entries", "gram", "product"]
    matrix: str = ""
    left: str = ""
    right: str = ""
    probes: str = ""
    """Columns to solve for with the conjugate transpose, for the master's error estimate."""
    units: str = ""
    """For least squares, the factors by which the master scaled the matrix's short side."""
    combine: Combine = "before"
    solver: SolverChoice = SolverChoice()
    first_column: int = 0
    stop_column: int | None = None
    piece_columns: int = 0
    determinant: bool = False
    """Report the matrix's determinant too."""
    transposed: bool = False
    """Solve with the transpose of the matrix."""

    @property
    def strip(self) -> slice:
        """The columns of the identity that E has."""
        return slice(self.first_column, self.stop_column)

    def operands(self) -> list[str]:
        return [
            name for name in (self.matrix, self.left, self.right, self.probes, self.units) if name
        ]


@dataclass(frozen=True)
class Findings:
    """A worker's own word on its solve, which the master cannot check."""

    method: Method
    rcond: float = 0.0
    rank: int = 0
    iterations: int = 0
    null_space_error: float = 0.0
    """Below full column rank, the relative error of choosing the solution of least norm."""
    growth: float = 1.0
    """By how much the method may have magnified rounding."""

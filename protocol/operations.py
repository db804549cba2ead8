"""The operations, for the master, the clients and the command line. Nothing here imports numpy."""

from dataclasses import dataclass
from typing import Literal, TypeAlias

Operation: TypeAlias = Literal["inv", "pinv", "solve", "inv_diagonal", "inv_entries", "slogdet"]
JobKind: TypeAlias = Operation | Literal["factor", "root", "covariance", "leverages"]


@dataclass(frozen=True)
class Declaration:
    headline: str
    """The words before "a 3 x 3 matrix"."""
    second_operand: str = ""
    takes_any_shape: bool = False
    takes_out: bool = True


OPERATIONS: dict[JobKind, Declaration] = {
    "inv": Declaration("inverse of"),
    "pinv": Declaration("pseudoinverse of", takes_any_shape=True),
    "solve": Declaration("solve with", "a right-hand side", takes_any_shape=True),
    "inv_diagonal": Declaration("diagonal of the inverse of"),
    "inv_entries": Declaration("entries of the inverse of", "a pattern", takes_out=False),
    "slogdet": Declaration("log-determinant of", takes_out=False),
    "factor": Declaration("factors of", takes_any_shape=True, takes_out=False),
    "root": Declaration("product with the root of", "a right-hand side"),
    "covariance": Declaration("covariance from", takes_any_shape=True),
    "leverages": Declaration("leverages of", takes_any_shape=True),
}

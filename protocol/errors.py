"""The errors a user can meet, one family for each exit status."""

from typing import Any, Literal, TypeAlias

from numpy.linalg import LinAlgError


class InputError(ValueError):
    """A matrix, file or option that cannot be used."""


class SingularError(LinAlgError):
    """The matrix has no inverse in double precision."""

    proof: Any = None
    """Inside the daemons: null vectors as columns, and the growth of the factors that gave them."""
    growth = 1.0


class AccuracyError(LinAlgError):
    """An iteration did not converge, or the result failed its final check."""


class IndefiniteError(LinAlgError):
    """The matrix is not positive definite. Users meet it only if they said that it is."""

    @classmethod
    def at(cls, row: int) -> "IndefiniteError":
        return cls(
            "the matrix is not positive definite to working precision: its Cholesky factorization "
            f"breaks down at row {row + 1} (counting from 1)"
        )


ClusterCause: TypeAlias = Literal[
    "unreachable", "no_workers", "timeout", "cancelled", "memory", "disk", "other"
]


class ClusterError(RuntimeError):
    """The cluster is unreachable, refused the request or ran out of time.

    `cause` is for code to read, since the message's wording may change.
    """

    crowded = False
    """For a timeout: the job spent its time waiting for other jobs."""

    def __init__(self, *message: object, cause: ClusterCause = "other") -> None:
        super().__init__(*message)
        self.cause = cause


class RefusedError(ClusterError):
    """The other end will not accept this key or version, so trying again cannot help."""

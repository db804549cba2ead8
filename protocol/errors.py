"""The errors a user can meet, one family for each exit status."""

from numpy.linalg import LinAlgError


class InputError(ValueError):
    """A matrix, file or option that cannot be used."""


class SingularError(LinAlgError):
    """The matrix has no inverse in double precision."""


class AccuracyError(LinAlgError):
    """An iteration did not converge, or the result failed its final check."""


class ClusterError(RuntimeError):
    """The cluster is unreachable, refused the request or ran out of time."""


class RefusedError(ClusterError):
    """The other end will not accept this key or version, so trying again cannot help."""

"""A failed round, in words for the user."""

from codedinv.master.rounds.contract import RoundFailedError
from codedinv.protocol.errors import AccuracyError, ClusterError, SingularError


def users_error(failure: RoundFailedError) -> Exception:
    match failure.cause:
        case "singular":
            return SingularError(
                "the matrix is singular to working precision; try pinv for its pseudoinverse"
            )
        case "unstable":
            return AccuracyError(
                "elimination is unstable on this matrix, whose entries grow too much; "
                "as a dense matrix, or with pinv, it gets a stable method"
            )
        case "not_converged":
            return AccuracyError(
                f"the iteration did not converge: it reached {failure}; try the solver direct, "
                "which also tells if the matrix is singular, or a larger rtol or more iterations"
            )
    return ClusterError(f"no worker could give a right reply: {failure}")

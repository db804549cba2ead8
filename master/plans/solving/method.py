"""Which solver the workers are asked to use, and what they say of it afterwards."""

from collections import Counter
from statistics import median_low

from codedinv.master.plans.context import Context
from codedinv.master.rounds.contract import GoodReplies
from codedinv.protocol.arrays import EPS
from codedinv.protocol.codes.decoding import AMPLIFICATION_MAX
from codedinv.protocol.work import SolverChoice


def solver_choice(context: Context, spread: float = 1.0) -> SolverChoice:
    """The user's solver. An iteration aims below rtol by what decoding and `spread` will add."""
    spec = context.spec
    if spec.solver != "cg" and spec.solver != "sd":
        return SolverChoice()
    # A guess at the amplification, which is known only once the replies are in. A wrong guess
    # costs some iterations or one refinement, since the result is held to rtol itself.
    margin = min(AMPLIFICATION_MAX, 4 * context.threshold) * spread
    rtol = spec.residual_bound or 0.0
    return SolverChoice(
        spec.solver,
        stop=spec.stop,
        tolerance=spec.epsilon or max(EPS, rtol / margin),
        residual_max=rtol,
        max_iterations=spec.max_iterations or 0,
    )


def workers_figures(good: GoodReplies) -> dict[str, object]:
    """What the workers said of their solve, taken so that no single one can bend it."""
    replies = good.replies
    return {
        "method": Counter(reply.findings.method for reply in replies).most_common(1)[0][0],
        "iterations": max(0, median_low(reply.findings.iterations for reply in replies)),
        "amplification": good.rows.amplification,
    }


def workers_rcond(good: GoodReplies) -> float:
    return min(1.0, max(0.0, median_low(reply.findings.rcond for reply in good.replies)))

"""Which columns of a square solve or an inverse are refined, and how. The table is at the end."""

import numpy as np

from codedinv.master.accuracy.checks.entrywise import Floor
from codedinv.master.accuracy.checks.tolerances import LEVEL_TO_POLISH, RATIO_TO_REFINE
from codedinv.master.accuracy.refinement import Resolver, Rule, Solve, mixed, refine, unmixed
from codedinv.master.accuracy.solution import (
    DROWNED,
    FEW_COLUMNS,
    SMALL_ORDER,
    Solution,
    SquareSolution,
)
from codedinv.master.rounds.contract import Steps
from codedinv.protocol.arrays import UNIT_ROUNDOFF, Array, one_norm
from codedinv.protocol.precise import precise_residual

_WILD_SPREAD = 64  # bits, of rows and columns together: units from 1e-5 to 1e5 on both sides
_LEVEL_TO_POLISH_IF_LARGE = 1e-8  # the precise residual then costs several passes over the matrix
_RCOND_TO_POLISH = 1e-2  # over N^2; a Gaussian matrix is seldom below it
_AMPLIFICATION_TO_POLISH = 16  # a well-conditioned inverse loses up to about this factor
_NEWTON_RESIDUAL_MAX = 1e-4
"""An inverse can correct itself with no round, which multiplies its error by the residual."""


def refine_square(solution: SquareSolution, resolver: Resolver) -> Steps[None]:
    if solution.spec.iterative:
        yield from refine(solution, resolver, _ITERATIVE)
        return
    yield from refine(solution, resolver, _BY_PROBES)
    _hold_columns(solution)
    yield from refine(solution, resolver, _DIRECT)


def holds_every_column(solution: SquareSolution) -> bool:
    """Whether all are held to rounding equation by equation, whatever the review finds."""
    if solution.is_inverse:
        return solution.is_small and solution.scaling.mixed_units
    is_sparse = not isinstance(solution.equations.system.matrix, np.ndarray)
    return solution.is_small or solution.equations.width <= FEW_COLUMNS or is_sparse


def _hold_columns(solution: SquareSolution) -> None:
    """Choose and measure those that are held to rounding: all, or the ones that look poor."""
    scaling, width, excess = solution.scaling, solution.equations.width, solution.review.excess
    held = (excess > 1) | holds_every_column(solution)
    # No scaling can tell how strongly the blocks of a triangular form are coupled. So entries of
    # the inverse that are negligible in our units may not be in the natural ones.
    is_coupled = solution.is_reducible and scaling.mixed_units and scaling.spread > _WILD_SPREAD
    if solution.is_inverse and not solution.is_small and (held.any() or is_coupled):
        # The natural units are unknown, but about as near the user's as those are to level.
        margin_bits = max(_WILD_SPREAD, scaling.users_spread)
        solution.floor = Floor(solution.equations, solution.values, margin_bits)
    if not held.all() and (is_coupled or not solution.is_inverse):
        held |= _search(
            solution, np.argsort(-excess), width if solution.is_inverse else FEW_COLUMNS
        )
    solution.held[:] = held
    solution.measure(np.flatnonzero(held & (solution.backward_errors == 0)))


def _search(solution: Solution, worst_first: Array, batch: int) -> Array:
    """Measuring all would cost more than a worker's task, so this goes on in growing batches.

    It ends with one that has no backward error above N u, the classical bound for N terms.
    """
    limit, start = len(solution.values) * UNIT_ROUNDOFF, 0
    while len(columns := worst_first[start : start + batch]):
        solution.measure(columns)
        if solution.backward_errors[columns].max() <= limit:
            break
        start, batch = start + batch, 2 * batch
    return np.asarray(solution.backward_errors > limit)


def is_worth_polishing(solution: SquareSolution) -> bool:
    """If many digits are lost, and the master can afford the precise residual."""
    review, size, width = solution.review, len(solution.values), solution.equations.width
    if solution.spec.iterative:
        return False
    if not solution.is_small:
        return width <= FEW_COLUMNS and review.rounding > _LEVEL_TO_POLISH_IF_LARGE
    ill_conditioned = review.rcond * size**2 < _RCOND_TO_POLISH
    magnified = solution.solved.amplification > _AMPLIFICATION_TO_POLISH
    # A Gaussian matrix stays under this, with the safety factor that `digits` includes.
    lossy = 10 ** -(review.digits or 0.0) > (60 + size) * max(review.rounding, UNIT_ROUNDOFF)
    if solution.is_inverse and (ill_conditioned or magnified or lossy):
        return True
    return width <= SMALL_ORDER and review.rounding > LEVEL_TO_POLISH


# Which columns


def _spoiled_if_large(solution: SquareSolution) -> Array:
    """To measure an inverse's columns costs the master more than their correction does."""
    is_large_inverse = solution.is_inverse and not solution.is_small
    return np.flatnonzero((solution.review.excess > 1) & is_large_inverse)


def _drowned_by_mixing(solution: SquareSolution) -> Array:
    return np.flatnonzero((solution.backward_errors > DROWNED) & solution.solved.mixed)


def _over_rounding(solution: Solution) -> Array:
    return np.flatnonzero(solution.held & (solution.backward_errors > solution.level))


def _still_gaining(solution: Solution) -> Array:
    columns = _over_rounding(solution)
    return np.asarray(columns[solution.gaining[columns]])


def _all_if_lossy(solution: SquareSolution) -> Array:
    """They are all held to rounding from then on."""
    if not is_worth_polishing(solution):
        return np.zeros(0, dtype=np.int64)
    solution.held[:] = True
    solution.backward_errors[:] = 1  # so that each is measured when it changes
    return np.arange(solution.equations.width)


def _near_the_limit(solution: SquareSolution) -> Array:
    return solution.columns_over(RATIO_TO_REFINE)


# Which residual, and how it is solved for


def _precise(solution: Solution, columns: Array) -> Array:
    equations, values = solution.equations, solution.values[:, columns]
    return precise_residual(equations.system.matrix, values, equations.rhs_columns(columns))


def _mixed_unless_drowned(solution: Solution, resolver: Resolver) -> Solve:
    return (unmixed if solution.backward_errors.max() > DROWNED else mixed)(solution, resolver)


def _newton_or_unmixed(solution: SquareSolution, resolver: Resolver) -> Solve:
    def newton(residual: Array) -> Steps[Array]:
        yield from ()
        return np.asarray(solution.values @ residual)

    if solution.is_inverse:
        residual = solution.residual(np.arange(solution.equations.width))
        if one_norm(residual) < _NEWTON_RESIDUAL_MAX:
            return newton
    return unmixed(solution, resolver)


def _closing_the_gap(solution: SquareSolution, resolver: Resolver) -> Solve:
    reached = solution.review.residuals.residual
    return mixed(solution, resolver, min(0.01, solution.tolerance / (reached or 1.0)))


_PLAIN, _FAILING = Solution.residual, Solution.failing_residual
_STEPS_MAX = 13  # at 13 digits each, enough for entries that lie 150 decades apart

# fmt: off
ENTRYWISE: list[Rule[Solution]] = [
    #    Which columns       Residual  Solved                 Steps at most
    Rule(_over_rounding,     _PLAIN,   _mixed_unless_drowned),
    Rule(_still_gaining,     _FAILING, unmixed,               _STEPS_MAX),
]
_BY_PROBES: list[Rule[SquareSolution]] = [
    Rule(_spoiled_if_large,  _PLAIN,   mixed),
]
_DIRECT: list[Rule[SquareSolution]] = [
    Rule(_drowned_by_mixing, None,     unmixed),
    *ENTRYWISE,
    Rule(_all_if_lossy,      _precise, _newton_or_unmixed),
    Rule(_still_gaining,     _FAILING, unmixed,               _STEPS_MAX),
    Rule(_near_the_limit,    _PLAIN,   unmixed,               4),
]
_ITERATIVE: list[Rule[SquareSolution]] = [
    Rule(_near_the_limit,    _PLAIN,   _closing_the_gap,      4),
]
# fmt: on

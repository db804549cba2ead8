"""Which columns of a square solve or an inverse are refined, and how. The table is at the end."""

import numpy as np

from codedinv.master.accuracy.checks.entrywise import Floor, sampled_backward_errors
from codedinv.master.accuracy.checks.tolerances import (
    LEVEL_TO_POLISH,
    RATIO_TO_REFINE,
    is_ill_conditioned,
)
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
_AMPLIFICATION_TO_POLISH = 16  # a well-conditioned inverse loses up to about this factor
_STRICTNESS_MAX = 30  # the least limit of `excess_to_refine` is then the rounding level itself
_NEWTON_RESIDUAL_MAX = 1e-4
"""An inverse can correct itself with no round, which multiplies its error by the residual."""


def refine_square(solution: SquareSolution, resolver: Resolver) -> Steps[None]:
    if solution.spec.iterative:
        yield from refine(solution, resolver, _ITERATIVE)
        return
    # The limit is wide enough for elimination's own error. The further the worst column is beyond
    # it, the more the others' errors are also the fault of mixing or of the units.
    solution.strictness = float(np.clip(solution.review.excess.max(), 1, _STRICTNESS_MAX))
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
    scaling, held = solution.scaling, solution.spoiled() | holds_every_column(solution)
    # No scaling can tell how strongly the blocks of a triangular form are coupled. So entries of
    # the inverse that are negligible in our units may not be in the natural ones.
    is_coupled = solution.is_reducible and scaling.mixed_units and scaling.spread > _WILD_SPREAD
    if solution.is_inverse and not solution.is_small and (held.any() or is_coupled):
        # The natural units are unknown, but about as near the user's as those are to level.
        margin_bits = max(_WILD_SPREAD, scaling.users_spread)
        solution.floor = Floor(solution.equations, solution.values, margin_bits)
    if not held.all() and (is_coupled or not solution.is_inverse):
        held |= _search(solution)
    solution.held[:] = held
    solution.measure(np.flatnonzero(held & (solution.backward_errors == 0)))


def _search(solution: SquareSolution) -> Array:
    """The columns with a backward error above N u, the classical bound for N terms.

    Measuring all of a solve would cost more than a worker's task. So that goes on in growing
    batches, the worst-looking first, and ends with one that has no such column.
    """
    limit, start = len(solution.values) * UNIT_ROUNDOFF, 0
    looks, batch = solution.review.excess, solution.equations.width
    if not solution.is_inverse:
        # The estimate of the error cannot see noise in entries that are tiny in the user's units.
        sampled = sampled_backward_errors(solution.equations, solution.values, FEW_COLUMNS)
        looks, batch = np.maximum(looks, sampled / limit), FEW_COLUMNS
    worst_first = np.argsort(-looks)
    while len(columns := worst_first[start : start + batch]):
        solution.measure(columns)
        # Measuring mends a column whose only fault is noise in place of zeros.
        if solution.backward_errors[columns].max() <= limit and not solution.changed[columns].any():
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
    magnified = solution.solved.amplification > _AMPLIFICATION_TO_POLISH
    # A Gaussian matrix stays under this, with the safety factor that `digits` includes.
    lossy = 10 ** -(review.digits or 0.0) > (60 + size) * max(review.rounding, UNIT_ROUNDOFF)
    if solution.is_inverse and (is_ill_conditioned(review.rcond, size) or magnified or lossy):
        return True
    return width <= SMALL_ORDER and review.rounding > LEVEL_TO_POLISH


# Which columns


def _spoiled_if_large(solution: SquareSolution) -> Array:
    """To measure an inverse's columns costs the master more than their correction does."""
    return np.flatnonzero(solution.spoiled() & (solution.is_inverse and not solution.is_small))


def _spoiled_solve(solution: SquareSolution) -> Array:
    """A residual that passes for rounding adds up if it has one sign. A small solve is polished."""
    return np.flatnonzero(solution.spoiled() & (not solution.is_inverse and not solution.is_small))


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
    Rule(_spoiled_solve,     _PLAIN,   unmixed),
    Rule(_all_if_lossy,      _precise, _newton_or_unmixed),
    Rule(_still_gaining,     _FAILING, unmixed,               _STEPS_MAX),
    Rule(_near_the_limit,    _PLAIN,   unmixed,               4),
]
_ITERATIVE: list[Rule[SquareSolution]] = [
    Rule(_near_the_limit,    _PLAIN,   _closing_the_gap,      4),
]
# fmt: on

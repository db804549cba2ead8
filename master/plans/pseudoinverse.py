"""The pseudoinverse: choosing the number of rounds, and the two schemes through the Gram matrix."""

from dataclasses import replace

import numpy as np
from scipy.sparse import csc_array

from codedinv.master.checks.penrose import left_inverse_error, normal_errors
from codedinv.master.plans import columns
from codedinv.master.plans.context import Context, solver_choice, workers_figures, workers_rcond
from codedinv.master.plans.least_squares import LeastSquaresPlan
from codedinv.master.plans.product_rounds import (
    GramRound,
    ProductRound,
    Shares,
    SolveAndMultiplyRound,
)
from codedinv.master.plans.scaling import Scaling, equilibrate_rectangular, scale
from codedinv.master.plans.solve_round import System
from codedinv.master.plans.square import SquarePlan
from codedinv.master.rounds.contract import Result, RoundFailedError, Steps
from codedinv.protocol.arrays import EPS, Array, Operator, frobenius_norm
from codedinv.protocol.codes.blocks import block_width
from codedinv.protocol.errors import AccuracyError, SingularError

_FORCED_ERROR_MAX = 1e-9
_AUTO_ERROR_MAX = 1e-12
_AUTO_ASPECT_MIN = 16
_AUTO_FLOPS_MIN = 1e9
_AUTO_CONDITION_MAX = 20
_SAMPLE_ROWS_PER_COLUMN = 2


def pseudoinverse(context: Context, matrix: Operator) -> Steps[Result]:
    """Overwrites `matrix`, which must be tall."""
    scaling = equilibrate_rectangular(matrix)
    forced = context.spec.rounds
    rounds, reason = (forced, "as requested") if forced else _choose_rounds(context, matrix)
    if rounds > 1:
        try:
            result = yield from _through_gram(context, matrix, scaling, rounds)
            result.figures |= {"rounds": rounds, "rounds_reason": reason}
            result.figures["caution"] = _cut_off_caution(scaling)
            return result
        except _GramError as error:
            if forced:
                raise AccuracyError(
                    f"{rounds} rounds cannot give a right answer: {error}; use rounds 1 or auto"
                ) from None
            reason = f"{rounds} rounds were tried, but {error}"
    plan = LeastSquaresPlan(context, matrix, scaling, None)
    result = yield from plan.run()
    result.figures |= {"rounds_reason": reason, "caution": _cut_off_caution(plan.scaling)}
    return result


def _cut_off_caution(scaling: Scaling) -> str:
    """Rank is judged after scaling, which keeps a tiny column that SciPy would drop as noise."""
    if np.exp2(-np.ptp(scaling.columns)) > len(scaling.rows) * EPS:
        return ""
    return (
        "a column (or row) is negligible beside the others, and was taken as data in other "
        "units; if it is only rounding noise, set it to zero"
    )


def tall_form(matrix: Operator) -> Operator:
    """The conjugate transpose of a wide matrix: pinv(A) = pinv(A^H)^H."""
    if isinstance(matrix, np.ndarray):
        return np.ascontiguousarray(matrix.conj().T)
    return csc_array(matrix.conj().T)


class _GramError(Exception):
    pass


def _choose_rounds(context: Context, matrix: Operator) -> tuple[int, str]:
    """The Gram matrix divides the work among the workers, but squares the condition number."""
    rows, width = matrix.shape
    if not isinstance(matrix, np.ndarray) or context.spec.iterative:
        return 1, "a sparse or iterative solve gains nothing from a dense Gram matrix"
    worthwhile = rows >= _AUTO_ASPECT_MIN * width and rows * width**2 >= _AUTO_FLOPS_MIN
    if not worthwhile or context.threshold < 3:
        return 1, "at this size and shape, dividing the products saves less than a round costs"
    sample = matrix[context.rng.choice(rows, _SAMPLE_ROWS_PER_COLUMN * width, replace=False)]
    squares = np.linalg.eigvalsh(sample.conj().T @ sample)
    if squares[0] * _AUTO_CONDITION_MAX**2 <= squares[-1]:
        return 1, "the Gram matrix would square a large condition number"
    # In two rounds a worker solves for a larger share of the Gram matrix's inverse than in three,
    # which is nothing beside its product when the matrix is this tall.
    rounds = 2 if rows >= context.threshold * width else 3
    return rounds, "the matrix is tall and well conditioned, so the workers can divide the products"


def _through_gram(
    context: Context, matrix: Operator, scaling: Scaling, rounds: int
) -> Steps[Result]:
    shares = Shares(context, matrix)
    good = yield GramRound(context, shares)
    gram = shares.code.gram_from(good.decode(shares.width * (2 * shares.code.row_blocks - 1)))
    gram = np.ascontiguousarray((gram + gram.conj().T) / 2)
    try:
        finish = _in_one_more_round if rounds == 2 else _in_two_more_rounds
        result = yield from finish(context, shares, gram)
    except (SingularError, RoundFailedError) as error:
        if isinstance(error, RoundFailedError) and error.cause != "singular":
            raise
        raise _GramError("the Gram matrix is singular, as for any rank-deficient input") from None
    result.values = shares.code.product_from(result.values, matrix.shape).conj().T
    _check(context, System(context, matrix), result)
    peak = frobenius_norm(result.values)
    columns.unscale(result.values, scaling, -scaling.rows, peak)
    return result


def _in_one_more_round(context: Context, shares: Shares, gram: Array) -> Steps[Result]:
    if not gram.diagonal().all():
        raise SingularError
    # f(x) and the solvers expect entries of about 1. One factor will do: A's columns are level.
    exponent = 0 if context.spec.epsilon else -np.frexp(np.abs(gram).max())[1]
    exponents, zeros = np.full(len(gram), exponent), np.zeros(len(gram), dtype=np.int64)
    scale(gram, zeros, exponents)
    choice = replace(solver_choice(context), definite=True)
    good = yield SolveAndMultiplyRound(context, shares, System(context, gram), choice)
    values = good.decode(_decoded_columns(shares))
    values *= np.exp2(exponent)
    return Result(values, workers_figures(good) | {"rcond": workers_rcond(good) ** 0.5})


def _in_two_more_rounds(context: Context, shares: Shares, gram: Array) -> Steps[Result]:
    inverse = yield from SquarePlan(context, gram, None).run()
    good = yield ProductRound(context, shares, inverse.values)
    rcond = inverse.figures["rcond"]
    assert isinstance(rcond, float)
    figures = inverse.figures | {"rcond": rcond**0.5, "check_ratio": None}
    return Result(good.decode(_decoded_columns(shares)), figures)


def _decoded_columns(shares: Shares) -> int:
    code = shares.code
    return block_width(shares.width, code.column_blocks) * code.row_blocks * code.column_blocks


def _check(context: Context, system: System, result: Result) -> None:
    spec = context.spec
    error = left_inverse_error(context, system, result.values)
    limit = _FORCED_ERROR_MAX if spec.rounds else _AUTO_ERROR_MAX
    rtol = spec.residual_bound
    if spec.iterative and rtol:
        limit = max(limit, 3 * rtol)
    if not error <= limit:
        raise _GramError(
            f"the Gram matrix squares the condition number, which left an error of {error:.1g}"
        )
    zeros = np.zeros(system.matrix.shape[0], dtype=np.int64)
    residual, _ = normal_errors(context, system, result.values, None, zeros, rtol is not None)
    if rtol and not residual <= rtol:
        raise _GramError(f"the residual reached is {residual:.2g}, above rtol {rtol:.2g}")
    digits = columns.digits_to_trust(error, 1.0)
    result.figures |= {"residual": residual, "rank": system.matrix.shape[1], "digits": digits}

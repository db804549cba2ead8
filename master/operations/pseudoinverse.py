"""The pseudoinverse: choosing the number of rounds, and the two schemes through the Gram matrix."""

from dataclasses import replace

import numpy as np
from scipy.sparse import csc_array

from codedinv.master.accuracy.checks import digits
from codedinv.master.accuracy.checks.penrose import (
    GRAM_ERROR_MAX,
    GRAM_ERROR_MAX_IF_FORCED,
    left_inverse_error,
    normal_errors,
)
from codedinv.master.accuracy.checks.system import Equations, System
from codedinv.master.accuracy.checks.tolerances import PROBE_OVERSHOOT, CheckFailedError
from codedinv.master.accuracy.scaling.columns import unscale
from codedinv.master.accuracy.scaling.powers import Scaling, scale
from codedinv.master.accuracy.scaling.quick import equilibrate_rectangular
from codedinv.master.factorization.attempts import ScalingMemoryError
from codedinv.master.factorization.matrix import Factorization
from codedinv.master.operations.inverse import inverse
from codedinv.master.operations.least_squares import LeastSquares, rank_caution
from codedinv.master.rounds.contract import Result, Steps
from codedinv.master.schemes.context import Context
from codedinv.master.schemes.needs import gram_master_bytes, gram_worker_bytes
from codedinv.master.schemes.whole.coded_matrix import CodedMatrix, solver_choice, workers_findings
from codedinv.master.schemes.whole.products import (
    GramRound,
    ProductRound,
    Shares,
    SolveAndMultiplyRound,
)
from codedinv.protocol.arrays import Array, Operator, frobenius_norm
from codedinv.protocol.codes.blocks import block_width
from codedinv.protocol.errors import AccuracyError, SingularError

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
            result.figures["caution"] = rank_caution(matrix, scaling, None)
            return result
        except _GramError as error:
            if forced:
                raise AccuracyError(
                    f"{rounds} rounds cannot give a right answer: {error}; use rounds 1 or auto"
                ) from None
            reason = f"{rounds} rounds were tried, but {error}"
    result = yield from LeastSquares(context, matrix, scaling).solve(None)
    result.figures["rounds_reason"] = reason
    return result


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
    if context.schemes[0] == "split":
        return 1, "the split scheme divides the matrix already"
    if context.spec.rcond is not None:
        return 1, "only one round finds the singular values that rcond refers to"
    sizes = (context.spec, context.workers, context.threshold)
    if gram_master_bytes(*sizes) > context.storage.scratch_bytes:
        return 1, "the master has no room for every worker's share"
    if gram_worker_bytes(*sizes) > context.room.worker_bytes:
        return 1, "the workers have no room for the Gram matrix"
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
    except (SingularError, CheckFailedError, ScalingMemoryError):
        raise _GramError("the Gram matrix is singular, as for any rank-deficient input") from None
    result.values = shares.code.product_from(result.values, matrix.shape).conj().T
    system = System(matrix, context.rng)
    equations = Equations(system, None, scaling.rows, scaling.columns, -scaling.rows)
    _check(context, equations, result)
    unscale(result.values, equations, frobenius_norm(result.values))
    return result


def _in_one_more_round(context: Context, shares: Shares, gram: Array) -> Steps[Result]:
    if not gram.diagonal().all():
        raise SingularError
    # The solvers expect entries of about 1. One factor will do: A's columns are level.
    exponent = 0 if context.spec.epsilon else -np.frexp(np.abs(gram).max())[1]
    exponents, zeros = np.full(len(gram), exponent), np.zeros(len(gram), dtype=np.int64)
    scale(gram, zeros, exponents)
    choice = replace(solver_choice(context), definite=True)
    good = yield SolveAndMultiplyRound(
        context, shares, CodedMatrix(context, System(gram, context.rng), choice)
    )
    solved, values = workers_findings(good), good.decode(_decoded_columns(shares))
    values *= np.exp2(exponent)
    return Result(values, solved.figures | {"rcond": solved.rcond**0.5})


def _in_two_more_rounds(context: Context, shares: Shares, gram: Array) -> Steps[Result]:
    inverted = yield from inverse(Factorization(context, gram), is_final=False)
    good = yield ProductRound(context, shares, inverted.values)
    rcond = inverted.figures["rcond"]
    assert isinstance(rcond, float)
    figures = inverted.figures | {"rcond": rcond**0.5, "check_ratio": None}
    return Result(good.decode(_decoded_columns(shares)), figures)


def _decoded_columns(shares: Shares) -> int:
    code = shares.code
    return block_width(shares.width, code.column_blocks) * code.row_blocks * code.column_blocks


def _check(context: Context, equations: Equations, result: Result) -> None:
    spec, system, values = context.spec, equations.system, result.values
    error = left_inverse_error(system, values)
    limit = GRAM_ERROR_MAX_IF_FORCED if spec.rounds else GRAM_ERROR_MAX
    rtol = spec.residual_bound
    if spec.iterative and rtol:
        limit = max(limit, PROBE_OVERSHOOT * rtol)
    if not error <= limit:
        raise _GramError(
            f"the Gram matrix squares the condition number, which left an error of {error:.1g}"
        )
    residual, _ = normal_errors(equations, values, exactly=rtol is not None)
    if rtol and not residual <= rtol:
        raise _GramError(f"the residual reached is {residual:.2g}, above rtol {rtol:.2g}")
    errors = digits.errors_of_inverse(equations, values)
    trusted = digits.digits_of(max(error, errors.overall()))
    result.figures |= {"residual": residual, "rank": system.matrix.shape[1], "digits": trusted}

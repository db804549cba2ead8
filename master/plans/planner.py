"""From an upload to the plan that answers it."""

import sys

import numpy as np
from scipy.linalg import norm

from codedinv.master.plans.context import Context
from codedinv.master.plans.failures import users_error
from codedinv.master.plans.least_squares.plan import LeastSquaresPlan
from codedinv.master.plans.least_squares.pseudoinverse import pseudoinverse, tall_form
from codedinv.master.plans.parts.determinant import log_determinant
from codedinv.master.plans.parts.entries import EntriesPlan
from codedinv.master.plans.parts.selection import Selection
from codedinv.master.plans.scaling.quick import equilibrate_rectangular
from codedinv.master.plans.square.plan import SquarePlan
from codedinv.master.rounds.contract import Result, RoundFailedError, Steps
from codedinv.protocol.arrays import Array, Operator, first_non_finite, two_norm
from codedinv.protocol.codes.generators import require_mds
from codedinv.protocol.errors import InputError
from codedinv.protocol.wire.matrices import from_arrays


def plan(context: Context, upload: dict[str, Array]) -> Steps[Result]:
    """Empties `upload`, whose arrays are then overwritten and freed as the plan goes."""
    spec = context.spec
    rhs = upload.pop("rhs", None)
    if (generator := upload.pop("generator", None)) is not None:
        _require_finite(generator)
        context.generator = require_mds(generator)
    selection = Selection.take_from(upload, spec) if spec.is_partial else None
    matrix = from_arrays(upload, (spec.rows, spec.columns))
    upload.clear()
    _require_finite(matrix, rhs)
    wide_pinv = spec.operation == "pinv" and spec.rows < spec.columns
    matrix = tall_form(matrix) if wide_pinv else _canonical(matrix)
    norm_as_given = two_norm(matrix) if spec.rtol_could_mean_cutoff else 0.0
    try:
        result = yield from _steps(context, matrix, rhs, selection)
    except RoundFailedError as failure:
        raise users_error(failure) from None
    if norm_as_given:
        condition = norm_as_given * two_norm(result.values)
        result.figures["condition"] = min(condition, sys.float_info.max)
    if wide_pinv:
        result.values = np.conjugate(result.values, out=result.values).T
    return result


def _steps(
    context: Context, matrix: Operator, rhs: Array | None, selection: Selection | None
) -> Steps[Result]:
    spec = context.spec
    if selection is not None:
        return (yield from EntriesPlan(context, matrix, selection).run())
    if spec.operation == "slogdet":
        return (yield from log_determinant(context, matrix))
    if not spec.least_squares:
        return (yield from SquarePlan(context, matrix, rhs).run())
    if not (matrix if isinstance(matrix, np.ndarray) else matrix.data).any():
        shape = (matrix.shape[1], matrix.shape[0] if rhs is None else rhs.shape[1])
        misfit = None if rhs is None else min(float(norm(rhs.ravel())), sys.float_info.max)
        figures: dict[str, object] = {"rank": 0, "rounds": 0, "rcond": 0.0, "misfit": misfit}
        return Result(np.zeros(shape, matrix.dtype), figures)
    if spec.operation == "pinv":
        return (yield from pseudoinverse(context, matrix))
    scaling = equilibrate_rectangular(matrix)
    return (yield from LeastSquaresPlan(context, matrix, scaling, rhs).run())


def _canonical(matrix: Operator) -> Operator:
    if isinstance(matrix, np.ndarray):
        return matrix
    matrix.sum_duplicates()
    # A stored zero would cause fill, and hide what the pattern says about the inverse.
    matrix.eliminate_zeros()
    return matrix


def _require_finite(*matrices: "Operator | None") -> None:
    if any(matrix is not None and first_non_finite(matrix) for matrix in matrices):
        raise InputError("the upload holds NaN or infinity")

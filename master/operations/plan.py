"""From an upload to the plan that answers it."""

import sys
from dataclasses import dataclass

import numpy as np
from scipy.linalg import norm

from codedinv.master.accuracy.scaling.quick import equilibrate_rectangular
from codedinv.master.factorization.matrix import Factorization
from codedinv.master.operations.determinant import determinant, determinant_alone
from codedinv.master.operations.entries import entries
from codedinv.master.operations.inverse import inverse
from codedinv.master.operations.least_squares import LeastSquares, rank_caution
from codedinv.master.operations.pseudoinverse import pseudoinverse, tall_form
from codedinv.master.operations.reduction import reduced_problem
from codedinv.master.operations.regression import covariance, factor_tall, leverages
from codedinv.master.operations.selection import Selection
from codedinv.master.operations.solve import factor, joined, root, solve
from codedinv.master.rounds.contract import Result, Steps
from codedinv.master.schemes.context import Context
from codedinv.protocol.arrays import Array, Operator, first_non_finite, two_norm
from codedinv.protocol.codes.generators import require_mds
from codedinv.protocol.errors import InputError
from codedinv.protocol.job import Scheme
from codedinv.protocol.wire.matrices import from_arrays


@dataclass
class Shelf:
    """Where the operation `factor` leaves its factorization, and later ones find it."""

    factorization: Factorization | LeastSquares | None = None

    @property
    def scheme(self) -> Scheme:
        """For the next question."""
        kept = self.factorization
        return kept.best_setting.scheme if isinstance(kept, Factorization) else "split"

    @property
    def is_held_by_workers(self) -> bool:
        kept = self.factorization
        return isinstance(kept, Factorization) and kept.scheme.is_held_by_workers


def plan(context: Context, upload: dict[str, Array], shelf: Shelf) -> Steps[Result]:
    """Empties `upload`, whose arrays are then overwritten and freed as the plan goes."""
    spec = context.spec
    if spec.reduced_from:
        return (yield from _reduced(context, upload))
    rhs = upload.pop("rhs", None)
    _require_finite(rhs)
    selection = Selection.take_from(upload, spec) if spec.is_partial else None
    if factorization := shelf.factorization:
        factorization.serve(context)
    else:
        matrix = _take_matrix(context, upload)
        if spec.least_squares and spec.operation == "factor":
            shelf.factorization = LeastSquares(context, matrix, equilibrate_rectangular(matrix))
            return (yield from factor_tall(shelf.factorization))
        if spec.least_squares:
            return (yield from _least_squares(context, matrix, rhs))
        if spec.operation == "slogdet" and not spec.must_be_definite:
            return (yield from determinant_alone(context, matrix))
        factorization = Factorization(context, matrix)
    if isinstance(factorization, LeastSquares):
        return (yield from _ask_tall(factorization, rhs))
    if selection is not None:
        return (yield from entries(factorization, selection))
    if rhs is not None:
        return (yield from (root if spec.operation == "root" else solve)(factorization, rhs))
    if spec.operation == "factor":
        shelf.factorization = factorization
        return (yield from factor(factorization))
    return (
        yield from inverse(factorization) if spec.operation == "inv" else determinant(factorization)
    )


def _reduced(context: Context, upload: dict[str, Array]) -> Steps[Result]:
    """Whether heavy rows may have hidden some rank shows only in rows as they were given."""
    spec = context.spec
    matrix, rhs = reduced_problem(upload.pop("triangles"), upload["sample"][0], spec.columns)
    result = yield from _least_squares(context, matrix, rhs)
    sample = np.ascontiguousarray(upload.pop("sample")[:, : spec.columns])
    rank = result.figures["rank"]
    if spec.rcond is None and isinstance(rank, int) and rank:
        scaling = equilibrate_rectangular(sample)
        caution = rank_caution(sample, scaling, rank, spec.reduced_from)
        result.figures["caution"] = caution
    return Result(result.values, result.figures | {"reduced": True})


def _ask_tall(problem: LeastSquares, rhs: Array | None) -> Steps[Result]:
    if rhs is None:
        operation = covariance if problem.context.spec.operation == "covariance" else leverages
        return (yield from operation(problem))
    has_parts = np.iscomplexobj(rhs) and not np.iscomplexobj(problem.matrix)
    result = yield from problem.solve(rhs.view(float) if has_parts else rhs)
    return Result(joined(result.values), result.figures) if has_parts else result


def _take_matrix(context: Context, upload: dict[str, Array]) -> Operator:
    spec = context.spec
    if (generator := upload.pop("generator", None)) is not None:
        _require_finite(generator)
        context.generator = require_mds(generator)
    matrix = from_arrays(upload, (spec.rows, spec.columns))
    upload.clear()
    _require_finite(matrix)
    is_wide_pinv = spec.operation == "pinv" and spec.rows < spec.columns
    return tall_form(matrix) if is_wide_pinv else _canonical(matrix)


def _least_squares(context: Context, matrix: Operator, rhs: Array | None) -> Steps[Result]:
    spec = context.spec
    norm_as_given = two_norm(matrix) if spec.rtol_could_mean_cutoff else 0.0
    if not (matrix if isinstance(matrix, np.ndarray) else matrix.data).any():
        misfit = None if rhs is None else min(float(norm(rhs.ravel())), sys.float_info.max)
        figures: dict[str, object] = {"rank": 0, "rounds": 0, "rcond": 0.0, "misfit": misfit}
        return Result(np.zeros(spec.result_shape, matrix.dtype), figures)
    if rhs is not None:
        scaling = equilibrate_rectangular(matrix)
        return (yield from LeastSquares(context, matrix, scaling).solve(rhs))
    result = yield from pseudoinverse(context, matrix)
    if norm_as_given:
        condition = norm_as_given * two_norm(result.values)
        result.figures["condition"] = min(condition, sys.float_info.max)
    if spec.rows < spec.columns:
        result.values = np.conjugate(result.values, out=result.values).T
    return result


def _canonical(matrix: Operator) -> Operator:
    if isinstance(matrix, np.ndarray):
        return matrix
    matrix.sum_duplicates()
    # A stored zero would cause fill, and hide what the pattern says about the inverse.
    matrix.eliminate_zeros()
    return matrix


def _require_finite(matrix: "Operator | None") -> None:
    if matrix is not None and first_non_finite(matrix):
        raise InputError("the upload holds NaN or infinity")

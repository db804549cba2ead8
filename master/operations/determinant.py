"""The sign of the determinant, and the logarithm of its size."""

import math
from collections.abc import Iterable
from functools import partial
from statistics import median_low

import numpy as np

from codedinv.master.accuracy.checks.digits import determinant_error, digits_of
from codedinv.master.accuracy.checks.entrywise import backward_errors, rounding_level
from codedinv.master.accuracy.checks.system import draw_probes
from codedinv.master.accuracy.checks.tolerances import is_ill_conditioned
from codedinv.master.accuracy.scaling.blocks import Blocks
from codedinv.master.factorization.attempts import Attempt, Attempts
from codedinv.master.factorization.matrix import Factorization
from codedinv.master.factorization.structure import affordable_blocks, empty_line
from codedinv.master.rounds.contract import Result, Steps
from codedinv.master.schemes.context import Context
from codedinv.protocol.arrays import (
    EPS,
    Array,
    Operator,
    frobenius_norm,
    one_norm,
    panels,
    product_and_sizes,
)
from codedinv.protocol.determinants import Determinant
from codedinv.protocol.errors import AccuracyError, SingularError

_PROBES = 8
_ZERO = Determinant(0.0, -math.inf)
_ONE_WORD = "only one worker answered in time, so no other has confirmed this determinant"


def determinant(factorization: Factorization) -> Steps[Result]:
    return Attempts(factorization, partial(_attempt, factorization)).best()


def determinant_alone(context: Context, matrix: Operator) -> Steps[Result]:
    """Overwrites `matrix`. With no question to follow, it may be singular, and is simplified."""
    blocks = affordable_blocks(matrix, context.rng, context.storage)
    if blocks.singular or empty_line(matrix):
        return _singular(context, "")
    if blocks.found:
        _drop_couplings(matrix, blocks.found)
    factorization = Factorization(context, matrix)
    # Only the sum of the exponents is used, so any scaling is within range.
    attempts = Attempts(factorization, partial(_attempt, factorization), spread_max=math.inf)
    try:
        return (yield from attempts.best())
    except SingularError:
        if not attempts.is_singular_in_any_units:
            raise AccuracyError(
                "the determinant cannot be found: the matrix is too ill-conditioned for double "
                "precision in its own units and in balanced ones, yet nothing shows that it is "
                "singular"
            ) from None
    if attempts.null_vector is not None and _is_exact_null_vector(matrix, attempts.null_vector):
        return _singular(context, "")
    return _singular(
        context, "the matrix is singular to working precision, so its determinant is given as 0"
    )


def _attempt(factorization: Factorization) -> Steps[Attempt]:
    system, scaling, matrix = factorization.system, factorization.scaling, factorization.matrix
    probes = draw_probes(system.rng, matrix.shape[0], _PROBES).astype(matrix.dtype)
    words, solved = yield from factorization.scheme.determinant(probes)
    middle = sorted(words, key=lambda word: word.determinant.logarithm)[len(words) // 2]
    scaled, solution = middle.determinant, middle.solution
    error = median_low(
        determinant_error(system, probes, w.solution, scaled.logarithm) for w in words
    )
    error += max(scaled.distance(word.determinant) for word in words)
    shift = math.log(2) * int(scaling.rows.sum() + scaling.columns.sum())
    digits = digits_of(error + EPS * abs(shift))
    # This is only a bound on the condition number, but no worker can hide it.
    # Their own figure decides nothing: a worker that finds it too low has to send a proof.
    rcond = min(solved.rcond, one_norm(probes) / (system.one_norm * one_norm(solution)))
    product, sizes = product_and_sizes(matrix, solution)
    # Factors whose small entries are right give a small error in every equation.
    excess = backward_errors(probes - product, sizes + abs(probes)).max() / rounding_level(matrix)
    shortfall = min(math.log10(max(1.0, excess)), digits_of(0) - digits)
    figures = solved.figures | {
        "residual": frobenius_norm(probes - product) / frobenius_norm(probes),
        "caution": "" if middle.is_confirmed else _ONE_WORD,
    }
    values = Determinant(scaled.sign, scaled.logarithm - shift).to_array(np.iscomplexobj(matrix))
    is_in_poor_units = scaling.mixed_units and is_ill_conditioned(rcond, len(probes))
    if not middle.is_confirmed:
        figures["digits"] = None
    return Attempt(Result(values, figures), rcond, digits, shortfall, is_in_poor_units)


def _is_exact_null_vector(matrix: Operator, vector: Array) -> bool:
    """Products with powers of two round nothing, and neither does fsum."""
    vector = (vector / vector[np.argmax(np.abs(vector))]).real
    if (matrix @ vector).any() or not np.isin(np.frexp(vector)[0], (-0.5, 0, 0.5)).all():
        return False
    rows: Iterable[Array]
    if isinstance(matrix, np.ndarray):
        used = np.flatnonzero(vector)
        rows = (row[used] * vector[used] for row in matrix)
    else:
        by_rows = matrix.tocsr()
        rows = np.split(by_rows.data * vector[by_rows.indices], by_rows.indptr[1:-1])
    return not any(math.fsum(terms.real) or math.fsum(terms.imag) for terms in rows)


def _singular(context: Context, caution: str) -> Result:
    figures = {"rcond": 0.0, "digits": None if caution else digits_of(0), "caution": caution}
    return Result(_ZERO.to_array(context.spec.is_complex), dict(figures))


def _drop_couplings(matrix: Operator, blocks: Blocks) -> None:
    """Only the diagonal blocks count, and the rest can make a sound matrix look singular."""
    if isinstance(matrix, np.ndarray):
        for rows in panels(*matrix.shape):
            matrix[rows][blocks.of_row[rows, None] != blocks.of_column] = 0
    else:
        of_column = np.repeat(blocks.of_column, np.diff(matrix.indptr))
        matrix.data[blocks.of_row[matrix.indices] != of_column] = 0
        matrix.eliminate_zeros()

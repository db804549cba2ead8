"""A solve with a square matrix or its transpose, and a product with its root."""

import numpy as np

from codedinv.master.accuracy.checks.digits import INFLUENCE_PROBES, SAFETY, digits_of
from codedinv.master.accuracy.checks.system import draw_probes
from codedinv.master.accuracy.scaling.columns import scale_rhs, unscale
from codedinv.master.accuracy.scaling.powers import scale
from codedinv.master.factorization.attempts import Attempt, Attempts
from codedinv.master.factorization.matrix import Factorization
from codedinv.master.rounds.contract import Result, Steps
from codedinv.protocol.arrays import Array, first_non_finite, frobenius_norm
from codedinv.protocol.errors import AccuracyError
from codedinv.protocol.stopping import stoppable


def solve(factorization: Factorization, rhs: Array) -> Steps[Result]:
    """Overwrites `rhs`. Real factors take its real and imaginary parts as columns of their own."""
    spec = factorization.context.spec
    has_parts = np.iscomplexobj(rhs) and not spec.is_complex
    is_conjugated = spec.trans == "H" and spec.is_complex
    if has_parts:
        rhs = rhs.view(float)
    elif is_conjugated:
        np.conjugate(rhs, out=rhs)
    rows, exponents = np.zeros(len(rhs), dtype=np.int64), np.zeros(rhs.shape[1], dtype=np.int64)

    def attempt() -> Steps[Attempt]:
        nonlocal rows, exponents
        if spec.stop == "residual":
            exponents = exponents + scale_rhs(rhs, factorization.scaling.rows - rows)
            rows = factorization.scaling.rows
        solution = yield from factorization.solve(rhs, exponents)
        yield from factorization.refine(solution)
        found, values = Attempt.of(solution, solution.values), solution.values
        unscale(values, solution.equations, solution.review.residuals.peak, paired=has_parts)
        if has_parts:
            found.result.values = joined(values)
        elif is_conjugated:
            np.conjugate(values, out=values)
        return found

    return Attempts(factorization, attempt).best()


def root(factorization: Factorization, block: Array) -> Steps[Result]:
    """R block, where R R^H = A. Its residual and digits say how nearly that holds."""
    matrix, exponents = factorization.matrix, factorization.scaling.rows
    has_parts = np.iscomplexobj(block) and not np.iscomplexobj(matrix)
    probes = factorization.system.probes[:, :INFLUENCE_PROBES]
    values, found, solved = yield from factorization.scheme.root(
        block.view(float) if has_parts else block, probes
    )
    wanted = matrix @ probes
    residual = frobenius_norm(found - wanted) / frobenius_norm(wanted)
    scale(values, -exponents, np.zeros(values.shape[1], dtype=np.int64))
    if first_non_finite(values):
        raise AccuracyError("the result has entries too large for double precision")
    figures = {"residual": residual, "rcond": solved.rcond, "digits": digits_of(SAFETY * residual)}
    return Result(joined(values) if has_parts else values, solved.figures | figures)


def factor(factorization: Factorization) -> Steps[Result]:
    """A test solve, for a random column in our own units, shows if the factors will do."""
    rng, dtype = factorization.context.rng, factorization.matrix.dtype

    def attempt() -> Steps[Attempt]:
        yield from factorization.scheme.factor()
        rhs = draw_probes(rng, factorization.matrix.shape[0], 1).astype(dtype)
        solution = yield from factorization.solve(rhs, np.zeros(1, dtype=np.int64))
        yield from factorization.refine(solution)
        return Attempt.of(solution, np.zeros((2, 1), dtype))

    return Attempts(factorization, attempt).best()


def joined(parts: Array) -> Array:
    """Each pair of columns as one complex column, in the same memory."""
    pairs = np.asfortranarray(parts).T.reshape(-1, 2 * len(parts))
    for pair in stoppable(pairs):
        pair[:] = pair.reshape(2, -1).T.flatten()
    return np.asarray(pairs.view(complex).T)

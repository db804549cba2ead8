"""Final checks of least-squares solutions and pseudoinverses, by secret probes.

`norm_weights` are the squared weights that take the user's norm to our scaling: of the solution
if the matrix is tall, and of the residual if it is wide. They matter only below full rank.
"""

import numpy as np

from codedinv.master.accuracy.checks.system import Equations, System, draw_probes, weights
from codedinv.master.accuracy.checks.tolerances import PROBE_OVERSHOOT, rounding_allowance
from codedinv.protocol.arrays import EPS, Array, adjoint_times, column_norms, frobenius_norm, spans

GRAM_ERROR_MAX = 1e-12
"""For |XA - I| through the Gram matrix, which is about u times the squared condition number. That
route is chosen only up to a condition of 20, and this allows it 20 times the error expected."""
GRAM_ERROR_MAX_IF_FORCED = 1e-9
"""A user who asks for that route gets it up to a condition of about 1,000."""


def error_limit(system: System, amplification: float, cutoff: float | None) -> float:
    """For the errors below: what each reply may have, times what decoding adds.

    Dropping singular values changes A by the cut-off, in up to min(M, N) directions.
    """
    long, short = max(system.matrix.shape), min(system.matrix.shape)
    per_reply = rounding_allowance(long) + PROBE_OVERSHOOT * long * EPS
    return float(amplification * per_reply + PROBE_OVERSHOOT * (cutoff or 0.0) * short**0.5)


def normal_errors(
    equations: Equations, solution: Array, norm_weights: Array | None = None, *, exactly: bool
) -> tuple[float, float]:
    """|A^H (AX - B)|_F relative to |A^H B|_F, and relative to |A| (|A| |X| + |B|)."""
    system, rhs = equations.system, equations.rhs
    matrix = system.matrix
    rows, size = matrix.shape
    row_weights = norm_weights[:, None] if norm_weights is not None and rows < size else 1.0
    if exactly and rhs is not None:
        target = adjoint_times(matrix, row_weights * rhs)
        errors = adjoint_times(matrix, row_weights * (matrix @ solution)) - target
    else:
        probes = np.eye(size) if exactly else draw_probes(system.rng, size)
        image = np.asarray(row_weights * (matrix @ probes))
        target = equations.times_rhs(image.conj().T)
        errors = adjoint_times(matrix, image).conj().T @ solution - target
    users = weights(-equations.rhs_exponents)
    rhs_norm = rows**0.5 if rhs is None else frobenius_norm(rhs)
    rounding = system.norm * (system.norm * frobenius_norm(solution) + rhs_norm)
    return (
        _ratio(frobenius_norm(errors * users), frobenius_norm(target * users)),
        _ratio(frobenius_norm(errors), rounding),
    )


def penrose_error(system: System, inverse: Array, norm_weights: Array) -> float:
    """The worst relative error in the four Penrose conditions, divided by the condition number."""
    matrix, metric = system.matrix, norm_weights[:, None]
    short, long = draw_probes(system.rng, matrix.shape[1]), system.probes
    image, preimage = matrix @ short, inverse @ long
    projected_short, projected_long = inverse @ image, matrix @ preimage
    norm = frobenius_norm(inverse)
    mirrored_short = adjoint_times(matrix, adjoint_times(inverse, metric * short))
    errors = [
        frobenius_norm(matrix @ projected_short - image) / system.norm,
        frobenius_norm(inverse @ projected_long - preimage) / norm,
        frobenius_norm(projected_long - adjoint_times(inverse, adjoint_times(matrix, long))),
        frobenius_norm(metric * projected_short - mirrored_short),
    ]
    return float(np.max(errors) / (frobenius_norm(matrix) * norm))


def left_inverse_error(system: System, inverse: Array) -> float:
    """|XA - I|_F / |I|_F. For X = C A^H this is also the relative error of X."""
    size = system.matrix.shape[1]
    probes = draw_probes(system.rng, size)
    return frobenius_norm(inverse @ (system.matrix @ probes) - probes) / float(size**0.5)


def misfit(equations: Equations, solution: Array) -> float:
    """|AX - B|_F in the user's units, multiplied out."""
    rows, columns = -equations.row_exponents, np.arange(equations.width)
    lengths = np.concatenate(
        [
            column_norms(weights(rows)[:, None] * equations.residual(solution, columns[panel]))
            for panel in spans(len(columns), equations.system.panel_columns)
        ]
    )
    with np.errstate(over="ignore"):
        total = np.hypot.reduce(np.ldexp(lengths, rows.max() - equations.rhs_exponents))
    return float(min(total, np.finfo(float).max))


def _ratio(error: float, scale: float) -> float:
    return error / scale if scale else error

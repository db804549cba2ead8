"""Final checks of least-squares solutions and pseudoinverses, by secret probes."""

import numpy as np

from codedinv.master.checks.verdict import weights
from codedinv.master.plans.context import Context
from codedinv.master.plans.solve_round import System
from codedinv.protocol.arrays import Array, adjoint_times, frobenius_norm


def normal_errors(
    context: Context,
    system: System,
    solution: Array,
    rhs: Array | None,
    rhs_exponents: Array,
    exactly: bool,
) -> tuple[float, float]:
    """|A^H (AX - B)|_F relative to |A^H B|_F, and relative to what rounding can cause."""
    matrix = system.matrix
    size = matrix.shape[1]
    if exactly and rhs is not None:
        target = adjoint_times(matrix, rhs)
        errors = adjoint_times(matrix, matrix @ solution) - target
    else:
        image = np.asarray(matrix @ (np.eye(size) if exactly else context.probes(size)))
        target = image.conj().T if rhs is None else adjoint_times(image, rhs)
        errors = adjoint_times(matrix, image).conj().T @ solution - target
    users = weights(-rhs_exponents)
    rhs_norm = matrix.shape[0] ** 0.5 if rhs is None else frobenius_norm(rhs)
    rounding = system.norm * (system.norm * frobenius_norm(solution) + rhs_norm)
    return (
        _ratio(frobenius_norm(errors * users), frobenius_norm(target * users)),
        _ratio(frobenius_norm(errors), rounding),
    )


def penrose_error(context: Context, system: System, inverse: Array) -> float:
    """The worst relative error in the four Penrose conditions, divided by the condition number."""
    matrix = system.matrix
    short, long = context.probes(matrix.shape[1]), system.probes
    image, preimage = matrix @ short, inverse @ long
    projected_short, projected_long = inverse @ image, matrix @ preimage
    norm = frobenius_norm(inverse)
    errors = [
        frobenius_norm(matrix @ projected_short - image) / system.norm,
        frobenius_norm(inverse @ projected_long - preimage) / norm,
        frobenius_norm(projected_long - adjoint_times(inverse, adjoint_times(matrix, long))),
        frobenius_norm(projected_short - adjoint_times(matrix, adjoint_times(inverse, short))),
    ]
    return float(np.max(errors) / (frobenius_norm(matrix) * norm))


def left_inverse_error(context: Context, system: System, inverse: Array) -> float:
    """|XA - I|_F / |I|_F. For X = C A^H this is also the relative error of X."""
    size = system.matrix.shape[1]
    probes = context.probes(size)
    return frobenius_norm(inverse @ (system.matrix @ probes) - probes) / float(size**0.5)


def _ratio(error: float, scale: float) -> float:
    return error / scale if scale else error

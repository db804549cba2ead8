"""The evidence that a square matrix is singular.

A *proof* has two columns, v and u, with A v and A^H u next to zero. It shows that A is singular in
norm, which may be the fault of its units alone: a band matrix with a sound determinant can have a
condition number of 2^N. The last two tests tell whether other units could help.
"""

import numpy as np

from codedinv.master.accuracy.checks.system import System
from codedinv.master.accuracy.checks.tolerances import exceeds, null_vector_allowance
from codedinv.master.rounds.contract import FALSE_PROOF
from codedinv.protocol.arrays import DIGITS_FEW, EPS, Array, adjoint_times, column_sums

_LEFT_ALLOWANCE = EPS**0.5  # u need only show where it lies, to well under _OVERLAP_MIN
_OVERLAP_MIN = 10.0**-DIGITS_FEW


def fault_in_proof(system: System, proof: Array, growth: float = 1.0) -> str | None:
    right, left = (proof / np.abs(proof).max(axis=0)).T
    norm, image = growth * system.one_norm, np.abs(system.matrix @ right).sum()
    false = exceeds(image, null_vector_allowance(len(proof)) * norm * np.abs(right).sum())
    false |= exceeds(np.abs(adjoint_times(system.matrix, left)).max(), _LEFT_ALLOWANCE * norm)
    return FALSE_PROOF if false else None


def fault_in_curvature(system: System, proof: Array) -> str | None:
    """That A is not positive definite takes only a v for which v^H A v is not above rounding."""
    vector = proof[:, 0] / np.abs(proof[:, 0]).max()
    sizes, curvature = np.abs(vector), np.vdot(vector, system.matrix @ vector).real
    bound = null_vector_allowance(len(vector)) * system.one_norm * (sizes @ sizes)
    is_sound = not exceeds(curvature, bound) and np.isfinite(proof).all() and proof[:, 1].any()
    return None if is_sound else "it calls the matrix indefinite, and its proof is false"


def holds_entrywise(system: System, proof: Array) -> bool:
    """Whether a change of each entry by a few roundings makes v a null vector.

    By Oettli and Prager's theorem that is |A v| <= allowance |A| |v| in every row, which no scaling
    alters. Entries of v that may be only noise are tried both as they are and as zeros.
    """
    right = proof[:, 0]
    allowance, sizes = null_vector_allowance(len(right)), np.abs(right)
    for vector in (right, np.where(sizes > EPS**0.5 * sizes.max(), right, 0)):
        bounds = allowance * column_sums(system.matrix.T, np.abs(vector))
        # Where v fades out along a chain, underflow would make the last row look exact.
        touched = column_sums(system.matrix.T, np.abs(np.sign(vector))) > 0
        if not exceeds(np.abs(system.matrix @ vector) + np.finfo(float).tiny * touched, bounds):
            return True
    return False


def vectors_overlap(system: System, proof: Array) -> bool:
    """Whether rounding A's entries leaves its determinant hardly any digits, in any units.

    A relative change of eps in each entry moves the least singular value, itself about eps, by
    eps |u|^T |A| |v| for vectors of length 1. Where only the units are at fault, u and v lie at
    opposite ends of a chain, and that is next to nothing. A's largest entries are about 1.
    """
    right, left = np.abs(proof / np.abs(proof).max(axis=0)).T
    overlap = column_sums(system.matrix, left) @ right
    return bool(overlap >= _OVERLAP_MIN * np.linalg.norm(left) * np.linalg.norm(right))

"""Warnings for when the rank of a matrix depends on what its small entries mean."""

import numpy as np

from codedinv.master.plans.scaling.powers import Scaling
from codedinv.protocol.arrays import EPS, Operator, column_peaks


def rank_caution(matrix: Operator, scaling: Scaling, rank: int | None) -> str:
    """`matrix` is scaled. `rank` is None unless our own cut-off decided it."""
    cutoff = max(matrix.shape) * EPS
    if np.exp2(-max(np.ptp(scaling.rows), np.ptp(scaling.columns))) <= cutoff:
        return (
            "a column (or row) is negligible beside the others, and was taken as data in other "
            "units; if it is only rounding noise, set it to zero or give rcond"
        )
    if rank is None or rank == min(matrix.shape):
        return ""
    wide = matrix.transpose() if matrix.shape[0] >= matrix.shape[1] else matrix
    peaks = column_peaks(wide, np.ones(wide.shape[0]))
    # A few such rows are common, and noise. If they are most rows, the others are weights.
    if np.median(peaks[peaks > 0]) <= 1e3 * cutoff * peaks.max():
        return (
            "a few rows (or columns) are so much larger than the rest that the rank may have been "
            "set too low; give them smaller weights, or a smaller rcond"
        )
    return ""

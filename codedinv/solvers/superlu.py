"""Every call of SuperLU, kept within the sizes that it can count."""

from typing import Any

import numpy as np
from scipy.sparse.linalg import splu

from codedinv.protocol.arrays import Sparse
from codedinv.protocol.limits import beyond_superlu
from codedinv.protocol.patterns import perfect_matching
from codedinv.solvers.base import TooLargeError


def factor_definite(matrix: Sparse) -> Any:
    """A symmetric ordering and no pivoting, for much less fill. None at a zero pivot."""
    if not matrix.diagonal().all():
        return None
    options = {"SymmetricMode": True}
    return _factor(matrix, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0, options=options)


def factor_general(matrix: Sparse) -> Any:
    """With partial pivoting. None if the matrix is exactly singular."""
    # SuperLU is not safe on a pattern that leaves some column without a pivot.
    if perfect_matching(matrix.indices, matrix.indptr) is None:
        return None
    return _factor(matrix)


def _factor(matrix: Sparse, **options: Any) -> Any:
    if reason := beyond_superlu(matrix.shape[0], matrix.nnz, np.iscomplexobj(matrix)):
        raise TooLargeError(reason)
    try:
        return splu(matrix, **options)
    except (RuntimeError, MemoryError, SystemError) as error:
        if "singular" in str(error):
            return None
        # Depending on where an allocation fails, SciPy raises any of the three.
        raise MemoryError(
            f"SuperLU found no room for the factors of a matrix with {matrix.shape[0]:,} rows and "
            f"{matrix.nnz:,} entries; try the solver cg, which needs none"
        ) from error

"""Sample matrices, and measures of a result that owe nothing to the product's own checks."""

import numpy as np
import scipy.sparse

U = np.finfo(float).eps / 2


def gaussian(rng, rows, columns=None, is_complex=False):
    shape = (rows, columns or rows)
    return rng.standard_normal(shape) + (1j * rng.standard_normal(shape) if is_complex else 0)


def with_singular_values(rng, rows, columns, values, is_complex=False):
    left = np.linalg.qr(gaussian(rng, rows, len(values), is_complex))[0]
    right = np.linalg.qr(gaussian(rng, columns, len(values), is_complex))[0]
    return (left * values) @ right.conj().T


def positive_definite(rng, size, is_complex=False):
    root = gaussian(rng, 2 * size, size, is_complex)
    return root.conj().T @ root


def dense(matrix):
    return matrix.toarray() if scipy.sparse.issparse(matrix) else np.asarray(matrix)


def lapack_ratio(a, x):
    """The promise is that this is at most 30."""
    size = a.shape[0]
    residual = a @ x
    residual[np.diag_indices(size)] -= 1
    norm = abs(a).sum(axis=0).max()
    return np.linalg.norm(residual, 1) / (size * U * norm * np.linalg.norm(x, 1))


def relative_error(found, wanted):
    return np.linalg.norm(found - wanted) / np.linalg.norm(wanted)


def penrose_errors(a, x):
    a = dense(a)
    ax, xa = a @ x, x @ a
    pairs = [(ax @ a, a), (xa @ x, x), (ax.conj().T, ax), (xa.conj().T, xa)]
    return [relative_error(*pair) for pair in pairs]

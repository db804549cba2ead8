"""A scaling that comes out the same whatever units the matrix was given in.

Within each diagonal block it makes all rows and columns of |A| sum to 1 (Sinkhorn). For a matrix
of this size that gives the largest determinant, and so few small singular values. The search is
convex, and Newton's method finds it from a least-squares fit of the logarithms (Curtis and Reid).
That fit alone can be ruinous, since it takes an entry of 1e-300 as seriously as one of 1.
Entries between blocks are then made small enough that the inverse cannot grow along them.

This takes many passes and several copies of the entries, so it is for when `quick` has failed.
"""

from collections.abc import Iterator

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.sparse import csc_array, diags_array
from scipy.sparse.linalg import LinearOperator, cg, splu

from codedinv.master.accuracy.scaling.blocks import Blocks, entries_of, find_blocks
from codedinv.master.accuracy.scaling.powers import Scaling
from codedinv.protocol.arrays import Array, Operator, Sparse
from codedinv.protocol.limits import beyond_superlu
from codedinv.protocol.stopping import stop_if_asked, stoppable

_DAMPINGS = (1e-10, 1e-3)
"""Along a chain, the best scaling can drift out of range. Damping holds it near the start."""
_NEWTON_STEPS_MAX = 40
_IMBALANCE_MAX = 0.1
_FIT_RTOL = 1e-7
_NEWTON_RTOL = 1e-3  # the next step mends what this one leaves
_CG_STEPS_MAX = 100
_ROW_LENGTH_TO_FACTOR = 200
_ASSIGNMENT_ORDER_MAX = 2000  # its time is cubic


def balanced_scalings(matrix: Operator) -> Iterator[Scaling]:
    """Exponents to apply to `matrix` as it is now: the best, and then some that spread less."""
    logs = abs(csc_array(matrix))
    logs.eliminate_zeros()
    blocks = find_blocks(logs)
    if blocks is None:
        return
    np.log(logs.data, out=logs.data)
    inner = _within_blocks(logs, blocks)
    for damping in _DAMPINGS:
        starts = [_fit_all(inner, damping), _fit_about_pivots(inner, blocks, damping)]
        start = min(starts, key=lambda rows: _normalised(inner, rows)[2])
        if _normalised(inner, 0 * start)[2] < _normalised(inner, start)[2] - 1:
            start = 0 * start
        rows = _newton(inner, start, damping)
        rows -= (np.bincount(blocks.of_row, rows) / np.bincount(blocks.of_row))[blocks.of_row]
        columns = _normalised(inner, rows)[1]
        _shrink_couplings(logs, blocks, rows, columns)
        rows, columns = (np.rint(side / np.log(2)).astype(np.int64) for side in (rows, columns))
        yield Scaling(rows, columns)


def _within_blocks(logs: Sparse, blocks: Blocks) -> Sparse:
    if blocks.count == 1:
        return logs
    inside = blocks.of_row[logs.indices] == _by_entry(logs, blocks.of_column)
    starts = np.concatenate([[0], np.cumsum(inside)])[logs.indptr]
    return csc_array((logs.data[inside], logs.indices[inside], starts), shape=logs.shape)


def _normalised(logs: Sparse, rows: Array) -> tuple[Sparse, Array, float]:
    """Scale the rows by exp(rows), and each column to sum 1.

    Gives that matrix, the logarithms of the columns' factors, and the cost: how far the logarithm
    of the determinant has fallen.
    """
    stop_if_asked()
    entries = logs.data + rows[logs.indices]
    peaks = np.maximum.reduceat(entries, logs.indptr[:-1])
    entries -= _by_entry(logs, peaks)
    sums = np.add.reduceat(np.exp(entries, out=entries), logs.indptr[:-1])
    entries /= _by_entry(logs, sums)
    columns = -peaks - np.log(sums)
    return _with_entries(logs, entries), columns, -float(rows.sum() + columns.sum())


def _newton(logs: Sparse, rows: Array, least_damping: float) -> Array:
    """Levenberg and Marquardt's damping, with a step of Sinkhorn's own before each."""
    damping, zeros = max(least_damping, 1e-2), np.zeros(len(rows))
    scaled = _normalised(logs, rows)[0]
    for _ in range(_NEWTON_STEPS_MAX):
        sums = scaled.sum(axis=1)
        if np.abs(sums - 1).sum() <= _IMBALANCE_MAX:
            break
        rows = rows - np.log(np.maximum(sums, 1e-300))
        scaled, _, cost = _normalised(logs, rows)
        trial = rows + _solve_two_sided(
            scaled, 1 - scaled.sum(axis=1), zeros, damping, _NEWTON_RTOL
        )
        trial_scaled, _, trial_cost = _normalised(logs, trial)
        if trial_cost < cost:
            rows, scaled, damping = trial, trial_scaled, max(least_damping, damping / 10)
        else:
            damping *= 10
    return rows


def _fit_all(logs: Sparse, damping: float) -> Array:
    """The r that minimises the sum of (log|a_ij| + r_i + c_j)^2."""
    ones = _with_entries(logs, np.ones(logs.nnz))
    return _solve_two_sided(ones, -logs.sum(axis=1), -logs.sum(axis=0), damping)


def _fit_about_pivots(logs: Sparse, blocks: Blocks, damping: float) -> Array:
    """The same fit with every pivot held at 1. It restores any symmetry in the entries' sizes."""
    pivots = _largest_pivots(logs) if logs.shape[0] <= _ASSIGNMENT_ORDER_MAX else blocks.pivot_rows
    owners = _by_entry(logs, pivots)
    relative = logs.data - _by_entry(logs, logs.data[logs.indices == owners])
    slopes = np.bincount(owners, relative) - np.bincount(logs.indices, relative)
    links = _with_entries(logs, np.full(logs.nnz, -1.0))[:, np.argsort(pivots)]
    return _solve(np.bincount(owners) + np.bincount(logs.indices) + damping, links, slopes)


def _largest_pivots(logs: Sparse) -> Array:
    """A row for each column, with the largest product of entries. Units do not change which."""
    costs = np.full(logs.shape, np.inf)
    costs[_by_entry(logs, np.arange(logs.shape[1])), logs.indices] = -logs.data
    return np.asarray(linear_sum_assignment(costs)[1])


def _solve_two_sided(
    weights: Sparse, for_rows: Array, for_columns: Array, damping: float, rtol: float = _FIT_RTOL
) -> Array:
    """The r of the normal equations of a weighted fit by r_i + c_j."""
    size = len(for_rows)
    starts = np.concatenate([np.zeros(size, weights.indptr.dtype), weights.indptr])
    links = csc_array((weights.data, weights.indices, starts), shape=(2 * size, 2 * size))
    diagonal = np.concatenate([weights.sum(axis=1), weights.sum(axis=0)]) + damping
    return _solve(diagonal, links, np.concatenate([for_rows, for_columns]), rtol)[:size]


def _solve(diagonal: Array, links: Sparse, rhs: Array, rtol: float = _FIT_RTOL) -> Array:
    """With diag(diagonal) + links + links^T, which is positive definite.

    CG is quick where all rows are closely linked. Where it is not, factors have little fill.
    """

    def times(vector: Array) -> Array:
        stop_if_asked()
        return np.asarray(diagonal * vector + links @ vector + links.T @ vector)

    size = len(rhs)
    operator = LinearOperator((size, size), times, dtype=float)
    jacobi = diags_array(1 / diagonal)
    solution, unfinished = cg(operator, rhs, rtol=rtol, maxiter=_CG_STEPS_MAX, M=jacobi)
    too_large = links.nnz > _ROW_LENGTH_TO_FACTOR * size or beyond_superlu(
        size, 3 * links.nnz, False
    )
    if not unfinished or too_large:
        return np.asarray(solution)
    whole = csc_array(diags_array(diagonal) + links + links.T)
    factors = splu(whole, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
    return np.asarray(factors.solve(rhs))


def _shrink_couplings(logs: Sparse, blocks: Blocks, rows: Array, columns: Array) -> None:
    """Trade a factor between each block's columns and rows, so that no column's entries outside
    the block sum to more than 1."""
    if blocks.count == 1:
        return
    for block, members in enumerate(stoppable(blocks.columns_by_block())):
        entries, counts = entries_of(logs, members)
        places = logs.indices[entries]
        sizes = np.where(blocks.of_row[places] == block, -np.inf, logs.data[entries] + rows[places])
        sums = np.logaddexp.reduceat(sizes, np.cumsum(counts) - counts) + columns[members]
        if (excess := sums.max()) > 0:
            columns[members] -= excess
            rows[blocks.pivot_rows[members]] += excess


def _by_entry(matrix: Sparse, by_column: Array) -> Array:
    return np.repeat(by_column, np.diff(matrix.indptr))


def _with_entries(matrix: Sparse, entries: Array) -> Sparse:
    return csc_array((entries, matrix.indices, matrix.indptr), shape=matrix.shape)

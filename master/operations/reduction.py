"""A narrow least-squares problem, reduced by QR as its rows arrive, so that they are never stored.

With [A b] = Q T for a small triangle T, |A x - b| = |T [x; -1]| for every x. So T is a problem with
the same solutions, misfit and singular values.
"""

import threading

import numpy as np

from codedinv.protocol.arrays import Array, spans
from codedinv.protocol.errors import InputError

_ROWS_AT_ONCE = 1024  # they stay in cache
_SAMPLE_ROWS = 1024


class Reduction:
    """Several threads may add rows."""

    def __init__(self, rows: int, width: int) -> None:
        self._stride = max(1, rows // _SAMPLE_ROWS)
        self._triangles: dict[int, Array] = {}
        """One for each level of a binary tree, where rounding grows far less than in a chain."""
        self._peaks = np.zeros(width)
        self._sample: list[Array] = []
        self._lock = threading.Lock()

    def add(self, first_row: int, rows: Array) -> None:
        peaks = np.abs(rows).max(axis=0)
        if not np.isfinite(peaks).all():
            raise InputError("the upload holds NaN or infinity")
        triangle, level = _triangle(rows), 0
        with self._lock:
            self._peaks = np.maximum(self._peaks, peaks)
            self._sample.append(rows[-first_row % self._stride :: self._stride].copy())
            while level in self._triangles:
                triangle = _triangle(np.vstack([self._triangles.pop(level), triangle]))
                level += 1
            self._triangles[level] = triangle

    def arrays(self) -> dict[str, Array]:
        """The triangles, and some of the rows after one with each column's largest entry."""
        return {
            "triangles": np.vstack(list(self._triangles.values())),
            "sample": np.vstack([self._peaks, *self._sample]),
        }


def reduced_problem(triangles: Array, peaks: Array, columns: int) -> tuple[Array, Array]:
    """Its matrix and right-hand side."""
    problem, peaks = _triangle(triangles), np.abs(peaks)
    if not np.isfinite(problem).all() or (peaks[peaks > 0] < np.finfo(float).tiny).any():
        raise InputError(
            "a column is too large or too small to be reduced in double precision; the split "
            "scheme scales it first"
        )
    return np.ascontiguousarray(problem[:, :columns]), np.ascontiguousarray(problem[:, columns:])


def _triangle(rows: Array) -> Array:
    while len(rows) > _ROWS_AT_ONCE:
        rows = np.vstack([_triangle(rows[part]) for part in spans(len(rows), _ROWS_AT_ONCE)])
    return np.asarray(np.linalg.qr(rows, mode="r"))

"""The block triangular form of a square matrix, which follows from its pattern alone."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csc_array, csr_array
from scipy.sparse.csgraph import connected_components

from codedinv.protocol.arrays import Array, Operator, Sparse, panels
from codedinv.protocol.patterns import perfect_matching


@dataclass(frozen=True)
class Blocks:
    """The finest diagonal blocks. A column has entries only in rows of its own or lower blocks."""

    pattern: Sparse
    pivot_rows: Array
    """For each column a row in which it has an entry, all different."""
    of_row: Array
    of_column: Array
    count: int

    def columns_by_block(self) -> list[Array]:
        order = np.argsort(self.of_column, kind="stable")
        return np.split(order, np.cumsum(np.bincount(self.of_column))[:-1])


def entries_of(pattern: Sparse, columns: Array) -> tuple[Array, Array]:
    """Where it stores the entries of these columns, one column after another, and their counts."""
    starts, stops = pattern.indptr[columns], pattern.indptr[columns + 1]
    counts = stops - starts
    if len(columns) == 1:
        return np.arange(starts[0], stops[0]), counts
    return np.arange(counts.sum()) + np.repeat(stops - np.cumsum(counts), counts), counts


def find_blocks(pattern: Sparse) -> Blocks | None:
    """None if every matrix of this pattern is singular."""
    pivot_rows = perfect_matching(pattern.indices, pattern.indptr)
    if pivot_rows is None:
        return None
    pivot_columns = np.argsort(pivot_rows).astype(pattern.indices.dtype)
    edges = np.broadcast_to(1.0, pattern.indices.shape), pivot_columns[pattern.indices]
    graph = csr_array((*edges, pattern.indptr), shape=pattern.shape)
    # Pearce's algorithm numbers a component only after all that it leads to.
    count, labels = connected_components(graph, connection="strong")
    return Blocks(pattern, pivot_rows, labels[pivot_columns], labels, int(count))


def pattern_of(matrix: Operator) -> Sparse:
    if not isinstance(matrix, np.ndarray):
        return matrix
    indices, counts = [], [np.zeros(1, dtype=np.int64)]
    places = np.arange(matrix.shape[0], dtype=np.int32)
    for panel in panels(matrix.shape[1], matrix.shape[0] // 4):
        nonzero = np.ascontiguousarray((matrix[:, panel] != 0).T)
        indices.append(np.broadcast_to(places, nonzero.shape)[nonzero])
        counts.append(np.count_nonzero(nonzero, axis=1))
    rows, starts = np.concatenate(indices), np.cumsum(np.concatenate(counts))
    if starts[-1] < 2**31:
        starts = starts.astype(np.int32)
    return csc_array((np.ones(len(rows), dtype=bool), rows, starts), shape=matrix.shape)

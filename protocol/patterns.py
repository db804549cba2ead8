"""What follows from the places of a square matrix's nonzeros, whatever their values."""

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import maximum_flow

from codedinv.protocol.arrays import Array


def perfect_matching(indices: Array, starts: Array) -> Array | None:
    """For each line of a compressed pattern, one of its entries, no two in the same place.

    None if there is no such choice, which makes every matrix of this pattern singular. SciPy's
    `structural_rank` and its matchings can take exponential time; Dinic's flow algorithm takes
    at most about sqrt(N) passes over the entries.
    """
    size, count = len(starts) - 1, len(indices)
    lines = np.arange(size, dtype=np.int32)
    if np.count_nonzero(indices == np.repeat(lines, np.diff(starts))) == size:
        return lines
    # The nodes are the lines, then the places, then the source and the sink.
    source, sink = 2 * size, 2 * size + 1
    heads = np.concatenate([indices + size, np.full(size, sink), lines], dtype=np.int32)
    ends = np.concatenate([starts, count + 1 + lines, [len(heads)] * 2], dtype=np.int32)
    network = csr_array((np.ones_like(heads), heads, ends), shape=(sink + 1, sink + 1))
    result = maximum_flow(network, source, sink, method="dinic")
    if result.flow_value < size:
        return None
    flow = result.flow[:size]
    return np.asarray(flow.indices[flow.data > 0] - size)

"""How columns are cut into blocks and combined by a row of coefficients.

Block j of k holds columns j, j + k, j + 2k and so on, padded with zeros to a common width.
Interleaving gives every combination of the identity's blocks the same staircase of leading
zeros, which a triangular solve skips, and mixes neighbouring columns, which are alike in size.
"""

import hashlib

import numpy as np
from scipy.sparse import csc_array

from codedinv.protocol.arrays import Array, Sparse


def block_width(columns: int, blocks: int) -> int:
    return -(-columns // blocks)


def combine(matrix: Array, coefficients: Array) -> Array:
    """The sum over j of coefficients[j] times block j of `matrix`."""
    blocks = len(coefficients)
    shape = (matrix.shape[0], block_width(matrix.shape[1], blocks))
    combined = np.zeros(shape, np.result_type(matrix, coefficients), order="F")
    for j in np.flatnonzero(coefficients):
        block = matrix[:, j::blocks]
        combined[:, : block.shape[1]] += coefficients[j] * block
    return combined


def combined_identity(size: int, coefficients: Array, strip: slice = slice(None)) -> Sparse:
    """`combine` applied to the identity of this size, or to a strip of its columns."""
    blocks, (first, stop, _) = len(coefficients), strip.indices(size)
    rows = np.flatnonzero(np.resize(coefficients, stop - first))
    width = block_width(stop - first, blocks)
    starts = np.searchsorted(rows, blocks * np.arange(width + 1))
    return csc_array((coefficients[rows % blocks], first + rows, starts), shape=(size, width))


def challenge(reply: Array, count: int = 1) -> Array:
    """Random weights for a reply's columns that its author cannot know before fixing the reply."""
    digest = hashlib.sha256(np.ascontiguousarray(reply.T).data).digest()
    stream = hashlib.shake_128(digest).digest(4 * reply.shape[1] * count)
    return np.asarray(np.frombuffer(stream, dtype="<i4") / 2.0**31).reshape(-1, count)

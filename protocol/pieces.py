"""How the wanted entries of an inverse are cut into pieces, which master and workers both do.

For each piece a worker solves with a combination of the identity's columns. It returns the rows
in which something is wanted, and a *witness*: a few random combinations of the whole solution,
by which the master checks those rows.
"""

from dataclasses import dataclass

import numpy as np

from codedinv.protocol.arrays import Array, Sparse, spans

WITNESS_COLUMNS = 4
"""A wrong entry that is 1,000 times its allowance passes them all with probability 1e-12."""


@dataclass(frozen=True)
class Piece:
    columns: Array
    rows: Array
    """Those in which any of the columns has a wanted entry."""


def touched_columns(pattern: Sparse) -> Array:
    return np.flatnonzero(np.diff(pattern.indptr))


def cut_into_pieces(pattern: Sparse, columns_each: int) -> list[Piece]:
    touched, pieces = touched_columns(pattern), []
    for span in spans(len(touched), columns_each):
        columns = touched[span]
        rows = pattern.indices[pattern.indptr[columns[0]] : pattern.indptr[columns[-1] + 1]]
        pieces.append(Piece(columns, np.unique(rows)))
    return pieces

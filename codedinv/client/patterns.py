"""The places of an inverse that the user wants, from whatever marks them."""

from functools import partial
from typing import Any

import numpy as np
from scipy.sparse import coo_array, csc_array

from codedinv.client.cautions import warn
from codedinv.client.labels.pairing import pattern_places
from codedinv.client.operands import UserMatrix, inspect
from codedinv.client.shapes import pattern_misfit, screen_pattern
from codedinv.protocol.arrays import Array, Sparse
from codedinv.protocol.errors import InputError
from codedinv.protocol.wire.tiles import regions


def read_pattern(given: Any, a: UserMatrix) -> Sparse:
    """If both have labels, the pattern is matched by them."""
    screen = partial(screen_pattern, a.shape)
    pattern, size = inspect(given, "the pattern", screen=screen), a.shape[0]
    try:
        moves = _moves(pattern, a)
    except InputError as misfit:
        if pattern.shape != a.shape or not (a.has_unseen_labels or pattern.has_unseen_labels):
            raise
        warn(f"{misfit}; the pattern goes by position")
        moves = [None, None]
    marked = zip(moves, _marked_places(pattern), strict=True)
    places = [indices if move is None else move[indices] for move, indices in marked]
    wanted = csc_array((np.ones(len(places[0]), dtype=bool), tuple(places)), shape=(size, size))
    wanted.sum_duplicates()
    return wanted


def _moves(pattern: UserMatrix, a: UserMatrix) -> list[Array | None]:
    size, labels, moves = a.shape[0], (a.column_labels, a.row_labels), []
    sides = zip(pattern.shape, (pattern.rows, pattern.columns), strict=True)
    for side, (count, own), theirs in zip(("row", "column"), sides, labels, strict=True):
        moves.append(pattern_places(theirs, size, own, count, side))
        if moves[-1] is None and count != size:
            raise InputError(pattern_misfit(size, pattern.shape))
    return moves


def _marked_places(pattern: UserMatrix) -> tuple[Array, Array]:
    """A sparse matrix's stored places, zeros included, or a dense one's nonzeros."""
    if pattern.stored is not None:
        entries = coo_array(pattern.values)
        return entries.row, entries.col
    pattern = pattern.checked()
    rows, columns = [np.zeros(0, dtype=np.int64)], [np.zeros(0, dtype=np.int64)]
    for region in regions(pattern.shape, 16, pattern.chunks) if all(pattern.shape) else ():
        down, across = pattern.read(region, pattern.is_complex).nonzero()
        rows.append(down + region.rows.start)
        columns.append(across + region.columns.start)
    return np.concatenate(rows), np.concatenate(columns)

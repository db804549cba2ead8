"""A right-hand side with its rows moved to the matrix's, and zeros in the others."""

import numpy as np
from scipy.sparse import csr_array

from codedinv.client.labels.pairing import aligned_rows
from codedinv.client.operands import UserMatrix, inspect
from codedinv.protocol.arrays import Array
from codedinv.protocol.wire.matrices import value_dtype
from codedinv.protocol.wire.tiles import Region, regions

_BAND_BYTES = 64 * 2**20


def aligned(b: UserMatrix, a: UserMatrix) -> UserMatrix:
    """Faults in `b` are reported at its own rows, not at those that they move to."""
    size, (count, width) = a.shape[0], b.shape
    if b.stored is None:
        places = aligned_rows(a.rows, size, b.rows, count)
        b = b.checked()
        if np.array_equal(places, np.arange(size)):
            return b
        return inspect(_MovedRows(b, places, size), b.name)
    entries = b.sparse(b.is_complex).tocoo()
    rows: Array = entries.row
    used = None
    if b.rows.numbered_from is not None:  # triplets name only the rows in which they have entries
        used, rows = np.unique(rows, return_inverse=True)
    places = aligned_rows(a.rows, size, b.rows, count, used)
    return inspect(csr_array((entries.data, (places[rows], entries.col)), (size, width)), b.name)


class _MovedRows:
    """Sliced in bands of whole columns, since a band of rows may draw on all of a file."""

    def __init__(self, source: UserMatrix, places: Array, size: int) -> None:
        self._source, self._places = source, places
        self.shape = size, source.shape[1]
        self.dtype = np.dtype(value_dtype(source.is_complex))
        # A chunk of one column would be taken for storage by columns, and be read in squares.
        width, stored = max(2, _BAND_BYTES // (size * self.dtype.itemsize)), source.chunks[1]
        self.chunks = size, width - width % stored if stored < width else width

    def __getitem__(self, place: tuple[slice, slice]) -> Array:
        rows, columns = (range(side)[part] for part, side in zip(place, self.shape, strict=True))
        band = np.zeros((self.shape[0], len(columns)), self.dtype)
        source, shape = self._source, (len(self._places), len(columns))
        for part in regions(shape, self.dtype.itemsize, source.chunks) if all(shape) else ():
            region = Region.at(part.rows.start, columns.start + part.columns.start, part.shape)
            band[self._places[part.rows], part.columns] = source.read(region, source.is_complex)
        return band[rows.start : rows.stop]

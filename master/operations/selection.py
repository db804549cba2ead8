"""The entries of an inverse that a job asks for, numbered down one column after another."""

from typing import Self

import numpy as np
from scipy.sparse import csc_array, eye_array

from codedinv.master.accuracy.scaling.blocks import entries_of
from codedinv.protocol.arrays import Array, Sparse
from codedinv.protocol.errors import InputError
from codedinv.protocol.job import JobSpec
from codedinv.protocol.pieces import touched_columns
from codedinv.protocol.wire.matrices import from_arrays


class Selection:
    def __init__(self, pattern: Sparse) -> None:
        self.pattern = pattern
        self.size, self._starts = pattern.shape[0], pattern.indptr
        self.touched = touched_columns(pattern)
        self.rows: Array = pattern.indices
        self.columns = np.repeat(np.arange(self.size), np.diff(self._starts))

    @classmethod
    def take_from(cls, upload: dict[str, Array], spec: JobSpec) -> Self:
        if spec.operation == "inv_diagonal":
            return cls(csc_array(eye_array(spec.rows)))
        arrays = {name: upload.pop(f"pattern_{name}") for name in ("indices", "indptr")}
        arrays["values"] = np.ones(spec.wanted_entries, dtype=bool)
        pattern = csc_array(from_arrays(arrays, (spec.rows, spec.rows)))
        found = pattern.nnz, len(touched_columns(pattern))
        if not pattern.has_canonical_format or found != (spec.wanted_entries, spec.wanted_columns):
            raise InputError("the pattern differs from its submission")
        return cls(pattern)

    def __len__(self) -> int:
        return len(self.rows)

    def entries_in(self, columns: Array) -> tuple[Array, Array]:
        """Their numbers, and for each the place of its column among these."""
        entries, counts = entries_of(self.pattern, columns)
        return entries, np.repeat(np.arange(len(columns)), counts)

    def column_peaks(self, sizes: Array) -> Array:
        """From a figure for each entry, the largest in each touched column."""
        return np.asarray(np.maximum.reduceat(sizes, self._starts[self.touched]))

    def mirrors(self) -> Array:
        """For each entry the one across the diagonal, or itself if that is not wanted."""
        keys = self.columns * self.size + self.rows
        mirrored = self.rows.astype(np.int64) * self.size + self.columns
        found = np.searchsorted(keys, mirrored).clip(max=len(keys) - 1)
        return np.where(keys[found] == mirrored, found, np.arange(len(keys)))

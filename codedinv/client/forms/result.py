"""From the numbers that the master sent to what the user gets."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csc_array

from codedinv.client.forms import data_arrays, frames
from codedinv.client.forms.axes import Axis
from codedinv.protocol.arrays import Array, Sparse

_LIBRARIES = {"pandas": frames, "xarray": data_arrays}


class SlogdetResult(NamedTuple):
    """With the fields of numpy's."""

    sign: Any
    logabsdet: np.float64

    @classmethod
    def of(cls, values: Array) -> "SlogdetResult":
        sign, logarithm = values[:, 0]
        return cls(np.sign(sign), logarithm.real)


@dataclass(frozen=True)
class Form:
    library: str
    rows: Axis
    columns: Axis

    def dense(self, values: Array) -> Any:
        maker = _LIBRARIES.get(self.library)
        return maker.dense(values, self.rows, self.columns) if maker else values

    def entries(self, values: Array, pattern: Sparse) -> Any:
        sparse = csc_array((values, pattern.indices, pattern.indptr), shape=pattern.shape)
        maker = _LIBRARIES.get(self.library)
        return maker.entries(sparse, self.rows, self.columns) if maker else sparse

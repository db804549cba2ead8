"""The matrix as an iteration sees it: products with blocks, in the layout that is fastest."""

import math
from collections.abc import Iterator
from typing import Any, Literal

import numpy as np
import scipy.linalg
from scipy.sparse import csc_array

from codedinv.protocol.arrays import Array, Operator, spans

_SAFE_EXPONENT = 64  # the iteration takes fourth powers of the matrix's size
_PANEL_ENTRIES = 1 << 15  # the five blocks of an iteration then share the cache
_DENSE_WIDTH_MIN = 256  # narrower products spend their time reading the matrix
_SPARSE_WIDTH_MIN = 32
_SCOUT_COLUMNS_MIN = 32
_SCOUT_PRODUCT_SIZE_MIN = 2_000_000


class BlockOperator:
    """matrix / 2**exponent, where the exponent is zero unless squares would leave the range.

    Blocks are in Fortran order beside a dense matrix, so that each column is contiguous, and in
    C order beside a sparse one, because SciPy would otherwise copy them for every product.
    """

    def __init__(self, matrix: Operator) -> None:
        self.rows, self.columns = matrix.shape
        self.order: Literal["C", "F"]
        self._matrix: Any
        if isinstance(matrix, csc_array):
            self.order, self._matrix, values = "C", matrix.tocsr(), matrix.data
        else:
            self.order, self._matrix, values = "F", matrix, matrix.ravel(order="K")
        self._transpose = matrix.T
        self._entries = values.size
        self._is_complex = np.iscomplexobj(values)
        norm = float(scipy.linalg.norm(values, check_finite=False))  # BLAS's does not overflow
        exponent = math.frexp(norm)[1]
        self.exponent = exponent if abs(exponent) > _SAFE_EXPONENT else 0
        self.frobenius_norm = math.ldexp(norm, -self.exponent)

    def times(self, block: Array) -> Array:
        return self._product(self._matrix, block)

    def adjoint_times(self, block: Array) -> Array:
        if not self._is_complex:
            return self._product(self._transpose, block)
        product = self._product(self._transpose, block.conj())
        return np.conjugate(product, out=product)

    def dots(self, left: Array, right: Array) -> Array:
        """The real part of the inner product of each pair of columns."""
        if self.order == "F" or left.shape[1] == 1:
            sums: Array = np.vecdot(left.T, right.T).real
        elif self._is_complex:
            sums = np.einsum("ij,ij->j", left.view(np.float64), right.view(np.float64))
            sums = sums[::2] + sums[1::2]
        else:
            sums = np.einsum("ij,ij->j", left, right)
        return sums

    def norms(self, block: Array) -> Array:
        return np.asarray(np.sqrt(self.dots(block, block)))

    def select(self, block: Array, chosen: Array) -> Array:
        """A copy of the columns marked in `chosen`, in the same layout."""
        kept: Array = block.T[chosen].T if self.order == "F" else block.compress(chosen, axis=1)
        return kept

    def panels(self, count: int) -> Iterator[slice]:
        """Cut `count` right-hand sides into the groups that iterate together.

        Where a block is costly one column goes ahead alone, so a hopeless problem fails cheaply.
        """
        scouts = int(
            count >= _SCOUT_COLUMNS_MIN and count * self._entries >= _SCOUT_PRODUCT_SIZE_MIN
        )
        yield from spans(scouts, 1)
        narrowest = _DENSE_WIDTH_MIN if self.order == "F" else _SPARSE_WIDTH_MIN
        width = max(narrowest, _PANEL_ENTRIES // max(self.rows, self.columns))
        for span in spans(count - scouts, width):
            yield slice(span.start + scouts, span.stop + scouts)

    def _product(self, matrix: Any, block: Array) -> Array:
        if self.exponent:  # half before and half after, so that neither factor leaves the range
            block = block * 2.0 ** -(self.exponent // 2)
        product: Array = (block.T @ matrix.T).T if self.order == "F" else matrix @ block
        if self.exponent:
            product *= 2.0 ** (self.exponent // 2 - self.exponent)
        return product

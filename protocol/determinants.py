"""A determinant from triangular factors, as a sign and a logarithm so that it cannot overflow."""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from codedinv.protocol.arrays import Array


class Determinant(NamedTuple):
    sign: complex
    logarithm: float

    @classmethod
    def of_pivots(cls, pivots: Array, sign: complex = 1.0) -> "Determinant":
        """`sign` is the determinant of the other factors."""
        sizes = np.abs(pivots)
        sign = complex(sign * np.prod(pivots / sizes))
        return cls(sign / abs(sign), math.fsum(np.log(sizes)))

    @classmethod
    def from_array(cls, values: Array) -> "Determinant":
        return cls(complex(values[0, 0]), float(values[1, 0].real))

    def to_array(self, is_complex: bool) -> Array:
        values = np.array([[self.sign], [self.logarithm]], complex)
        return values if is_complex else values.real.copy()

    def distance(self, other: "Determinant") -> float:
        """About the relative difference, while that is small."""
        return abs(self.sign - other.sign) + abs(self.logarithm - other.logarithm)


def permutation_sign(order: Array) -> float:
    size = len(order)
    graph: Any = csr_array((np.ones(size), (np.arange(size), order)), shape=(size, size))
    cycles = connected_components(graph, directed=False)[0]
    return -1.0 if (size - cycles) % 2 else 1.0

"""The check of a product with a share S: entry (i, j) of S R rounds by allowance |S_i| |R_j|."""

import numpy as np
from scipy.sparse.linalg import norm

from codedinv.master.accuracy.checks.system import draw_probes
from codedinv.master.accuracy.checks.tolerances import exceeds, rounding_allowance
from codedinv.protocol.arrays import Array, Operator, column_norms, frobenius_norm

_WRONG = "it is not the product that was asked for"


class ProductCheck:
    def __init__(self, shape: tuple[int, int], rng: np.random.Generator) -> None:
        self._long_probes, self._short_probes = (draw_probes(rng, size).T for size in shape)
        self._allowance = rounding_allowance(max(shape))

    def fault_in_gram(self, share: Operator, values: Array) -> str | None:
        expected = (share @ self._short_probes.T).conj().T @ share
        return self._fault(self._short_probes @ values - expected, share, share)

    def fault_in_product(self, share: Operator, right: Array, values: Array) -> str | None:
        probes = self._long_probes
        return self._fault(probes @ values - (probes @ share) @ right, share, right)

    def _fault(self, errors: Array, share: Operator, right: Operator) -> str | None:
        lengths = column_norms(right) if isinstance(right, np.ndarray) else norm(right, axis=0)
        bounds = self._allowance * frobenius_norm(share) * lengths
        return _WRONG if exceeds(column_norms(errors), bounds) else None

"""One factorization as the preconditioner for several kernel matrices that are near it.

No matrix is ever stored here. `Kernel` computes whatever part is asked for, and the upload asks
for a few megabytes at a time. Run `python examples/preconditioner.py`.
"""

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg

import codedinv

POINTS, NOISE, BAND = 2000, 0.05, 250

rng = np.random.default_rng(0)
places = rng.uniform(0, 20, POINTS)
readings = np.sin(places) + rng.normal(scale=NOISE, size=POINTS)


class Kernel:
    """A shape, a dtype and slicing are all that a matrix needs."""

    shape, dtype = (POINTS, POINTS), np.dtype(float)

    def __init__(self, length: float) -> None:
        self.length = length

    def __getitem__(self, part: tuple[slice, slice]) -> np.ndarray:
        rows, columns = (np.arange(POINTS)[side] for side in part)
        distances = np.abs(np.subtract.outer(places[rows], places[columns]))
        return np.exp(-distances / self.length) + NOISE**2 * np.equal.outer(rows, columns)

    def times(self, vector: np.ndarray) -> np.ndarray:
        return np.concatenate(
            [self[top : top + BAND, :] @ vector for top in range(0, POINTS, BAND)]
        )


print("Length scale   Iterations   Residual   Without a preconditioner")
with codedinv.factor(Kernel(1.0)) as factors:
    for length in (0.9, 1.2):
        kernel = Kernel(length)
        operator = LinearOperator(kernel.shape, kernel.times, dtype=kernel.dtype)
        steps: list[np.ndarray] = []
        weights, _ = cg(operator, readings, rtol=1e-9, M=factors.operator(), callback=steps.append)
        plain, _ = cg(operator, readings, maxiter=len(steps))
        ours, theirs = (
            np.linalg.norm(kernel.times(x) - readings) / np.linalg.norm(readings)
            for x in (weights, plain)
        )
        print(f"{length:12}{len(steps):13}{ours:11.0e}{theirs:27.0e}")
        assert ours < 1e-8 and len(steps) < 12
print("Checked against the residuals.")

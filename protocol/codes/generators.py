"""Generator matrices: n rows of k coefficients, any k of which determine the k blocks."""

import math
from collections.abc import Callable, Iterator
from functools import lru_cache
from itertools import combinations

import numpy as np

from codedinv.protocol.arrays import EPS, Array
from codedinv.protocol.errors import InputError
from codedinv.protocol.limits import WORKERS_MAX

_REED_SOLOMON_WORKERS_MAX = 16
_MDS_WORK_MAX = 4e8  # about a second of singular value decompositions


def balanced_reed_solomon(n: int, k: int) -> Array:
    """Each block goes to n - k + 1 workers, and workers' loads differ by at most one block."""
    return _reed_solomon(n, tuple(j * n // k for j in range(k)))


def cyclic(n: int, k: int) -> Array:
    """The first k shifts of a cyclic MDS code's lightest codeword. Loads are uneven."""
    return _reed_solomon(n, tuple(range(k)))


@lru_cache(maxsize=64)
def orthonormal(n: int, k: int) -> Array:
    """Random orthonormal columns. Every worker combines every block.

    Nearly every set of k rows is well conditioned, however large n is. The seed is fixed, since
    the secret is which worker has which row.
    """
    columns = np.linalg.qr(np.random.default_rng([n, k]).standard_normal((n, k)))[0]
    generator = unit_rows(columns)
    generator.flags.writeable = False
    return generator


BUILT_IN: dict[str, Callable[[int, int], Array]] = {
    "brs": balanced_reed_solomon,
    "cyclic": cyclic,
    "orthonormal": orthonormal,
}


def default_code(workers: int) -> str:
    """The paper's code as far as any k of its rows decode well. At 32 workers a sixth do not."""
    return "brs" if workers <= _REED_SOLOMON_WORKERS_MAX else "orthonormal"


@lru_cache(maxsize=64)
def _reed_solomon(n: int, starts: tuple[int, ...]) -> Array:
    if not 1 <= len(starts) <= n:
        raise ValueError(f"a code needs n >= k >= 1, not n = {n} and k = {len(starts)}")
    # Roots m and n - m mirror each other, so half of them cover every case.
    roots = [m for m in range(1, max(1, n // 2) + 1) if math.gcd(m, n) == 1]
    best = min((on_root(n, starts, root) for root in roots), key=np.linalg.cond)
    best.flags.writeable = False
    return best


def on_root(n: int, starts: tuple[int, ...], root: int) -> Array:
    """Column j vanishes outside the n - k + 1 rows from starts[j], on points exp(2 pi i root/n).

    On the unit circle x - beta is a phase times twice the sine of half the angle between them.
    The phases factor into row and column scalings, which leaves a real matrix.
    """
    k = len(starts)
    index = np.arange(n)
    half_angles = root * (index[:, None] - index[None, :]) % (2 * n)
    chords = 2 * np.sin(np.pi * half_angles / n)
    generator = np.empty((n, k))
    for j, start in enumerate(starts):
        zeros = (start + np.arange(n - k + 1, n)) % n
        generator[:, j] = chords[:, zeros].prod(axis=1)
    generator /= np.linalg.norm(generator, axis=0)
    return unit_rows(generator)


def unit_rows(rows: Array) -> Array:
    return np.asarray(rows / np.linalg.norm(rows, axis=1, keepdims=True))


def require_mds(generator: Array) -> Array:
    """The generator with unit rows, unless k of them are dependent. Large ones are sampled."""
    n, k = generator.shape
    if not 1 <= k <= n <= WORKERS_MAX:
        raise InputError(
            f"a generator has one row per worker and one column per block, with "
            f"{WORKERS_MAX} >= rows >= columns >= 1; this one is {n} x {k}"
        )
    largest = np.abs(generator).max(axis=1, keepdims=True)
    if not largest.all():
        raise InputError(f"the generator is not MDS: row {np.argmin(largest)} is zero")
    rows = unit_rows(generator / largest)
    for subset in _subsets_to_test(rows):
        singular_values = np.linalg.svd(rows[subset], compute_uv=False)
        if singular_values[-1] <= k * EPS * singular_values[0]:
            raise InputError(f"the generator is not MDS: rows {sorted(subset)} are dependent")
    return rows


def _subsets_to_test(rows: Array) -> Iterator[list[int]]:
    n, k = rows.shape
    budget = int(_MDS_WORK_MAX / (k**3 + 20_000))
    if math.comb(n, k) <= budget:
        yield from map(list, combinations(range(n), k))
        return
    # Sampling would miss the usual mistakes: a block given to too few workers, a repeated row.
    for column in rows.T:
        yield np.argsort(np.abs(column))[:k].tolist()
    overlap = np.abs(rows @ rows.conj().T) - np.eye(n)
    closest_pair = np.unravel_index(np.argmax(overlap), overlap.shape)
    yield list(dict.fromkeys([*map(int, closest_pair), *range(n)]))[:k]
    rng = np.random.default_rng(0)
    for _ in range(budget):
        yield rng.permutation(n)[:k].tolist()

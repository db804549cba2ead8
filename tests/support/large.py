"""The hard families at orders where the master takes shortcuts, judged on a sample of columns.

Each gives a matrix in its natural units, and the factors that take its rows and columns to the
user's. Where a family of `hard` would be singular at this order, its growth is spread out.
"""

import math
import warnings
from functools import cached_property

import numpy as np
import scipy.linalg

from support import exact, hard

_SAMPLE = 7
_LIBRARIES = (np.linalg, scipy.linalg)


def penalty(rng, size):
    a = hard.penalty(rng, size)
    return a / a.diagonal()[:, None], a.diagonal(), np.ones(size)


def mixed_units(rng, size):
    scales = hard.units(rng, size, rng.choice([3, 10, 30]))
    return hard.leontief(rng, size, rng.choice([3 / size, 0.15, 1])), scales, 1 / scales


def shuffled_units(rng, size):
    kept = rng.random((size, size)) < rng.choice([3 / size, 0.2])
    a = rng.standard_normal((size, size)) * kept + 3 * np.eye(size)
    return a[rng.permutation(size)], *hard.units(rng, (2, size), rng.choice([3, 20]))


def saddle_point(rng, size):
    free = size - rng.choice([2, size // 5])
    stiffness = np.exp(-np.abs(np.subtract.outer(range(free), range(free))) / 3)
    if rng.integers(2):
        stiffness = np.diag(hard.units(rng, free, 6))
    border = rng.standard_normal((free, size - free))
    a = np.block([[stiffness, border], [border.T, np.zeros((size - free,) * 2)]])
    scales = hard.units(rng, 1, 12) ** np.where(np.arange(size) < free, 1, -1)
    return a, scales, scales


def graded(rng, size):
    scales = np.logspace(0, -rng.uniform(5, 30), size)
    a = rng.standard_normal((size, size)) * rng.choice([0, 1, 1]) + 2 * np.eye(size)
    return a, scales, scales ** rng.choice([0, 1, -1])


def triangular(rng, size):
    """The inverse grows by up to 40 decades along the chain."""
    band = rng.choice([1, 2, size])
    upper = np.triu(np.tril(rng.uniform(rng.choice([-1, 0.5]), 1, (size, size)), band), 1)
    a = np.eye(size) - upper / np.maximum(np.abs(upper).sum(axis=1, keepdims=True), 0.1)
    scales, order = np.logspace(0, -rng.uniform(0, 40), size), rng.permutation(size)
    forms = (
        (a, scales, 1 / scales),
        (a.T, 1 / scales, scales),
        (a[order], scales[order], 1 / scales),
    )
    return forms[rng.integers(3)]


def kernel(rng, size):
    a = hard.gaussian_kernel(size, rng.uniform(0.7, 3))
    a[a < 1e-40] = 0  # the exact residual takes a pass for every six decades
    return a[:: rng.choice([1, -1])], *hard.units(rng, (2, size), rng.choice([0, 15]))


def ill_conditioned(rng, size):
    left, right = (np.linalg.qr(rng.standard_normal((size, size)))[0] for _ in range(2))
    a = (left * np.logspace(0, -rng.uniform(2, 12), size)) @ right
    return a, *hard.units(rng, (2, size), rng.choice([0, 8]))


def wild_entries(rng, size):
    return hard.wild_entries(rng, size), np.ones(size), np.ones(size)


FAMILIES = [
    *(penalty, mixed_units, shuffled_units, saddle_point),
    *(graded, triangular, kernel, ill_conditioned, wild_entries),
]


class Matrix:
    """`a` is rows * natural * columns exactly, since these units are powers of two."""

    def __init__(self, a, rows, columns, rng):
        self.a, self.rng = a, rng
        self.rows, self.columns = (np.exp2(np.rint(np.log2(side))) for side in (rows, columns))
        self.natural = a / self.rows[:, None] / self.columns

    @classmethod
    def draw(cls, family, seed, size=520):
        """Complex for one seed in three."""
        rng = np.random.default_rng([seed, *family.__name__.encode()])
        a, rows, columns = family(rng, size)
        if seed % 3 == 2:
            phases = np.exp(2j * np.pi * rng.random(size))
            a = phases[:, None] * a * phases.conj()
        return cls(rows[:, None] * a * columns, rows, columns, rng)

    def adjoint(self):
        return Matrix(self.a.conj().T, self.columns, self.rows, self.rng)

    def right_hand_sides(self, count):
        sets = [hard.right_hand_sides(self.rng, self.a) for _ in range(-(-count // 7))]
        return self.rng.permutation(np.hstack(sets), axis=1)[:, :count]


class _Judge:
    """`digits` and `libraries_digits` are in the user's units, and then in the natural ones.

    For the second figure the libraries are given the matrix in those units.
    """

    def assert_accurate(self, x):
        behind = self.libraries_digits - self.digits(x)
        assert behind.max() <= 2, f"{behind.round(1)} digits behind numpy and SciPy"

    def assert_honest(self, x, claimed):
        true = self.digits(x)[0]
        assert claimed <= true + 1, f"claims {claimed:.1f} digits of {true:.1f}"


class Question(_Judge):
    """A solve, or without `b` the inverse."""

    def __init__(self, matrix, b=None):
        self.matrix, self.b = matrix, b
        rhs = np.eye(len(matrix.a), dtype=matrix.a.dtype) if b is None else b
        self.sample = matrix.rng.permutation(rhs.shape[1])[:_SAMPLE]
        self._rhs = rhs[:, self.sample]

    @cached_property
    def truth(self):
        matrix, digits = self.matrix, 30 + np.ptp(np.log10(self.matrix.columns))
        natural = exact.refine(matrix.natural, self._rhs / matrix.rows[:, None], digits)
        return natural / matrix.columns[:, None]

    def digits(self, x):
        return self._digits(x[:, self.sample])

    @cached_property
    def libraries_digits(self):
        matrix, found = self.matrix, [(0, 0)]
        for library in _LIBRARIES:
            natural = _quietly(library.solve, matrix.natural, self._rhs / matrix.rows[:, None])
            users = self._digits(_quietly(library.solve, matrix.a, self._rhs))
            found.append((users[0], self._digits(natural / matrix.columns[:, None])[1]))
        return np.max(found, axis=0)

    def _digits(self, x):
        units = (1, self.matrix.columns[:, None])
        return np.array([_digits_of(hard.worst_error(u * x, u * self.truth)) for u in units])


class Diagonal(Question):
    """Entry by entry, which no units alter. One far below the rest of its column is left out."""

    def __init__(self, inverse):
        self.matrix, self.sample, self._rhs = inverse.matrix, inverse.sample, inverse._rhs
        self.truth = inverse.truth

    def digits(self, x):
        return self._digits(x.ravel()[self.sample])

    def _digits(self, x):
        x = x if x.ndim == 1 else x[self.sample, range(len(self.sample))]
        places, sizes = (self.sample, range(len(x))), np.abs(self.matrix.columns * self.truth.T).T
        kept = sizes[places] > 1e-3 * sizes.max(axis=0)
        errors = np.abs(x[kept] / self.truth[places][kept] - 1)
        return np.full(2, _digits_of(errors.max(initial=0)))


class Determinant(_Judge):
    def __init__(self, matrix):
        self.matrix = matrix
        self._shift = math.log(2) * np.log2([matrix.rows, matrix.columns]).sum()
        sign, logarithm = exact.refined_slogdet(matrix.natural)
        self.truth = np.array([sign, logarithm + self._shift])

    def digits(self, x):
        """No more than a sum of N logarithms of this size can have."""
        floor = hard.EPS * (len(self.matrix.a) ** 0.5 + abs(self.truth[1]))
        return np.full(2, _digits_of(np.abs(np.ravel(x) - self.truth).sum() + floor))

    @cached_property
    def libraries_digits(self):
        natural = np.add(np.linalg.slogdet(self.matrix.natural), (0, self._shift))
        return np.array([self.digits(x)[0] for x in (np.linalg.slogdet(self.matrix.a), natural)])


def _quietly(solve, a, b):
    with warnings.catch_warnings(action="ignore"):
        try:
            return solve(a, b)
        except np.linalg.LinAlgError:
            return 0 * b


def _digits_of(error):
    return -math.log10(max(error, hard.EPS)) if error < 1 else 0.0

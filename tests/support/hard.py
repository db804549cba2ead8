"""Seeded families of matrices that defeat normwise checks, and what a result for them must meet."""

import warnings
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.linalg
import scipy.sparse

from support import exact
from support.simulation import World

EPS = np.finfo(float).eps
FIXED_CODES = ["brs", "cyclic", "orthonormal"]
CODES = [*FIXED_CODES, "rateless"]


def units(rng, size, decades):
    return 10.0 ** rng.uniform(-decades, decades, size)


def in_mixed_units(rng, a, decades):
    return units(rng, a.shape[0], decades)[:, None] * a * units(rng, a.shape[1], decades)


def tridiagonal(size, below, middle, above):
    return below * np.eye(size, k=-1) + middle * np.eye(size) + above * np.eye(size, k=1)


def leontief(rng, size, density=1.0):
    flows = rng.random((size, size)) * (rng.random((size, size)) < density)
    return np.eye(size) - 0.6 * flows / np.maximum(flows.sum(axis=0), 1e-3)


def gaussian_kernel(size, width=1.5):
    return np.exp(-((np.subtract.outer(range(size), range(size)) / width) ** 2))


def penalty(rng, size):
    a = tridiagonal(size, -1 - rng.choice([0, 0.5]), 2.5, -1)
    fixed = rng.choice(size, 3, replace=False)
    a[fixed, fixed] = 10.0 ** rng.uniform(12, 60)
    return a


def mixed_units(rng, size):
    scales = units(rng, size, rng.choice([3, 10, 30]))
    return scales[:, None] * leontief(rng, size, rng.choice([0.15, 1])) / scales


def shuffled_units(rng, size):
    a = rng.standard_normal((size, size)) * (rng.random((size, size)) < 0.2) + 3 * np.eye(size)
    return in_mixed_units(rng, a[rng.permutation(size)], 20)


def saddle_point(rng, size):
    stiffness = np.exp(-np.abs(np.subtract.outer(range(size - 2), range(size - 2))) / 3)
    border = np.column_stack([np.ones(size - 2), rng.standard_normal(size - 2)])
    return np.block([[units(rng, 1, 25) * stiffness, border], [border.T, np.zeros((2, 2))]])


def graded(rng, size):
    scales = np.logspace(0, -rng.uniform(5, 30), size)
    a = rng.standard_normal((size, size)) * rng.choice([0, 1]) + 2 * np.eye(size)
    return scales[:, None] * a * scales ** rng.choice([0, 1, -1])


def triangular(rng, size):
    upper = np.triu(
        np.tril(rng.uniform(rng.choice([-1, 0]), 1, (size, size)), rng.choice([1, 2, 99])), 1
    )
    a = np.eye(size) - 10.0 ** rng.uniform(0, 4) * upper
    return [a, a.T, a[rng.permutation(size)]][rng.integers(3)]


def kernel(rng, size):
    a = gaussian_kernel(size, rng.uniform(0.7, 3))
    return [a, in_mixed_units(rng, a, 15), in_mixed_units(rng, a[::-1], 15)][rng.integers(3)]


def ill_conditioned(rng, size):
    left, right = (np.linalg.qr(rng.standard_normal((size, size)))[0] for _ in range(2))
    a = (left * np.logspace(0, -rng.uniform(2, 13), size)) @ right
    return in_mixed_units(rng, a, rng.choice([0, 8]))


def wild_entries(rng, size):
    """No choice of units levels these."""
    a = rng.standard_normal((size, size)) * 10.0 ** rng.uniform(-15, 15, (size, size))
    pivots = np.eye(size, dtype=bool)[rng.permutation(size)]
    return a * (pivots | (rng.random((size, size)) < rng.choice([0.15, 1])))


def weighted(rng, size):
    a = rng.standard_normal((size, size // 3))
    heavy = rng.choice(size, 2, replace=False)
    kept = rng.random((2, size // 3)) < rng.choice([0.6, 1])
    a[heavy] *= 10.0 ** rng.uniform(4, 11) * (kept | np.eye(2, size // 3, dtype=bool))
    return a


def regression(rng, size):
    return np.vander(rng.uniform(1, 2, size) * units(rng, 1, 4), rng.integers(3, 7))


def collinear(rng, size):
    a = rng.standard_normal((size, size // 3))
    a[:, 1] = a[:, 0] + 10.0 ** -rng.uniform(2, 7) * a[:, 1]
    return a * units(rng, size // 3, rng.choice([0, 10]))


def underdetermined(rng, size):
    return [weighted, collinear][rng.integers(2)](rng, size).T


SQUARE = [
    *(penalty, mixed_units, shuffled_units, saddle_point),
    *(graded, triangular, kernel, ill_conditioned, wild_entries),
]
RECTANGULAR = [weighted, regression, collinear, underdetermined]


def singular_under_scaling(rng, size):
    """Exactly singular before its units are changed."""
    if rng.integers(2):
        a = rng.integers(-3, 4, (size, size - 1)) @ rng.integers(-3, 4, (size - 1, size))
    else:
        a = tridiagonal(size, -1, 2, -1)
        a[0, 0] = a[-1, -1] = 1
    return in_mixed_units(rng, a, rng.choice([0, 3, 20]))


def worst_error(x, truth, axis=0):
    errors = np.abs(x - truth).max(axis=axis) / np.abs(truth).max(axis=axis)
    return max(EPS, np.nan_to_num(errors, nan=np.inf).max())


@dataclass
class Case:
    """Without `b`, the inverse or pseudoinverse."""

    a: np.ndarray
    b: np.ndarray | None
    sparse: bool
    code: str
    seed: int
    scheme: str

    @classmethod
    def draw(cls, family, seed, size=15, scheme="whole"):
        """Any 12 seeds in a row cover real and complex, dense and sparse, and each operation."""
        rng = np.random.default_rng([seed, *family.__name__.encode()])
        a = family(rng, size)
        if seed % 2:
            phases = np.exp(2j * np.pi * rng.random(max(a.shape)))
            a = phases[: len(a), None] * a * phases[: a.shape[1]].conj()
        b = [None, right_hand_sides(rng, a)[:, [rng.integers(7)]], right_hand_sides(rng, a)]
        whole = scheme == "whole"
        code = rng.choice(CODES if whole else FIXED_CODES).item()
        return cls(a, b[seed % 3], whole and seed % 4 > 1, code, seed, scheme)

    @property
    def operation(self):
        if self.b is not None:
            return "solve"
        return "inv" if self.a.shape[0] == self.a.shape[1] else "pinv"

    def run(self, workers=6, stragglers=2):
        a = scipy.sparse.csr_array(self.a) if self.sparse else self.a
        options = {"stragglers": stragglers, "code": self.code, "scheme": self.scheme}
        return World(self.seed, workers).run(self.operation, a, self.b, **options)

    @cached_property
    def truth(self):
        return exact.solve(self.a, np.eye(len(self.a)) if self.b is None else self.b)

    def error(self, x):
        """The worst column's, relative to its largest entry; for pinv, to the largest of all."""
        return worst_error(x, self.truth, None if self.operation == "pinv" else 0)

    @cached_property
    def libraries_error(self):
        """The better of numpy's and SciPy's, or 1 if both fail."""
        errors = [1.0]
        for library in (np.linalg, scipy.linalg):
            with warnings.catch_warnings(action="ignore"):
                try:
                    errors.append(self.error(self._answer_of(library)))
                except np.linalg.LinAlgError:
                    continue
        return min(errors)

    def _answer_of(self, library):
        if self.b is None:
            return getattr(library, self.operation)(self.a)
        if self.a.shape[0] == self.a.shape[1]:
            return library.solve(self.a, self.b)
        return library.lstsq(self.a, self.b)[0]

    def digits(self, x):
        return max(0.0, -np.log10(self.error(x)))

    def digits_behind_libraries(self, x):
        return -np.log10(self.libraries_error) - self.digits(x)

    def assert_accurate(self, x):
        behind = self.digits_behind_libraries(x)
        assert behind <= 2, f"seed {self.seed}: {behind:.1f} digits behind numpy and SciPy"

    def assert_honest(self, x, claimed):
        true = self.digits(x)
        assert claimed <= true + 1, f"seed {self.seed}: claims {claimed:.1f} digits of {true:.1f}"


def right_hand_sides(rng, a):
    """Exact fits beside noisy ones, single equations, and sizes far apart."""
    rows, columns = a.shape
    fits = a @ rng.standard_normal((columns, 2))
    level_fit = a @ (rng.standard_normal(columns) / np.abs(a).max(axis=0))
    noisy = fits[:, 0] + rng.standard_normal(rows)
    single = np.eye(rows)[np.argmax(np.abs(a).max(axis=1) * rng.random(rows) ** 20)]
    b = np.column_stack([fits, level_fit, noisy, single, rng.standard_normal((rows, 2))])
    return b * units(rng, 7, 20)

"""Matrices on which a wrong result can have a tiny residual, each with its true inverse.

Each is a harmless core in extreme units. numpy inverts the core to full accuracy, and undoing the
units adds two roundings, so the answer owes nothing to the code under test.
"""

from collections.abc import Callable

import numpy as np

from codedinv.chaos.scenario.model import HardMatrix
from codedinv.protocol.arrays import Array

_InUnits = tuple[Array, Array, Array]
"""The units of the rows, the core, and the units of the columns."""


def hard_matrix(family: HardMatrix, size: int, rng: np.random.Generator) -> tuple[Array, Array]:
    rows, core, columns = _FAMILIES[family](size, rng)
    return rows[:, None] * core * columns, np.linalg.inv(core) / columns[:, None] / rows


def _leontief(size: int, rng: np.random.Generator) -> Array:
    """Elimination swaps no rows here and adds terms of one sign, so every entry comes out right."""
    flows = rng.random((size, size))
    return np.asarray(np.eye(size) - 0.6 * flows / flows.sum(axis=0))


def _chain(size: int, rng: np.random.Generator) -> Array:
    """Tridiagonal, and as harmless for the same reason."""
    below, above = rng.uniform(0.3, 0.45, (2, size - 1))
    return np.asarray(np.eye(size) - np.diag(below, -1) - np.diag(above, 1))


def _mixed_units(size: int, rng: np.random.Generator) -> _InUnits:
    rows, columns = 10.0 ** rng.uniform(-20, 20, (2, size))
    return rows, _leontief(size, rng), columns


def _penalty(size: int, rng: np.random.Generator) -> _InUnits:
    """Finite-element codes fix an unknown by putting a huge number on its diagonal."""
    core, fixed = _chain(size, rng), rng.choice(size, 3, replace=False)
    core[fixed, fixed] = 10.0 ** rng.uniform(12, 40)
    return np.ones(size), core, np.ones(size)


def _graded(size: int, rng: np.random.Generator) -> _InUnits:
    units = np.logspace(0, -rng.uniform(10, 30), size)
    return units, _leontief(size, rng), 1 / units


def _saddle_point(size: int, rng: np.random.Generator) -> _InUnits:
    """Constraints border a stiffness matrix that is in far larger or smaller units."""
    constraints = size // 8
    free = size - constraints
    border = np.linalg.qr(rng.standard_normal((free, constraints)))[0]
    core = np.block([[_leontief(free, rng), border], [border.T, np.zeros((constraints,) * 2)]])
    unit = 10.0 ** (rng.choice([-1, 1]) * rng.uniform(5, 12))
    units = np.repeat([unit, 1 / unit], [free, constraints])
    return units, core, units


_FAMILIES: dict[HardMatrix, Callable[[int, np.random.Generator], _InUnits]] = {
    "mixed-units": _mixed_units,
    "penalty": _penalty,
    "graded": _graded,
    "saddle-point": _saddle_point,
}

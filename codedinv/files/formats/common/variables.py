"""Choosing one matrix from a file that holds several things."""

import math
from collections.abc import Collection, Mapping
from typing import TypeAlias

from codedinv.files.sizes import format_shape
from codedinv.protocol.errors import InputError

Shapes: TypeAlias = Mapping[str, tuple[int, ...] | None]
"""The shape of each variable, or None for one that is not a numeric array."""

SUITESPARSE_MATRIX = "Problem.A"
_LISTED_MAX = 30


def choose_variable(shapes: Shapes, var: str | None, coordinates: Collection[str] = ()) -> str:
    if var is not None:
        return _named_variable(shapes, var, coordinates)
    matrices = {name: shape for name, shape in shapes.items() if _is_matrix(shape)}
    if not matrices:
        raise InputError(
            f"it holds no matrix, only {_listing(shapes)}" if shapes else "it is empty"
        )
    # Coordinates, scalars and empty arrays saved beside a matrix do not compete with it.
    matrices = {name: matrices[name] for name in matrices if name not in coordinates} or matrices
    rivals = {name: shape for name, shape in matrices.items() if math.prod(shape or ()) > 1}
    rivals = rivals or matrices
    if SUITESPARSE_MATRIX in rivals and all(name.startswith("Problem.") for name in rivals):
        return SUITESPARSE_MATRIX
    if len(rivals) > 1:
        raise InputError(
            f"it holds several matrices: {_listing(rivals)}; choose one with --var NAME"
        )
    return next(iter(rivals))


def _named_variable(shapes: Shapes, var: str, coordinates: Collection[str]) -> str:
    if var not in shapes:
        fields = {name: shape for name, shape in shapes.items() if name.startswith(f"{var}.")}
        if fields:
            return choose_variable(fields, None, coordinates)
        raise InputError(f"it has no {var!r}; --var can choose from {_listing(shapes)}")
    if not _is_matrix(shapes[var]):
        raise InputError(f"{_listing({var: shapes[var]})} is not a matrix; choose another --var")
    return var


def _is_matrix(shape: tuple[int, ...] | None) -> bool:
    return shape is not None and len(shape) <= 2


def _listing(shapes: Shapes) -> str:
    entries = [
        f"{name} ({'not numeric' if shape is None else format_shape(shape or (1, 1))})"
        for name, shape in shapes.items()
    ]
    unlisted = len(entries) - _LISTED_MAX
    return ", ".join(entries[:_LISTED_MAX]) + (f" and {unlisted} more" if unlisted > 0 else "")

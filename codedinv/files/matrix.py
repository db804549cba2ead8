"""What every reader returns and every writer takes."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np
from scipy.sparse import csc_array, issparse

from codedinv.files.sizes import check_sparse_size, format_shape
from codedinv.protocol.arrays import EPS, Array, Operator, Sparse
from codedinv.protocol.errors import InputError


class Levels(list[tuple[str, ...]]):
    """Labels of several levels: a tuple for each, outermost level first."""

    def __init__(self, labels: Iterable[tuple[str, ...]], names: Iterable[str | None]) -> None:
        super().__init__(labels)
        self.names = list(names)


Labels: TypeAlias = list[str] | Levels | None
LoadLabels: TypeAlias = Callable[[str, int], list[Any] | None]
"""Takes a name and the count expected, which tells one label's levels from several labels."""

NUMERIC_KINDS = "biufc"
LABEL_NAMES = ("row_labels", "column_labels")
"""The names under which formats that hold several arrays store labels."""
LEVEL_NAMES = {"row_labels": "row_levels", "column_labels": "column_levels"}
"""And those under which they store the names of their levels."""


@dataclass(frozen=True, eq=False)
class Matrix:
    """A 2-D float64 or complex128 matrix, sparse if its file was, with any labels it had."""

    values: Operator
    row_labels: Labels = None
    column_labels: Labels = None
    numbered_from: int | None = field(default=None, kw_only=True, repr=False)
    """0 or 1, if it was read from triplets whose numbers were taken for positions."""
    precision: np.dtype[Any] | None = field(default=None, kw_only=True, repr=False)
    """The type that its values were rounded to, if that is coarser than double precision."""


@dataclass(frozen=True, eq=False)
class DenseMatrix(Matrix):
    values: Array


@dataclass(frozen=True, eq=False)
class DoubtedMatrix(Matrix):
    """How a reader hands its warnings to `read_matrix`, which adds the file's name."""

    warnings: Sequence[Warning] = ()

    @classmethod
    def of(cls, matrix: Matrix, warnings: Sequence[Warning]) -> "DoubtedMatrix":
        known: dict[str, Any] = vars(matrix) | {"warnings": warnings}
        return cls(**known)


def label_text(label: str | tuple[str, ...]) -> str:
    return label if isinstance(label, str) else " ".join(label)


def label_levels(labels: Labels) -> list[list[str]]:
    if isinstance(labels, Levels):
        return list(map(list, zip(*labels, strict=True)))
    return [labels] if labels else []


def as_labels(given: Iterable[Any], names: Iterable[Any] | None = None) -> list[str] | Levels:
    """Sequences of one length, such as those of a pandas MultiIndex, are levels."""
    labels = list(given)
    depths = {len(label) if isinstance(label, tuple | list) else 0 for label in labels}
    if depths == {1}:
        return [str(label) for (label,) in labels]
    if len(depths) != 1 or depths == {0}:
        return [str(label) for label in labels]
    names = list(getattr(given, "names", ()) if names is None else names)
    names = names if {len(names)} == depths else [None] * depths.pop()
    texts = [None if name in (None, "") else str(name) for name in names]
    return Levels((tuple(map(str, label)) for label in labels), texts)


def as_double(values: Any) -> Operator:
    """Bring an array from any library to two dimensions and double precision."""
    if values.dtype.kind not in NUMERIC_KINDS:
        raise InputError(f"it holds values of type {values.dtype}, not numbers")
    if values.ndim > 2:
        raise InputError(f"it holds a {format_shape(values.shape)} array, not a matrix")
    if values.ndim < 2:
        values = values.reshape((-1, 1))
    dtype = np.complex128 if values.dtype.kind == "c" else np.float64
    if issparse(values):
        return _canonical_sparse(values, dtype)
    return np.asarray(values, dtype=dtype)


def _canonical_sparse(values: Any, dtype: type[np.number[Any]]) -> Sparse:
    check_sparse_size(values.shape, values.data.size)
    if hasattr(values, "check_format"):
        # SciPy's compiled loops trust the indices, so a damaged file could crash them.
        values.check_format(full_check=True)
        if (np.diff(values.indptr) < 0).any():
            raise InputError("its sparse index pointers are out of order")
    matrix: Sparse = csc_array(values.astype(dtype, copy=False))
    matrix.sum_duplicates()
    return matrix


def coarsest(dtypes: Iterable[np.dtype[Any]]) -> np.dtype[Any] | None:
    """The least precise of these types, if it is below double precision. Integers are exact."""
    inexact = (np.dtype(dtype.name) for dtype in dtypes if dtype.kind in "fc")
    found = max(inexact, key=lambda dtype: float(np.finfo(dtype).eps), default=None)
    return found if found is not None and np.finfo(found).eps > EPS else None


def from_array(values: Any, load: LoadLabels = lambda *_: None) -> Matrix:
    """In double precision, with any labels that are stored beside it."""
    double = as_double(values)
    return Matrix(double, *stored_labels(double.shape, load), precision=coarsest([values.dtype]))


def stored_labels(shape: tuple[int, ...], load: LoadLabels) -> tuple[Labels, Labels]:
    """Those stored beside a matrix, unless their count shows they are another's."""
    sides: list[Labels] = []
    for key, count in zip(LABEL_NAMES, shape, strict=True):
        labels = load(key, count) or []
        fits = len(labels) == count > 0
        sides.append(as_labels(labels, load(LEVEL_NAMES[key], 0) or ()) if fits else None)
    return sides[0], sides[1]


def named_labels(matrix: Matrix) -> dict[str, list[Any]]:
    stored: dict[str, list[Any]] = {}
    for key, labels in zip(LABEL_NAMES, (matrix.row_labels, matrix.column_labels), strict=True):
        if labels is not None:
            stored[key] = labels
        if isinstance(labels, Levels) and any(labels.names):
            stored[LEVEL_NAMES[key]] = [name or "" for name in labels.names]
    return stored

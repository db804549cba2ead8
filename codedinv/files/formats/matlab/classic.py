"""MATLAB files from v4 to v7, through SciPy."""

import math
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.sparse import issparse

from codedinv.files.formats.common.variables import choose_variable
from codedinv.files.formats.matlab.tags import check_tags
from codedinv.files.matrix import (
    LABEL_NAMES,
    NUMERIC_KINDS,
    DenseMatrix,
    Labels,
    Matrix,
    as_double,
    named_labels,
    with_stored_labels,
)
from codedinv.files.options import ReadOptions
from codedinv.files.sizes import check_dense_size, check_sparse_size, format_shape
from codedinv.protocol.errors import InputError

_VARIABLE_BYTES_MAX = 2**31 - 1024  # MATLAB loads nothing larger from a file before v7.3
_NOT_NUMERIC = ("char", "cell", "struct", "object", "function", "opaque", "unknown")


# Streams are typed Any here because SciPy's stubs, unlike SciPy, accept only paths.
def read_matlab(stream: Any, options: ReadOptions) -> Matrix:
    from scipy.io import whosmat

    check_tags(stream)
    shapes: dict[str, tuple[int, ...] | None] = {}
    fields: dict[str, Any] = {}
    listed = {name: (shape, kind) for name, shape, kind in whosmat(stream)}
    for name, (shape, kind) in listed.items():
        if kind == "struct" and math.prod(shape) == 1:
            fields |= _fields(name, _load(stream, name, shape, kind))
        elif not name.startswith("__"):
            shapes[name] = None if kind in _NOT_NUMERIC else tuple(shape)
    shapes |= {name: _numeric_shape(value) for name, value in fields.items()}
    name = choose_variable(shapes, options.var)
    values = fields[name] if name in fields else _load(stream, name, *listed[name])
    rows, columns = (
        _as_labels(_load(stream, key, *listed[key])) if key in listed else None
        for key in LABEL_NAMES
    )
    return with_stored_labels(as_double(values), rows, columns)


def write_matlab(stream: Any, matrix: DenseMatrix) -> None:
    from scipy.io import savemat

    cells = {name: np.array(labels, dtype=object) for name, labels in named_labels(matrix).items()}
    savemat(stream, {"X": matrix.values, **cells}, oned_as="column")


def check_matlab_holds(shape: tuple[int, int], is_complex: bool) -> None:
    if math.prod(shape) * (16 if is_complex else 8) > _VARIABLE_BYTES_MAX:
        raise InputError(
            f"a {format_shape(shape)} result is over the 2 GB that a .mat variable holds; use .npy"
        )


def _load(stream: Any, name: str, shape: tuple[int, ...], kind: str) -> Any:
    from scipy.io import loadmat

    if kind in ("sparse", "logical"):  # SciPy lists a sparse logical as logical
        check_sparse_size(shape, 0)
    else:
        check_dense_size(shape)
    stream.seek(0)
    with warnings.catch_warnings():
        warnings.filterwarnings("error", "Unreadable variable")
        return loadmat(stream, variable_names=[name], spmatrix=False)[name]


def _fields(path: str, struct: Any) -> Iterator[tuple[str, Any]]:
    for name in struct.dtype.names or ():
        value = struct[name].item()
        if isinstance(value, np.ndarray) and value.dtype.names and value.size == 1:
            yield from _fields(f"{path}.{name}", value)
        else:
            yield f"{path}.{name}", value


def _numeric_shape(value: Any) -> tuple[int, ...] | None:
    is_array = isinstance(value, np.ndarray) or issparse(value)
    return tuple(value.shape) if is_array and value.dtype.kind in NUMERIC_KINDS else None


def _as_labels(cells: Any) -> Labels:
    if cells.dtype.kind == "O" and all(cell.dtype.kind == "U" for cell in cells.flat):
        return ["".join(cell.flat) for cell in cells.flat]
    return None

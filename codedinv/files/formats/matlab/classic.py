"""MATLAB files from v4 to v7, through SciPy."""

import io
import math
import warnings
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from scipy.sparse import issparse

from codedinv.files.formats.common.variables import choose_variable
from codedinv.files.formats.matlab.tags import check_tags
from codedinv.files.matrix import NUMERIC_KINDS, Matrix, from_array, named_labels
from codedinv.files.options import ReadOptions
from codedinv.files.sizes import check_dense_size, check_sparse_size, dense_bytes, format_shape
from codedinv.protocol.errors import InputError

_VARIABLE_BYTES_MAX = 2**31 - 1024  # MATLAB loads nothing larger from a file before v7.3
_NOT_NUMERIC = ("char", "cell", "struct", "object", "function", "opaque", "unknown")


# Streams are typed Any here because SciPy's stubs, unlike SciPy, accept only paths.
def read_matlab(stream: Any, options: ReadOptions) -> Matrix:
    from scipy.io import whosmat

    objects = check_tags(stream)
    if objects:  # SciPy cannot list a file that holds one
        stream = _without(stream, objects.values())
    shapes: dict[str, tuple[int, ...] | None] = dict.fromkeys(objects)
    fields: dict[str, Any] = {}
    listed = {name: (shape, kind) for name, shape, kind in whosmat(stream)}
    for name, (shape, kind) in listed.items():
        if kind == "struct" and math.prod(shape) == 1:
            fields |= _fields(name, _load(stream, name, shape, kind))
        elif not name.startswith("__"):
            shapes[name] = None if kind in _NOT_NUMERIC else tuple(shape)
    shapes |= {name: _numeric_shape(value) for name, value in fields.items()}
    name = choose_variable(shapes, options.var)
    options.announce(shapes[name])
    values = fields[name] if name in fields else _load(stream, name, *listed[name])

    def load_labels(key: str, count: int) -> list[Any] | None:
        return _texts(_load(stream, key, *listed[key]), count) if key in listed else None

    return from_array(values, load_labels)


def write_matlab(stream: Any, matrix: Matrix) -> None:
    from scipy.io import savemat

    cells = {name: np.array(labels, dtype=object) for name, labels in named_labels(matrix).items()}
    savemat(stream, {"X": matrix.values, **cells}, oned_as="column")


def check_matlab_holds(shape: tuple[int, int], is_complex: bool) -> None:
    if dense_bytes(shape, is_complex) > _VARIABLE_BYTES_MAX:
        raise InputError(
            f"a {format_shape(shape)} result is over the 2 GB that a .mat variable holds; use .npy"
        )


def _without(stream: Any, spans: Iterable[tuple[int, int]]) -> io.BytesIO:
    kept = io.BytesIO()
    for start, end in sorted(spans):
        kept.write(stream.read(start - stream.tell()))
        stream.seek(end)
    kept.write(stream.read())
    kept.seek(0)
    return kept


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
    from scipy.io.matlab import MatlabFunction, MatlabOpaque

    for name in struct.dtype.names or ():
        value = struct[name].item()
        if isinstance(value, MatlabFunction | MatlabOpaque):  # these hold arrays of their own
            yield f"{path}.{name}", None
        elif isinstance(value, np.ndarray) and value.dtype.names and value.size == 1:
            yield from _fields(f"{path}.{name}", value)
        else:
            yield f"{path}.{name}", value


def _numeric_shape(value: Any) -> tuple[int, ...] | None:
    is_array = isinstance(value, np.ndarray) or issparse(value)
    return tuple(value.shape) if is_array and value.dtype.kind in NUMERIC_KINDS else None


def _texts(cells: Any, count: int) -> list[Any] | None:
    """A cell array of strings. Labels have a row each, and a column for each level."""
    if cells.dtype.kind != "O" or any(cell.dtype.kind != "U" for cell in cells.flat):
        return None
    if cells.ndim == 2 and cells.shape[1] > 1 and len(cells) == count:
        return [["".join(cell.flat) for cell in row] for row in cells]
    return ["".join(cell.flat) for cell in cells.flat]

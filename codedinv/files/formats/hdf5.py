"""MATLAB v7.3 files, which are HDF5 inside, and the plain datasets of other HDF5 files."""

import io
from collections.abc import Iterator
from functools import partial
from typing import Any, BinaryIO

import numpy as np
from scipy.sparse import csc_array

from codedinv.files.formats.common.extras import require_extra
from codedinv.files.formats.common.variables import choose_variable
from codedinv.files.matrix import (
    NUMERIC_KINDS,
    DenseMatrix,
    Matrix,
    as_double,
    named_labels,
    with_stored_labels,
)
from codedinv.files.options import ReadOptions
from codedinv.files.sizes import check_dense_size, check_sparse_size
from codedinv.files.streams.source import size_of
from codedinv.protocol.arrays import Array
from codedinv.protocol.errors import InputError

NAME = "an HDF5 or MATLAB v7.3 file"

_NUMERIC_CLASSES = ("double", "single", "logical", "int", "uint")
_DEPTH_MAX = 8  # groups can contain themselves
_LEVELS_MAX = 100
_SIGNATURE = b"\x89HDF\r\n"


def is_hdf5(stream: BinaryIO) -> bool:
    """The signature may follow a user block of 512 bytes, or of any power of two above that."""
    size, offset, is_found = size_of(stream), 0, False
    while offset < size and not is_found:
        stream.seek(offset)
        is_found = stream.read(len(_SIGNATURE)) == _SIGNATURE
        offset = 2 * offset or 512
    stream.seek(0)
    return is_found


def read_hdf5(stream: BinaryIO, options: ReadOptions) -> Matrix:
    require_extra("hdf5")
    import h5py

    with h5py.File(stream, "r") as file:
        node = choose_node(file, options.var)
        values = as_double(_sparse(node) if "MATLAB_sparse" in node.attrs else _dense(node))
        return with_stored_labels(values, partial(load_labels, file))


def choose_node(file: Any, var: str | None) -> Any:
    _check_axis_order_is_known(file)
    nodes = dict(_walk(file, ()))
    return nodes[choose_variable({name: _shape(node) for name, node in nodes.items()}, var)]


def is_dense(node: Any) -> bool:
    """Whether the dataset's entries are the matrix's, and are in this file."""
    is_special = "MATLAB_sparse" in node.attrs or node.attrs.get("MATLAB_empty")
    return not is_special and not _is_elsewhere(node)


def is_transposed(node: Any) -> bool:
    return bool(_matlab_class(node))


def joined(stored: Array) -> Array:
    """MATLAB stores a complex number as a pair of fields."""
    if stored.dtype.names != ("real", "imag"):
        return stored
    values = stored["real"].astype(complex)
    values.imag = stored["imag"]
    return values


def load_labels(file: Any, name: str, count: int) -> list[Any] | None:
    import h5py

    node: Any = dict(_children(file)).get(name)
    is_text = isinstance(node, h5py.Dataset) and h5py.check_string_dtype(node.dtype)
    if not is_text or not node.shape or _is_elsewhere(node):
        return None
    if node.ndim > 2 or node.size > max(count, 1) * _LEVELS_MAX:
        return None
    return list(node.asstr("utf-8", "replace")[()].tolist())


def write_hdf5(stream: BinaryIO, matrix: DenseMatrix) -> None:
    head, tail = frame(matrix)
    stream.write(head)
    for row in matrix.values:
        stream.write(row.tobytes())
    stream.write(tail)


def frame(matrix: Matrix) -> tuple[bytes, bytes]:
    """The bytes of a file before and after the entries of its dataset X, which go by rows.

    The library only lays the file out, in memory, because it does not recover from a full disk.
    """
    import h5py

    image, values = io.BytesIO(), matrix.values
    with h5py.File(image, "w") as file:
        for name, labels in named_labels(matrix).items():
            file[name] = np.array(labels, h5py.string_dtype())
        dataset = file.create_dataset("X", values.shape, values.dtype)
        file.flush()  # all else takes its place now, so that the entries come last
        if dataset.size:
            dataset[0, 0] = 0  # the first write gives them their place, and fills in no others
        start, size = dataset.id.get_offset(), dataset.nbytes
    content = image.getvalue()
    return (content[:start], content[start + size :]) if size else (content, b"")


def _check_axis_order_is_known(file: Any) -> None:
    """These programs store matrices transposed or in pieces, and say so only by convention."""
    if "PYTABLES_FORMAT_VERSION" in file.attrs or any(
        "OCTAVE_NEW_FORMAT" in node.attrs for _, node in _children(file)
    ):
        raise InputError("it is Octave's or pandas' own kind of HDF5; save it as .mat or .parquet")


def _children(group: Any) -> Iterator[tuple[str, Any]]:
    import h5py

    for name in group:
        # Other links can lead to other files, and #refs# holds the insides of cell arrays.
        if isinstance(group.get(name, getlink=True), h5py.HardLink) and not name.startswith("#"):
            yield name, group[name]


def _walk(group: Any, path: tuple[str, ...]) -> Iterator[tuple[str, Any]]:
    for name, node in _children(group):
        is_container = hasattr(node, "keys") and "MATLAB_sparse" not in node.attrs
        if is_container and len(path) < _DEPTH_MAX:
            yield from _walk(node, (*path, name))
        else:
            yield ".".join((*path, name)), node


def _matlab_class(node: Any) -> str:
    name = node.attrs.get("MATLAB_class", "")
    return name.decode() if isinstance(name, bytes) else str(name)


def _shape(node: Any) -> tuple[int, ...] | None:
    if "MATLAB_sparse" in node.attrs:
        return int(node.attrs["MATLAB_sparse"]), len(node["jc"]) - 1
    if getattr(node, "shape", None) is None:
        return None
    if not _matlab_class(node):
        return tuple(node.shape) if node.dtype.kind in NUMERIC_KINDS else None
    if "MATLAB_object_decode" in node.attrs or not _matlab_class(node).startswith(_NUMERIC_CLASSES):
        return None
    if node.attrs.get("MATLAB_empty"):  # the dataset then holds the shape itself
        return tuple(int(side) for side in _numbers(node))
    return tuple(node.shape[::-1])


def _dense(node: Any) -> Array:
    if node.attrs.get("MATLAB_empty"):
        return np.zeros(_shape(node) or ())
    return _numbers(node).T if is_transposed(node) else _numbers(node)


def _sparse(group: Any) -> Any:
    shape = _shape(group) or ()
    check_sparse_size(shape, len(group["ir"]) if "ir" in group else 0)
    pointers = _numbers(group["jc"]).astype(np.int64)
    values, rows = (_numbers(group[n]) if n in group else np.empty(0) for n in ("data", "ir"))
    return csc_array((values, rows.astype(np.int64), pointers), shape=(shape[0], shape[1]))


def _is_elsewhere(dataset: Any) -> bool:
    return bool(dataset.external or dataset.is_virtual)


def _numbers(dataset: Any) -> Array:
    if _is_elsewhere(dataset):
        raise InputError(f"{dataset.name} keeps its values in other files, which are not read")
    check_dense_size(dataset.shape, dataset.dtype.itemsize)
    return joined(np.asarray(dataset[()]))

"""MATLAB v7.3 files, which are HDF5 inside, and the plain datasets of other HDF5 files."""

from collections.abc import Iterator
from typing import Any, BinaryIO

import numpy as np
from scipy.sparse import csc_array

from codedinv.files.formats.common.extras import require_extra
from codedinv.files.formats.common.variables import choose_variable
from codedinv.files.matrix import NUMERIC_KINDS, Matrix, as_double
from codedinv.files.options import ReadOptions
from codedinv.files.sizes import check_dense_size, check_sparse_size
from codedinv.files.streams.source import size_of
from codedinv.protocol.arrays import Array
from codedinv.protocol.errors import InputError

_NUMERIC_CLASSES = ("double", "single", "logical", "int", "uint")
_DEPTH_MAX = 8  # groups can contain themselves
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
        _check_axis_order_is_known(file)
        nodes = dict(_walk(file, ()))
        node = nodes[choose_variable({name: _shape(n) for name, n in nodes.items()}, options.var)]
        return Matrix(as_double(_sparse(node) if "MATLAB_sparse" in node.attrs else _dense(node)))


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
    return _numbers(node).T if _matlab_class(node) else _numbers(node)


def _sparse(group: Any) -> Any:
    shape = _shape(group) or ()
    check_sparse_size(shape, len(group["ir"]) if "ir" in group else 0)
    pointers = _numbers(group["jc"]).astype(np.int64)
    values, rows = (_numbers(group[n]) if n in group else np.empty(0) for n in ("data", "ir"))
    return csc_array((values, rows.astype(np.int64), pointers), shape=(shape[0], shape[1]))


def _numbers(dataset: Any) -> Array:
    if dataset.external or dataset.is_virtual:
        raise InputError(f"{dataset.name} keeps its values in other files, which are not read")
    check_dense_size(dataset.shape, dataset.dtype.itemsize)
    stored = np.asarray(dataset[()])
    if stored.dtype.names != ("real", "imag"):
        return stored
    values = stored["real"].astype(complex)
    values.imag = stored["imag"]
    return values

"""HDF5 files, which those of MATLAB v7.3, NetCDF-4 and Julia's JLD2 are inside."""

import io
from functools import partial
from typing import Any, BinaryIO

import numpy as np
from scipy.sparse import csc_array

from codedinv.files.arrays.libraries import hdf5 as datasets
from codedinv.files.arrays.origin import Origin
from codedinv.files.arrays.values import joined_type, realised
from codedinv.files.formats.common.arrays import read_whole
from codedinv.files.formats.common.extras import require_extra
from codedinv.files.formats.common.variables import choose_variable
from codedinv.files.matrix import NUMERIC_KINDS, DenseMatrix, Matrix, from_array, named_labels
from codedinv.files.options import ReadOptions
from codedinv.files.sizes import check_dense_size, check_sparse_size
from codedinv.files.streams.source import peek, size_of
from codedinv.protocol.arrays import Array
from codedinv.protocol.errors import InputError

NAME = "an HDF5 or MATLAB v7.3 file"

_NUMERIC_CLASSES = ("double", "single", "logical", "int", "uint")
_JULIAS_OWN = ("_refs.", "_types.", "_creator.")  # the insides of objects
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

    head = peek(stream, datasets.HEAD_BYTES)
    with h5py.File(stream, "r") as file:
        node = choose_node(file, options.var, head)
        if origin := dense_origin(node, head):
            return read_whole(origin, options)
        options.announce(_shape(node))
        values = _sparse(node) if "MATLAB_sparse" in node.attrs else np.zeros(_shape(node) or ())
        return from_array(values, partial(datasets.load_labels, file))


def choose_node(file: Any, var: str | None, head: bytes) -> Any:
    """Octave and pandas store a matrix in pieces, whose meaning only they know."""
    if any("OCTAVE_NEW_FORMAT" in node.attrs for _, node in datasets.children(file)):
        raise InputError("it is Octave's own kind of HDF5; save it with save -v7")
    nodes, is_julias = dict(datasets.walk(file)), datasets.is_julias(head)
    pieces = {name for name, node in nodes.items() if "pandas_type" in node.parent.attrs}
    if any(var is None or f"{name}.".startswith(f"{var}.") for name in pieces):
        others = ", or choose one of its plain arrays with --var" * (len(pieces) < len(nodes))
        raise InputError(f"it is pandas' own kind of HDF5; save it with to_parquet{others}")
    shapes = {
        name: _shape(node, is_julias)
        for name, node in nodes.items()
        if not (is_julias and name.startswith(_JULIAS_OWN))
    }
    return nodes[choose_variable(shapes, var, datasets.coordinates_among(nodes))]


def dense_origin(node: Any, head: bytes) -> Origin | None:
    """None unless the dataset's entries are the matrix's."""
    if "MATLAB_sparse" in node.attrs or node.attrs.get("MATLAB_empty"):
        return None
    _check_is_readable(node)
    return datasets.describe(node, head)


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


def _shape(node: Any, is_by_columns: bool = False) -> tuple[int, ...] | None:
    if "MATLAB_sparse" in node.attrs:
        return int(node.attrs["MATLAB_sparse"]), len(node["jc"]) - 1
    if getattr(node, "shape", None) is None:
        return None
    if not (kind := datasets.matlab_class(node)):
        is_numeric = joined_type(node.dtype).kind in NUMERIC_KINDS
        return tuple(node.shape[:: -1 if is_by_columns else 1]) if is_numeric else None
    if "MATLAB_object_decode" in node.attrs or not kind.startswith(_NUMERIC_CLASSES):
        return None
    if node.attrs.get("MATLAB_empty"):  # the dataset then holds the shape itself
        return tuple(int(side) for side in _numbers(node))
    return tuple(node.shape[::-1])


def _sparse(group: Any) -> Any:
    shape = _shape(group) or ()
    check_sparse_size(shape, len(group["ir"]) if "ir" in group else 0)
    pointers = _numbers(group["jc"]).astype(np.int64)
    values, rows = (_numbers(group[n]) if n in group else np.empty(0) for n in ("data", "ir"))
    return csc_array((values, rows.astype(np.int64), pointers), shape=(shape[0], shape[1]))


def _check_is_readable(dataset: Any) -> None:
    import h5py

    if datasets.is_elsewhere(dataset):
        raise InputError(f"{dataset.name} keeps its values in other files, which are not read")
    for code, name in datasets.filters_of(dataset).items():
        if not h5py.h5z.filter_avail(code):
            raise InputError(
                f"{dataset.name} is compressed with {name or f'filter {code}'}, which h5py lacks "
                "here; save it with zlib, or set HDF5_PLUGIN_PATH to the folder of that plugin"
            )


def _numbers(dataset: Any) -> Array:
    _check_is_readable(dataset)
    check_dense_size(dataset.shape, dataset.dtype.itemsize)
    return np.asarray(realised(dataset[()]))

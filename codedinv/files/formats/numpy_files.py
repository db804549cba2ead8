"""NumPy's .npy and .npz, including SciPy's sparse .npz."""

from typing import IO, Any, BinaryIO
from zipfile import ZipFile

import numpy as np
from numpy.lib import format as npy
from scipy.sparse import load_npz

from codedinv.files.formats.common.variables import choose_variable
from codedinv.files.matrix import (
    NUMERIC_KINDS,
    DenseMatrix,
    Matrix,
    from_array,
    named_labels,
)
from codedinv.files.options import ReadOptions
from codedinv.files.sizes import check_dense_size
from codedinv.files.streams.npy_header import read_header
from codedinv.files.streams.source import check_archive_size
from codedinv.protocol.arrays import Array
from codedinv.protocol.errors import InputError

_SPARSE_MEMBERS = {"format", "shape", "data"}


def read_npy(stream: BinaryIO, options: ReadOptions) -> Matrix:
    options.announce(_header(stream)[0])
    stream.seek(0)
    return from_array(_load(stream))


def read_npz(stream: BinaryIO, options: ReadOptions) -> Matrix:
    check_archive_size(stream, "save it with numpy.save or as a sparse matrix")
    with ZipFile(stream) as archive:
        members = (name for name in archive.namelist() if name.endswith(".npy"))
        headers = {name.removesuffix(".npy"): _header(archive.open(name)) for name in members}
        if headers.keys() >= _SPARSE_MEMBERS and headers["format"][1].kind in "SU":
            for shape, dtype in headers.values():
                _check_header(shape, dtype)
            options.announce(tuple(_load(archive.open("shape.npy")).tolist()))
            stream.seek(0)
            return from_array(load_npz(stream))
        shapes = {
            name: shape if dtype.kind in NUMERIC_KINDS else None
            for name, (shape, dtype) in headers.items()
        }
        chosen = choose_variable(shapes, options.var)
        options.announce(shapes[chosen])
        values = _load(archive.open(f"{chosen}.npy"))

        def load_labels(name: str, count: int) -> list[Any] | None:
            if name not in headers or headers[name][1].kind != "U":
                return None
            labels = _load(archive.open(f"{name}.npy"))
            has_levels = labels.ndim == 2 and len(labels) == count
            return list((labels if has_levels else labels.ravel()).tolist())

        return from_array(values, load_labels)


def write_npy(stream: BinaryIO, matrix: DenseMatrix) -> None:
    npy.write_array(_WriteOnly(stream), matrix.values, allow_pickle=False)


def write_npz(stream: BinaryIO, matrix: DenseMatrix) -> None:
    labels: dict[str, Any] = named_labels(matrix)
    np.savez(stream, X=matrix.values, **labels)


class _WriteOnly:
    """Hides the descriptor: NumPy's direct path fails on pipes and drops a full disk's errno."""

    def __init__(self, stream: BinaryIO) -> None:
        self.write = stream.write


def _header(stream: IO[bytes]) -> tuple[tuple[int, ...], np.dtype[Any]]:
    shape, _, dtype = read_header(stream)
    return shape, dtype


def _check_header(shape: tuple[int, ...], dtype: np.dtype[Any]) -> None:
    if dtype.hasobject:
        raise InputError(
            "it holds pickled Python objects, which are never loaded; save the array as floats"
        )
    check_dense_size(shape, dtype.itemsize)


def _load(stream: IO[bytes]) -> Array:
    _check_header(*_header(stream))
    stream.seek(0)
    return npy.read_array(stream, allow_pickle=False)

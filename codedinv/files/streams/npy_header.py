"""The header of a .npy file, which gives the matrix's size before any of it is read."""

import io
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy

from codedinv.files.sizes import check_dense_size

SIGNATURE = b"\x93NUMPY"


def read_header(stream: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype[Any]]:
    """The shape, whether it is stored by columns, and the type."""
    is_first_version = npy.read_magic(stream) == (1, 0)
    return (npy.read_array_header_1_0 if is_first_version else npy.read_array_header_2_0)(stream)


def make_header(shape: tuple[int, int], dtype: np.dtype[Any], is_by_columns: bool) -> bytes:
    header = io.BytesIO()
    fields = {"descr": dtype.str, "fortran_order": is_by_columns, "shape": shape}
    npy.write_array_header_1_0(header, fields)
    return header.getvalue()


def check_declared_size(head: bytes) -> None:
    """Refuse a huge .npy in a pipe or a compressed file before gigabytes of it are copied."""
    try:
        shape, _, dtype = read_header(io.BytesIO(head))
    except Exception:  # another format, or damage that the reader will describe
        return
    check_dense_size(shape, dtype.itemsize)

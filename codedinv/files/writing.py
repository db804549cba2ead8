"""The one way out: choosing a format by extension, and checking it before the work is done."""

import os
import sys
from collections.abc import Callable, Iterable
from contextlib import nullcontext
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from codedinv.files.arrays.opening import load
from codedinv.files.formats import zarr_store
from codedinv.files.formats.common.extras import require_extra
from codedinv.files.formats.excel.writing import check_excel_holds, write_excel
from codedinv.files.formats.hdf5 import write_hdf5
from codedinv.files.formats.matlab.classic import check_matlab_holds, write_matlab
from codedinv.files.formats.matrix_market import write_matrix_market
from codedinv.files.formats.numpy_files import write_npy, write_npz
from codedinv.files.formats.parquet import check_parquet_holds, write_parquet
from codedinv.files.matrix import DenseMatrix, Labels, Matrix, as_double, as_labels
from codedinv.files.sizes import dense_bytes
from codedinv.files.streams.atomic import (
    atomic_write,
    check_writable,
    explaining_write_errors,
    is_stream,
)
from codedinv.files.streams.compression import COMPRESSION_SUFFIXES, compressing
from codedinv.files.streams.space import check_space
from codedinv.files.tables.writing import table_lines, write_table
from codedinv.protocol.errors import InputError


@dataclass(frozen=True)
class _Format:
    write: Callable[[BinaryIO, DenseMatrix], None] | None
    """None for a folder."""
    is_text: bool = False
    extra: str | None = None
    check_holds: Callable[[tuple[int, int], bool], None] | None = None
    size_ratio_min: float = 1
    """The least that its file takes, over the size of the values in memory."""


_TEXT = 0.25  # a digit and a delimiter for each 8 bytes
_FORMATS = {
    ".npy": _Format(write_npy),
    ".h5": _Format(write_hdf5, extra="hdf5"),
    ".zarr": _Format(None, extra="zarr"),
    ".npz": _Format(write_npz),
    ".mtx": _Format(write_matrix_market, is_text=True, size_ratio_min=_TEXT),
    ".mat": _Format(write_matlab, check_holds=check_matlab_holds),
    ".xlsx": _Format(write_excel, extra="excel", check_holds=check_excel_holds, size_ratio_min=0),
    ".parquet": _Format(
        write_parquet, extra="parquet", check_holds=check_parquet_holds, size_ratio_min=0
    ),
    ".csv": _Format(partial(write_table, delimiter=","), is_text=True, size_ratio_min=_TEXT),
    ".tsv": _Format(partial(write_table, delimiter="\t"), is_text=True, size_ratio_min=_TEXT),
    ".txt": _Format(partial(write_table, delimiter=" "), is_text=True, size_ratio_min=_TEXT),
}


def check_output(
    path: str | os.PathLike[str] | None,
    shape: tuple[int, int] | None = None,
    is_complex: bool = False,
) -> None:
    """Raise `InputError` now if `write_matrix` could not put such a result at `path`."""
    if path is None or (name := os.fspath(path)) == "-":
        return
    with explaining_write_errors(name):
        (zarr_store.check_zarr_writable if _is_zarr(name) else check_writable)(name)
        chosen, compression = _choose_format(name, shape or (1, 1), is_complex)
        if shape and not compression and not is_stream(name):
            check_space(name, int(dense_bytes(shape, is_complex) * chosen.size_ratio_min))


def write_matrix(
    path: str | os.PathLike[str] | None,
    values: Any,
    row_labels: Iterable[object] | None = None,
    column_labels: Iterable[object] | None = None,
) -> None:
    """Write in the format that the extension names; None or "-" is CSV on standard output.

    An existing file is replaced only once the new one is complete.
    """
    values, first_rows, own_columns = _with_own_labels(values)
    row_labels = first_rows if row_labels is None else row_labels
    column_labels = own_columns if column_labels is None else column_labels
    values = np.asarray(as_double(load(values, "the matrix")))
    height, width = values.shape
    matrix = DenseMatrix(
        values,
        _checked_labels(row_labels, height, "row"),
        _checked_labels(column_labels, width, "column"),
    )
    if path is None or os.fspath(path) == "-":
        _print_table(matrix)
        return
    name = os.fspath(path)
    if _is_zarr(name):
        _choose_format(name, (height, width), np.iscomplexobj(values))
        with explaining_write_errors(name), zarr_store.writing(name, matrix) as write:
            write((slice(None), slice(None)), values)
        return
    with atomic_write(name) as stream:
        chosen, compression = _choose_format(name, (height, width), np.iscomplexobj(values))
        assert chosen.write is not None
        try:
            with compressing(stream, compression) if compression else nullcontext(stream) as sink:
                chosen.write(sink, matrix)
        except OSError:
            raise
        except Exception as error:  # each library has its own errors for what it cannot store
            raise InputError(f"cannot write {name}: {str(error) or 'out of memory'}") from error


def _is_zarr(name: str) -> bool:
    return Path(name).suffix.lower() == ".zarr"


def _with_own_labels(given: Any) -> tuple[Any, Any, Any]:
    if isinstance(given, Matrix):
        return given.values, given.row_labels, given.column_labels
    if hasattr(given, "dims") and hasattr(given, "indexes"):  # a DataArray
        rows, columns = [*map(given.indexes.get, given.dims), None, None][:2]
        return given, rows, columns
    if hasattr(given, "to_frame"):
        given = given.to_frame()
    if hasattr(given, "columns") and hasattr(given, "index"):
        return given.to_numpy(), given.index, given.columns
    return given, None, None


def _choose_format(name: str, shape: tuple[int, int], is_complex: bool) -> tuple[_Format, str]:
    path = Path(name.lower())
    compression = path.suffix if path.suffix in COMPRESSION_SUFFIXES else ""
    suffix = Path(path.stem).suffix if compression else path.suffix
    chosen = _FORMATS.get(suffix or (".csv" if is_stream(name) else ""))
    try:
        if chosen is None or (compression and not chosen.is_text):
            raise InputError(
                f"unknown extension {suffix + compression!r}; use one of {', '.join(_FORMATS)} "
                f"(text formats may add {', '.join(COMPRESSION_SUFFIXES)})"
            )
        if chosen.extra:
            require_extra(chosen.extra)
        if chosen.check_holds:
            chosen.check_holds(shape, is_complex)
    except InputError as error:
        raise InputError(f"cannot write {name}: {error}") from error.__cause__
    return chosen, compression


def _checked_labels(labels: Iterable[object] | None, count: int, side: str) -> Labels:
    if labels is None:
        return None
    texts = as_labels(labels)
    if len(texts) != count:
        raise InputError(f"{len(texts)} {side} labels were given for {count} {side}s")
    return texts


def _print_table(matrix: DenseMatrix) -> None:
    with explaining_write_errors("standard output"):
        sys.stdout.flush()
        if hasattr(sys.stdout, "buffer"):  # bytes, so that labels are UTF-8 in any locale
            write_table(sys.stdout.buffer, matrix, ",")
        else:
            sys.stdout.writelines(table_lines(matrix, ","))
        sys.stdout.flush()

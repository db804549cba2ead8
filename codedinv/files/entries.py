"""Writing some entries of a matrix, in formats that list them and leave the rest out."""

import sys
from collections.abc import Callable, Iterator
from contextlib import nullcontext
from functools import partial
from pathlib import Path
from typing import BinaryIO

import numpy as np
from scipy.sparse import coo_array, csc_array, save_npz

from codedinv.files.formats.matlab.classic import write_matlab
from codedinv.files.formats.matrix_market import header_of
from codedinv.files.matrix import Labels, Levels, Matrix
from codedinv.files.streams.atomic import atomic_write, explaining_write_errors, is_stream
from codedinv.files.streams.compression import COMPRESSION_SUFFIXES, compressing
from codedinv.files.tables.cells.rows import quote
from codedinv.files.tables.conventions import Guard
from codedinv.files.tables.writing import guard_for, label_cells, spell_complex
from codedinv.protocol.errors import InputError


def check_takes_entries(name: str) -> None:
    _choose_writer(name)


def write_entries(name: str, matrix: Matrix) -> None:
    """The name "-" is CSV on standard output."""
    write, compression = _choose_writer(name)
    if name == "-":
        with explaining_write_errors("standard output"):
            sys.stdout.flush()
            write(sys.stdout.buffer, matrix)
            sys.stdout.flush()
        return
    with (
        atomic_write(name) as stream,
        compressing(stream, compression) if compression else nullcontext(stream) as sink,
    ):
        write(sink, matrix)


def _write_triplets(stream: BinaryIO, matrix: Matrix, delimiter: str) -> None:
    """With labels where there are any, and otherwise with numbers from 1."""
    header = [*_names(matrix.row_labels, "row"), *_names(matrix.column_labels, "column"), "value"]
    stream.write(f"{delimiter.join(map(quote, header))}\n".encode())
    guard = guard_for(matrix)
    spell = spell_complex if np.iscomplexobj(matrix.values) else repr
    for row, column, value in _listed(matrix):
        keys = [*_keys(matrix.row_labels, row, guard), *_keys(matrix.column_labels, column, guard)]
        stream.write(f"{delimiter.join([*keys, spell(value)])}\n".encode())
    stream.write(guard.ending.encode())


def _write_coordinates(stream: BinaryIO, matrix: Matrix) -> None:
    values, is_complex = csc_array(matrix.values), np.iscomplexobj(matrix.values)
    stream.write(header_of(matrix, "coordinate", (*values.shape, values.nnz)))
    line = "{} {} {value.real!r} {value.imag!r}\n" if is_complex else "{} {} {value!r}\n"
    for row, column, value in _listed(matrix):
        stream.write(line.format(row + 1, column + 1, value=value).encode())


def _write_sparse_npz(stream: BinaryIO, matrix: Matrix) -> None:
    save_npz(stream, csc_array(matrix.values))


_TEXT: dict[str, Callable[[BinaryIO, Matrix], None]] = {
    ".csv": partial(_write_triplets, delimiter=","),
    ".tsv": partial(_write_triplets, delimiter="\t"),
    ".txt": partial(_write_triplets, delimiter=" "),
    ".mtx": _write_coordinates,
}
_WRITERS = _TEXT | {".npz": _write_sparse_npz, ".mat": write_matlab}


def _choose_writer(name: str) -> tuple[Callable[[BinaryIO, Matrix], None], str]:
    path = Path(name.lower())
    compression = path.suffix if path.suffix in COMPRESSION_SUFFIXES else ""
    suffix = Path(path.stem).suffix if compression else path.suffix
    suffix = suffix or (".csv" if name == "-" or is_stream(name) else "")
    if suffix not in (_TEXT if compression else _WRITERS):
        raise InputError(
            f"cannot write {name}: entries need a format that lists them; use one of "
            f"{', '.join(_WRITERS)}"
        )
    return _WRITERS[suffix], compression


def _listed(matrix: Matrix) -> Iterator[tuple[int, int, complex]]:
    entries = coo_array(matrix.values)
    for row, column, value in zip(entries.row, entries.col, entries.data, strict=True):
        yield int(row), int(column), value.item()


def _names(labels: Labels, side: str) -> list[str]:
    if not isinstance(labels, Levels):
        return [side]
    return [f"{side} {name or level}" for level, name in enumerate(labels.names, 1)]


def _keys(labels: Labels, index: int, guard: Guard) -> list[str]:
    return [quote(guard.add(cell)) for cell in label_cells(labels, index)] or [str(index + 1)]

"""GCTA's genetic relationship matrices: NAME.grm.bin, with its people listed in NAME.grm.id.

The file is the lower triangle by rows, in little-endian float32. It has no header, so this is
the one format that is known by its name.
"""

import math
import re
from pathlib import Path
from typing import BinaryIO

import numpy as np

from codedinv.files.matrix import DoubtedMatrix, Labels, Levels, Matrix
from codedinv.files.options import ReadOptions
from codedinv.files.sizes import check_dense_size
from codedinv.files.streams.decoding import read_text
from codedinv.files.streams.source import size_of
from codedinv.protocol.errors import InputError

NAME = re.compile(r"(?<=\.grm)(\.N)?\.bin(?P<compression>\.gz|\.bz2|\.xz)?$", re.IGNORECASE)

_ENTRY = np.dtype("<f4")


def read_gcta(stream: BinaryIO, options: ReadOptions) -> Matrix:
    file_bytes = size_of(stream)
    size = (math.isqrt(8 * (file_bytes // _ENTRY.itemsize) + 1) - 1) // 2
    if not size or size * (size + 1) // 2 * _ENTRY.itemsize != file_bytes:
        raise InputError(
            f"its {file_bytes:,} bytes are not a triangle of float32 values; it may be cut short"
        )
    check_dense_size((size, size))
    id_path = Path(NAME.sub(".id", options.path))
    labels = _people(id_path, size, options) if id_path.is_file() else None
    values = np.empty((size, size))
    for row in range(size):
        entries = np.frombuffer(stream.read((row + 1) * _ENTRY.itemsize), _ENTRY)
        values[row, : row + 1] = values[: row + 1, row] = entries
    if labels is None:
        absent = UserWarning(f"it has no labels, because there is no {id_path.name} beside it")
        return DoubtedMatrix(values, warnings=[absent], precision=_ENTRY)
    return Matrix(values, labels, labels, precision=_ENTRY)


def _people(path: Path, size: int, options: ReadOptions) -> Labels:
    """Each line is a family and an individual. The family is kept only where it is needed."""
    with path.open("rb") as stream:
        lines = read_text(stream, options.encoding).lines
    people = [tuple(line.split()) for line in lines if line.strip()]
    if people and people[0][0] in ("#FID", "#IID"):  # PLINK's header
        del people[0]
    if len(people) != size:
        raise InputError(f"it has {size:,} rows, but {path.name} lists {len(people):,} people")
    if {len(person) for person in people} not in ({1}, {2}):
        raise InputError(f"each line of {path.name} should hold a family and an individual")
    individuals = [person[-1] for person in people]
    if len(set(individuals)) == size or len(people[0]) == 1:
        return individuals
    return Levels(people, ["FID", "IID"])

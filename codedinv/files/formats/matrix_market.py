"""Matrix Market files.

They are parsed here because `scipy.io.mmread` keeps whatever prefix of a number it understands:
it reads 1.5D3 as 1.5 and 1,5 as 1, and says nothing.
"""

import json
import re
from contextlib import suppress
from typing import Any, BinaryIO

import numpy as np

from codedinv.files.choices import SYMMETRIES
from codedinv.files.formats.common.records import join_parts, parse_positions, parse_records
from codedinv.files.formats.common.symmetry import (
    check_symmetric_shape,
    dense_from_columns,
    sparse_from_entries,
    stored_count,
)
from codedinv.files.matrix import (
    DenseMatrix,
    Matrix,
    named_labels,
    stored_labels,
)
from codedinv.files.numerals import shown
from codedinv.files.options import ReadOptions
from codedinv.files.sizes import check_dense_size, check_sparse_size
from codedinv.files.streams.decoding import read_text
from codedinv.protocol.arrays import Array, Operator
from codedinv.protocol.errors import InputError

BANNER = re.compile(r"^[ \t]*%%? ?MatrixMarket\s+(?=matrix|vector)", re.I | re.MULTILINE)

_VALUES_PER_ENTRY = {"real": 1, "double": 1, "integer": 1, "unsigned-integer": 1, "complex": 2}


def read_matrix_market(stream: BinaryIO, options: ReadOptions) -> Matrix:
    lines = [line.strip() for line in read_text(stream, options.encoding).lines]
    start = next(index for index, line in enumerate(lines) if BANNER.match(line))
    is_vector, layout, field, symmetry = _parse_banner(lines[start])
    numbers = [i + 1 for i in range(start, len(lines)) if lines[i] and lines[i][0] not in "%#"]
    if not numbers:
        raise InputError("it ends before the line that gives the matrix's size")
    size_number, *numbers = numbers
    count = (1 if is_vector else 2) + (layout == "coordinate")
    sizes = _parse_sizes(lines[size_number - 1], size_number, count)
    if is_vector:
        sizes.insert(1, 1)
    shape = (sizes[0], sizes[1])
    options.announce(shape)
    check_symmetric_shape(shape, symmetry)
    width = _VALUES_PER_ENTRY.get(field, 0)
    values: Operator
    if layout == "array":
        check_dense_size(shape, 8 * width)
        records = _entries(lines, numbers, stored_count(shape, symmetry), width)
        values = dense_from_columns(join_parts(records), shape, symmetry)
    else:
        check_sparse_size(shape, sizes[2])
        records = _entries(lines, numbers, sizes[2], count - 1 + width)
        if is_vector:
            records = np.insert(records, 1, 1, axis=1)
        entries = join_parts(records[:, 2:]) if width else np.ones(len(records))
        positions = parse_positions(records, numbers, shape)
        values = sparse_from_entries(*positions, entries, shape, symmetry)
    labels = stored_labels(values.shape, lambda name, _: _labels(lines[:size_number], name))
    return Matrix(values, *labels)


def write_matrix_market(stream: BinaryIO, matrix: DenseMatrix) -> None:
    stream.write(header_of(matrix, "array", matrix.values.shape))
    spell = "{0.real!r} {0.imag!r}\n".format if np.iscomplexobj(matrix.values) else "{!r}\n".format
    for column in matrix.values.T:
        stream.write("".join(map(spell, column.tolist())).encode())


def header_of(matrix: Matrix, layout: str, sizes: tuple[int, ...]) -> bytes:
    field = "complex" if np.iscomplexobj(matrix.values) else "real"
    lines = [f"%%MatrixMarket matrix {layout} {field} general"]
    for name, labels in named_labels(matrix).items():
        # One label a line, since the format limits a line to 1,024 characters.
        lines += [f"% {name}: {json.dumps(label)}" for label in labels]
    return "\n".join([*lines, " ".join(map(str, sizes)), ""]).encode()


def _parse_banner(line: str) -> tuple[bool, str, str, str]:
    words = BANNER.sub("", line).lower().split()
    kind, layout, field, symmetry = [*words, "general", "", "", ""][:4]
    fields = [*_VALUES_PER_ENTRY, *(["pattern"] if layout == "coordinate" else [])]
    if layout not in ("array", "coordinate") or field not in fields or symmetry not in SYMMETRIES:
        raise InputError(
            f"its Matrix Market banner says {' '.join(words)!r}; "
            "expected words like 'matrix coordinate real general'"
        )
    return kind == "vector", layout, field, symmetry


def _parse_sizes(line: str, line_number: int, count: int) -> list[int]:
    words = line.split()
    if len(words) != count or not all(word.isdecimal() for word in words):
        raise InputError(
            f"line {line_number}: expected the size as {count} whole numbers, found {shown(line)}"
        )
    return [int(word) for word in words]


def _entries(lines: list[str], line_numbers: list[int], promised: int, width: int) -> Array:
    if len(line_numbers) != promised:
        raise InputError(
            f"its header promises {promised:,} entries, but {len(line_numbers):,} lines follow"
            + ("; the file may be cut short" if len(line_numbers) < promised else "")
        )
    return parse_records([lines[number - 1] for number in line_numbers], line_numbers, width)


def _labels(comments: list[str], name: str) -> list[Any] | None:
    prefix = f"% {name}: "
    with suppress(ValueError):  # someone else's comment that happens to start the same way
        return [json.loads(c.removeprefix(prefix)) for c in comments if c.startswith(prefix)]
    return None

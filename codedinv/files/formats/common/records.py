"""Lines of a fixed number of blank-separated reals, as exchange formats store their entries."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from codedinv.files.numerals import require_number, shown
from codedinv.protocol.arrays import Array
from codedinv.protocol.errors import InputError


def parse_records(lines: Sequence[str], line_numbers: Sequence[int], width: int) -> Array:
    if not lines:
        return np.empty((0, width))
    with suppress(ValueError):
        plain = (line.replace("D", "e").replace("d", "e") for line in lines)
        records = np.loadtxt(plain, comments=None, ndmin=2)
        if records.shape == (len(lines), width) and np.isfinite(records).all():
            return records
    numbered = zip(lines, line_numbers, strict=True)
    return np.array([_parse_record(line, number, width) for line, number in numbered])


def join_parts(parts: Array) -> Array:
    """Real values from one column, or complex ones from a real and an imaginary column."""
    return parts[:, 0] if parts.shape[1] == 1 else np.ascontiguousarray(parts).view(complex)[:, 0]


def parse_positions(
    records: Array, line_numbers: Sequence[int], shape: tuple[int, int]
) -> tuple[Array, Array]:
    """Zero-based rows and columns from the one-based pairs that start each record."""
    pairs = records[:, :2]
    is_wrong = (pairs < 1) | (pairs > np.array(shape)) | (pairs != np.floor(pairs))
    if is_wrong.any():
        record, side = np.argwhere(is_wrong)[0]
        raise InputError(
            f"line {line_numbers[record]}, column {side + 1}: {pairs[record, side]:.15g} is not a "
            f"{('row', 'column')[side]} number from 1 to {shape[side]}"
        )
    return pairs[:, 0].astype(np.int64) - 1, pairs[:, 1].astype(np.int64) - 1


def _parse_record(line: str, line_number: int, width: int) -> list[float]:
    cells = line.split()
    if len(cells) != width:
        raise InputError(
            f"line {line_number}, column {min(len(cells), width) + 1}: "
            f"expected {width} numbers on the line, found {len(cells)}"
        )
    values = []
    for column, cell in enumerate(cells, 1):
        place = f"line {line_number}, column {column}"
        value = require_number(cell, place)
        if isinstance(value, complex) or "," in cell:
            raise InputError(f"{place}: {shown(cell)} is not a plain real number")
        values.append(value)
    return values

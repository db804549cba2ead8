"""Harwell-Boeing and Rutherford-Boeing files. SciPy reads only the real unsymmetric kind."""

import re
from dataclasses import dataclass
from typing import BinaryIO

import numpy as np

from codedinv.files.formats.common.records import join_parts
from codedinv.files.formats.common.symmetry import check_symmetric_shape, sparse_from_entries
from codedinv.files.matrix import Matrix
from codedinv.files.numerals import shown
from codedinv.files.options import ReadOptions
from codedinv.files.sizes import check_sparse_size
from codedinv.files.streams.decoding import read_text
from codedinv.protocol.arrays import Array
from codedinv.protocol.errors import InputError

HEADER = re.compile(
    r"[^\r\n]*(?:\r\n?|\n)[ \d]+[\r\n]+[rcipq][suhzr][ae] +\d[ \d]+[\r\n]+ *\(", re.IGNORECASE
)

_SYMMETRIES = {"s": "symmetric", "h": "hermitian", "z": "skew-symmetric"}
_VALUES_PER_ENTRY = {"r": 1, "i": 1, "c": 2, "p": 0}
_GROUP = re.compile(r"(\d*)\(([^()]*)\)")
_ITEM = re.compile(
    r",|(?P<scale>[-+]?\d+)P|(?P<skip>\d*)X"
    r"|(?P<count>\d*)(?P<kind>[IFDG]|E[SN]?)(?P<width>\d+)(?:\.(?P<decimals>\d+))?(?:E\d+)?"
)
_FORMAT_CHARACTERS_MAX = 100_000
_FIELD = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+))(?:[EDQ]([-+]?\d+)|([-+]\d+))?", re.IGNORECASE)


@dataclass(frozen=True)
class _Field:
    """One of the places on a line that a Fortran format such as (1P,4E20.12) gives."""

    start: int
    width: int
    decimals: int
    scale: int

    def parse(self, field: str) -> float | None:
        match = _FIELD.fullmatch(field)
        if match is None:
            return None
        digits, exponent = match[1], match[2] or match[3]
        # Fortran implies a missing decimal point, and scales only where no exponent is written.
        power = int(exponent) if exponent else -self.scale
        return float(f"{digits}e{power if '.' in digits else power - self.decimals}")


def read_harwell_boeing(stream: BinaryIO, options: ReadOptions) -> Matrix:
    lines = read_text(stream, options.encoding).lines
    kind, *sizes = lines[2].lower().split()
    if kind[2] == "e":
        raise InputError("it holds unassembled finite elements; assemble the matrix first")
    if kind[0] == "q":
        raise InputError("it holds only a pattern, and its values are in another file")
    height, width, count = map(int, sizes[:3])
    symmetry = _SYMMETRIES.get(kind[1], "general")
    options.announce((height, width))
    check_sparse_size((height, width), count)
    check_symmetric_shape((height, width), symmetry)
    formats = re.findall(r"\((?:[^()]|\([^()]*\))*\)", lines[3])
    has_right_hand_side = any(map(int, lines[1].split()[4:5]))
    pointers, start = _read_fields(lines, 4 + has_right_hand_side, width + 1, formats[0])
    rows, start = _read_fields(lines, start, count, formats[1])
    if pointers[0] != 1 or pointers[-1] != count + 1 or (np.diff(pointers) < 0).any():
        raise InputError(f"its column pointers do not rise from 1 to {count + 1}")
    if ((rows < 1) | (rows > height)).any():
        raise InputError(f"it has a row number outside 1 to {height}")
    values = np.ones(count)
    if parts := _VALUES_PER_ENTRY[kind[0]]:
        fields, _ = _read_fields(lines, start, count * parts, formats[2])
        values = join_parts(fields.reshape(count, parts))
    columns = np.repeat(np.arange(width), np.diff(pointers).astype(np.int64))
    return Matrix(
        sparse_from_entries(rows.astype(np.int64) - 1, columns, values, (height, width), symmetry)
    )


def _parse_format(text: str) -> list[_Field]:
    unsupported = InputError(f"line 4: the Fortran format {text} is not supported")
    flat = text.upper().replace(" ", "")
    while group := _GROUP.search(flat):
        repeats = int(group[1] or 1)
        if repeats * len(flat) > _FORMAT_CHARACTERS_MAX:
            raise unsupported
        flat = flat[: group.start()] + f",{group[2]}," * repeats + flat[group.end() :]
    fields: list[_Field] = []
    at = position = scale = 0
    while at < len(flat):
        item = _ITEM.match(flat, at)
        if item is None or len(fields) + int(item["count"] or 1) > _FORMAT_CHARACTERS_MAX:
            raise unsupported
        at = item.end()
        if item["scale"]:
            scale = int(item["scale"])
        elif item["skip"] is not None:
            position += int(item["skip"] or 1)
        elif item["kind"]:
            is_real, width = item["kind"] != "I", int(item["width"])
            for _ in range(int(item["count"] or 1)):
                decimals = int(item["decimals"] or 0)
                fields.append(_Field(position, width, decimals * is_real, scale * is_real))
                position += width
    if not fields:
        raise unsupported
    return fields


def _read_fields(lines: list[str], start: int, count: int, descriptor: str) -> tuple[Array, int]:
    """`count` numbers from the lines at `start`, and the index of the line after them."""
    layout = _parse_format(descriptor)
    values: list[float] = []
    while len(values) < count:
        if start >= len(lines) or not lines[start].strip():
            raise InputError(f"line {start + 1}: numbers are missing; the file may be cut short")
        expected = layout[: count - len(values)]
        for field, text in zip(expected, _split_fields(lines[start], expected), strict=True):
            value = field.parse(text)
            if value is None:
                raise InputError(
                    f"line {start + 1}, column {field.start + 1}: "
                    f"{shown(text)} is not a number in the format {descriptor}"
                )
            values.append(value)
        start += 1
    return np.array(values), start


def _split_fields(line: str, fields: list[_Field]) -> list[str]:
    """Fields may touch, so widths matter; but some writers, SciPy among them, misstate them."""
    words = line.split()
    if len(words) == len(fields):
        return words
    return [line[field.start : field.start + field.width].strip() for field in fields]

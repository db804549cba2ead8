"""Octave's own text format, which `save` writes by default."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import BinaryIO

import numpy as np

from codedinv.files.formats.common.records import join_parts, parse_positions, parse_records
from codedinv.files.formats.common.symmetry import sparse_from_entries
from codedinv.files.formats.common.variables import choose_variable
from codedinv.files.matrix import Matrix
from codedinv.files.options import ReadOptions
from codedinv.files.sizes import check_dense_size, check_sparse_size
from codedinv.files.streams.decoding import read_text
from codedinv.protocol.arrays import Array, Operator
from codedinv.protocol.errors import InputError

HEADER = re.compile(r"^[#%] name: \w+\s+[#%] type: [a-z]", re.MULTILINE)

_KEYWORD = re.compile(r"[#%] (\w+): *(.*)")
_CONTAINERS = ("struct", "scalar struct", "cell", "list")
_COMPLEX_MARKS = str.maketrans("(,)", "   ")


@dataclass
class _Variable:
    name: str
    keywords: dict[str, str] = field(default_factory=dict)
    lines: list[str] = field(default_factory=list)
    line_numbers: list[int] = field(default_factory=list)

    @property
    def kind(self) -> str:
        return self.keywords.get("type", "").removeprefix("global ")

    @property
    def dimensions(self) -> tuple[int, ...]:
        if "ndims" in self.keywords:
            return tuple(map(int, self.lines[0].split()))
        size = self.keywords.get("size", "1")
        return int(self.keywords.get("rows", size)), int(self.keywords.get("columns", size))

    @property
    def shape(self) -> tuple[int, ...] | None:
        is_numeric = self.kind.endswith(("matrix", "scalar", "bool"))
        return self.dimensions if is_numeric else None

    @property
    def member_count(self) -> int:
        if self.kind not in _CONTAINERS:
            return 0
        return int(np.prod(self.dimensions) if self.kind == "cell" else self.keywords["length"])

    def records(self, count: int, width: int, skipped: int = 0) -> Array:
        lines, numbers = self.lines[skipped:], self.line_numbers[skipped:]
        if len(lines) != count:
            raise InputError(f"{self.name} should have {count:,} lines, but has {len(lines):,}")
        if "complex" in self.kind:
            lines = [line.translate(_COMPLEX_MARKS) for line in lines]
        return parse_records(lines, numbers, width)


def read_octave(stream: BinaryIO, options: ReadOptions) -> Matrix:
    sequence = iter(_split_variables(read_text(stream, options.encoding).lines))
    variables: dict[str, _Variable] = {}
    for variable in sequence:
        variables[variable.name] = variable
        variables |= _take_members(variable, variable.name, sequence)
    name = choose_variable({name: entry.shape for name, entry in variables.items()}, options.var)
    options.announce(variables[name].shape)
    is_single = variables[name].kind.startswith("float")
    return Matrix(_values(variables[name]), precision=np.dtype(np.float32) if is_single else None)


def _split_variables(lines: list[str]) -> list[_Variable]:
    variables: list[_Variable] = []
    for number, line in enumerate(lines, 1):
        keyword = _KEYWORD.fullmatch(line.strip())
        if keyword and keyword[1] == "name":
            variables.append(_Variable(keyword[2]))
        elif variables and keyword:
            variables[-1].keywords.setdefault(keyword[1], keyword[2])
        elif variables and line.strip() and line[0] not in "#%":
            variables[-1].lines.append(line)
            variables[-1].line_numbers.append(number)
    return variables


def _take_members(
    container: _Variable, path: str, sequence: Iterator[_Variable]
) -> dict[str, _Variable]:
    """Members follow their container with nothing but a count to say where they end."""
    members = {}
    for index in range(container.member_count):
        member = next(sequence, None)
        if member is None:
            raise InputError(f"it ends inside {path}")
        name = f"{path}.{member.name}" if "struct" in container.kind else f"{path}{{{index + 1}}}"
        members[name] = member
        members |= _take_members(member, name, sequence)
    return members


def _values(variable: _Variable) -> Operator:
    if "permutation" in variable.kind:
        return _permutation(variable)
    height, width = shape = variable.dimensions[0], variable.dimensions[1]
    parts = 2 if "complex" in variable.kind else 1
    if "sparse" in variable.kind:
        count = int(variable.keywords["nnz"])
        check_sparse_size(shape, count)
        records = variable.records(count, 2 + parts)
        positions = parse_positions(records, variable.line_numbers, shape)
        return sparse_from_entries(*positions, join_parts(records[:, 2:]), shape, "general")
    if "diagonal" in variable.kind:
        check_sparse_size(shape, min(shape))
        diagonal = join_parts(variable.records(min(shape), parts))
        indices = np.arange(min(shape))
        return sparse_from_entries(indices, indices, diagonal, shape, "general")
    check_dense_size(shape, 8 * parts)
    if "ndims" in variable.keywords:
        records = variable.records(height * width, parts, skipped=1)
        return join_parts(records).reshape(shape, order="F")
    records = variable.records(height if width else 0, width * parts)
    return join_parts(records.reshape(-1, parts)).reshape(shape)


def _permutation(variable: _Variable) -> Operator:
    size = int(variable.keywords["size"])
    order = variable.records(size, 1)[:, 0].astype(np.int64) - 1
    places = np.arange(size)
    rows, columns = (order, places) if variable.keywords["orient"] == "c" else (places, order)
    return sparse_from_entries(rows, columns, np.ones(size), (size, size), "general")

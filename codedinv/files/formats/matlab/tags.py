"""A check of a MATLAB v5 to v7 file's structure, before SciPy sees it.

SciPy's compiled reader uses each element's type code as an index without checking it, so one
damaged byte can crash the interpreter. It also inflates variables of any size.
"""

import io
import struct
import zlib
from collections.abc import Iterator
from typing import BinaryIO

from codedinv.files.sizes import check_expansion
from codedinv.files.streams.source import peek, size_of

_HEADER_BYTES = 128
_MATRIX, _COMPRESSED = 14, 15
_DATA_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}
_CONTAINER_CLASSES = {1, 2, 3, 16, 17}  # cell, struct, object, function and opaque
_SPARSE_CLASS, _OPAQUE_CLASS = 5, 17
_NAME_END_MAX = 24 + 2048  # flags, a tag and the longest name
_COMPLEX_FLAG = 0x800
_ADVICE = "save it with -v7.3, with -nocompression or as a sparse matrix"


def check_tags(stream: BinaryIO) -> dict[str, tuple[int, int]]:
    """Returns where each object, such as a string or a table, starts and ends in the file."""
    objects: dict[str, tuple[int, int]] = {}
    header = peek(stream, _HEADER_BYTES)
    if 0 in header[:4]:  # v4, which has no tags
        return objects
    order = "<" if header.endswith(b"IM") else ">"
    file_bytes = size_of(stream)
    for code, start, end in _elements(stream, _HEADER_BYTES, file_bytes, order):
        if code == _COMPRESSED:
            packed = stream.read(end - start)
            _, size = struct.unpack(f"{order}2I", zlib.decompressobj().decompress(packed, 8))
            check_expansion(file_bytes, size, _ADVICE)
            inflated = zlib.decompressobj().decompress(packed, 8 + size)
            _check_matrix(io.BytesIO(inflated), 8, len(inflated), order)
            head = inflated[8 : 8 + _NAME_END_MAX]
        else:
            _check_matrix(stream, start, end, order)
            stream.seek(start)
            head = stream.read(min(end - start, _NAME_END_MAX))
        if name := _object_name(head, order):
            objects[name] = (start - 8, end)
    stream.seek(0)
    return objects


def _object_name(head: bytes, order: str) -> str | None:
    """An object has no dimensions, so its name directly follows its flags."""
    if len(head) < 24:
        return None
    flags, _, code, size = struct.unpack_from(f"{order}4I", head, 8)
    if flags & 0xFF != _OPAQUE_CLASS:
        return None
    name = head[20 : 20 + (code >> 16)] if code >> 16 else head[24 : 24 + size]
    return name.decode("latin-1") or "an object"


def _elements(stream: BinaryIO, at: int, end: int, order: str) -> Iterator[tuple[int, int, int]]:
    """The type code, start and end of each element, with the stream at its start."""
    while at + 8 <= end:
        stream.seek(at)
        code, size = struct.unpack(f"{order}2I", stream.read(8))
        if code >> 16:  # a small element, whose data share its tag
            code, size = code & 0xFFFF, 0
        if at + 8 + size > end:
            raise ValueError("an element runs past its end")
        yield code, at + 8, at + 8 + size
        at += 8 + size + (0 if code == _COMPRESSED else -size % 8)


def _check_matrix(stream: BinaryIO, start: int, end: int, order: str) -> None:
    if start == end:
        return
    stream.seek(start + 8)
    (flags,) = struct.unpack(f"{order}I", stream.read(4))
    is_container = flags & 0xFF in _CONTAINER_CLASSES
    count = 0
    for code, part_start, part_end in _elements(stream, start + 16, end, order):
        if code == _MATRIX and is_container:
            _check_matrix(stream, part_start, part_end, order)
        elif code not in _DATA_TYPES:
            raise ValueError(f"unknown element type {code}")
        count += 1
    # Dimensions, name and values; then two index arrays if sparse, and any imaginary part.
    needed = 3 + 2 * (flags & 0xFF == _SPARSE_CLASS) + bool(flags & _COMPLEX_FLAG)
    if not is_container and count < needed:
        raise ValueError("a variable lacks its values")

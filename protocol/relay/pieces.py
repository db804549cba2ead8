"""Cuts a panel into pieces of which any few rebuild it, bit for bit.

The code is over bytes, since one over floating-point numbers would give each worker a slightly
different panel. The first pieces are the panel's own bytes, and the spare ones follow.
"""

import struct
from collections.abc import Iterator, Mapping
from itertools import chain

import numpy as np
from blake3 import blake3

from codedinv.protocol.arrays import Array
from codedinv.protocol.codes.blocks import block_width
from codedinv.protocol.relay.erasure import PLANES, interpolate
from codedinv.protocol.wire.codec import Specs, decode_header, encode_header, raw_bytes, specs_of
from codedinv.protocol.wire.messages import WholePanel

_ROW_BYTES = 2**18  # a row and its sum fit the cache
_LENGTH = struct.Struct("<I")


def cut(arrays: dict[str, Array], count: int, needed: int) -> list[Array]:
    panel = WholePanel("", 0, arrays=arrays)
    header = encode_header(panel, specs_of(panel))
    parts = [memoryview(_LENGTH.pack(len(header)) + header), *map(raw_bytes, arrays.values())]
    size = sum(map(len, parts))
    rows = block_width(size, needed * _ROW_BYTES)
    row_bytes = PLANES * block_width(size, needed * rows * PLANES)
    data = b"".join([*parts, bytes(needed * rows * row_bytes - size)])
    # Copies, or a piece that waits for a slow worker would keep the whole panel in memory.
    pieces = [piece.copy() for piece in np.frombuffer(data, np.uint8).reshape(needed, rows, -1)]
    plain, row = dict(enumerate(pieces)), np.dtype((np.uint8, row_bytes))
    return pieces + [np.fromiter(interpolate(plain, n), row, rows) for n in range(needed, count)]


def rebuild(pieces: Mapping[int, Array]) -> tuple[Specs, Iterator[memoryview]]:
    """The panel's arrays and their bytes, from as many pieces as are needed, by their numbers.

    The pieces must have passed their digests.
    """
    plain = (pieces[n] if n in pieces else interpolate(pieces, n) for n in range(len(pieces)))
    rows = map(raw_bytes, chain.from_iterable(plain))
    first = bytes(next(rows))
    start = _LENGTH.size + _LENGTH.unpack_from(first)[0]
    while len(first) < start:
        first += next(rows)
    _, specs = decode_header(first[_LENGTH.size : start])
    size = sum(spec.nbytes for spec in specs.values())
    return specs, _without_padding(chain([memoryview(first)[start:]], rows), size)


def digest(piece: Array) -> bytes:
    return blake3(raw_bytes(piece)).digest()


def _without_padding(chunks: Iterator[memoryview], size: int) -> Iterator[memoryview]:
    for chunk in chunks:
        if wanted := chunk[:size]:
            size -= len(wanted)
            yield wanted

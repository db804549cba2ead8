"""Cuts a panel into pieces of which any few rebuild it, bit for bit.

The code is ISA-L's Cauchy Reed-Solomon code over bytes. One over floating-point numbers would give
each worker a slightly different panel. The bytes are coded in stripes that fit the cache, and a
piece has one row from each stripe.
"""

import struct
from collections.abc import Iterator, Sequence
from functools import lru_cache
from importlib.util import find_spec
from itertools import chain
from typing import Any

import numpy as np
from blake3 import blake3

from codedinv.protocol.arrays import Array
from codedinv.protocol.codes.blocks import block_width
from codedinv.protocol.wire.codec import Specs, decode_header, encode_header, raw_bytes, specs_of
from codedinv.protocol.wire.messages import WholePanel

CAN_RELAY = find_spec("pyeclib") is not None
"""It is installed only on Linux, the one system that it has wheels for."""

_ROW_BYTES = 96_000  # the library holds the GIL, for a stripe at a time
_LENGTH = struct.Struct("<I")


def cut(arrays: dict[str, Array], count: int, needed: int) -> list[Array]:
    panel = WholePanel("", 0, arrays=arrays)
    header = encode_header(panel, specs_of(panel))
    parts = [memoryview(_LENGTH.pack(len(header)) + header), *map(raw_bytes, arrays.values())]
    size = sum(map(len, parts))
    stripes = block_width(size, needed * _ROW_BYTES)
    stripe_bytes = block_width(size, stripes)
    data = b"".join([*parts, bytes(stripes * stripe_bytes - size)])
    pieces: list[Array] = []
    for number, start in enumerate(range(0, len(data), stripe_bytes)):
        rows = _code(count, needed).encode(data[start : start + stripe_bytes])
        pieces = pieces or [np.empty((stripes, len(rows[0])), np.uint8) for _ in range(count)]
        for piece, row in zip(pieces, rows, strict=False):
            piece[number] = np.frombuffer(row, np.uint8)
    return pieces


def rebuild(pieces: Sequence[Array], count: int, needed: int) -> tuple[Specs, Iterator[memoryview]]:
    """The panel's arrays and their bytes. The pieces must have passed their digests."""
    code = _code(count, needed)
    stripes = (_decode(code, rows) for rows in zip(*pieces[:needed], strict=True))
    first = next(stripes)
    start = _LENGTH.size + _LENGTH.unpack_from(first)[0]
    _, specs = decode_header(bytes(first[_LENGTH.size : start]))
    size = sum(spec.nbytes for spec in specs.values())
    return specs, _without_padding(chain([first[start:]], stripes), size)


def digest(piece: Array) -> bytes:
    return blake3(raw_bytes(piece)).digest()


def _decode(code: Any, rows: Sequence[Array]) -> memoryview:
    from pyeclib.ec_iface import ECOutOfMemory

    try:
        return memoryview(code.decode([row.tobytes() for row in rows]))
    except ECOutOfMemory as error:
        raise MemoryError from error


def _without_padding(chunks: Iterator[memoryview], size: int) -> Iterator[memoryview]:
    for chunk in chunks:
        if wanted := chunk[:size]:
            size -= len(wanted)
            yield wanted


@lru_cache(maxsize=16)
def _code(count: int, needed: int) -> Any:
    from pyeclib.ec_iface import ECDriver

    # It refuses a code without spare pieces, so one is made and left unused.
    return ECDriver(k=needed, m=max(1, count - needed), ec_type="isa_l_rs_cauchy")

"""gzip, bzip2 and xz, recognised by content when reading and by name when writing."""

import bz2
import gzip
import lzma
import re
from typing import BinaryIO, cast

_SIGNATURES = {".gz": rb"\x1f\x8b", ".bz2": rb"BZh[1-9](1AY&SY|\x17rE8P)", ".xz": rb"\xfd7zXZ\x00"}
COMPRESSION_SUFFIXES = tuple(_SIGNATURES)


def compression_of(head: bytes) -> str | None:
    return next((suffix for suffix, magic in _SIGNATURES.items() if re.match(magic, head)), None)


def decompressing(stream: BinaryIO, suffix: str) -> BinaryIO:
    if suffix == ".gz":
        return cast(BinaryIO, gzip.GzipFile(fileobj=stream, mode="rb"))
    return cast(BinaryIO, bz2.BZ2File(stream) if suffix == ".bz2" else lzma.LZMAFile(stream))


def compressing(stream: BinaryIO, suffix: str) -> BinaryIO:
    """Digits gain little from high levels, which take several times as long."""
    if suffix == ".gz":
        return cast(BinaryIO, gzip.GzipFile("", "wb", compresslevel=3, fileobj=stream, mtime=0))
    if suffix == ".bz2":
        return cast(BinaryIO, bz2.BZ2File(stream, "wb"))
    return cast(BinaryIO, lzma.LZMAFile(stream, "wb", preset=1))

"""A file, pipe or standard input as one seekable, uncompressed stream."""

import io
import os
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import BinaryIO
from zipfile import ZipFile

from codedinv.files.arrays.changes import watch_file
from codedinv.files.sizes import check_expansion, check_fits
from codedinv.files.streams.compression import compression_of, decompressing
from codedinv.files.streams.npy_header import check_declared_size
from codedinv.protocol.errors import InputError

_CHUNK_BYTES = 1 << 22
_IN_MEMORY_BYTES_MAX = 1 << 25
_LAYERS_MAX = 2  # web servers sometimes compress a .gz again


@contextmanager
def open_source(name: str, is_raw: bool = False) -> Iterator[BinaryIO]:
    with ExitStack() as stack:
        stream = _standard_input() if name == "-" else stack.enter_context(Path(name).open("rb"))
        if name == "-" or not Path(name).is_file():
            check_fits(_known_size(stream), "the input")
            stream = _spool(stream, stack, partial(check_fits, what="the input"))
        else:
            stack.enter_context(_unchanged(stream))
        check = partial(check_expansion, size_of(stream), advice="decompress it first")
        for _ in range(0 if is_raw else _LAYERS_MAX):
            if suffix := compression_of(peek(stream, 16)):
                check_fits(size_of(stream), "the compressed file")
                stream = _spool(stack.enter_context(decompressing(stream, suffix)), stack, check)
        yield stream


@contextmanager
def _unchanged(file: BinaryIO) -> Iterator[None]:
    """A change is also the likely cause of any error."""
    watch = watch_file(file.fileno())
    try:
        yield
    except Exception:
        if not watch.fault():
            raise
    if fault := watch.fault():
        raise InputError(f"it {fault}")


def peek(stream: BinaryIO, count: int) -> bytes:
    stream.seek(0)
    head = stream.read(count)
    stream.seek(0)
    return head


def size_of(stream: BinaryIO) -> int:
    size = stream.seek(0, io.SEEK_END)
    stream.seek(0)
    return size


def check_archive_size(stream: BinaryIO, advice: str) -> None:
    """zipfile never yields more than a member's declared size, so the declarations suffice."""
    with ZipFile(stream) as archive:
        expanded_bytes = sum(member.file_size for member in archive.infolist())
    check_expansion(size_of(stream), expanded_bytes, advice)


def _standard_input() -> BinaryIO:
    if sys.stdin is None:
        raise InputError("it is closed")
    if not hasattr(sys.stdin, "buffer"):  # notebooks and tests replace it with plain text
        return io.BytesIO(sys.stdin.read().encode())
    return sys.stdin.buffer


def _known_size(stream: BinaryIO) -> int:
    """Standard input has one if the shell opened a file for it."""
    try:
        return os.fstat(stream.fileno()).st_size
    except OSError:
        return 0


def _spool(source: BinaryIO, stack: ExitStack, check_size: Callable[[int], None]) -> BinaryIO:
    """Copy to memory, then to disk, so that reaching a size limit costs little memory."""
    memory = io.BytesIO()
    spool: BinaryIO = memory
    while chunk := source.read(_CHUNK_BYTES):
        if not spool.tell():
            check_declared_size(chunk)
        check_size(spool.tell() + len(chunk))
        if spool is memory and memory.tell() > _IN_MEMORY_BYTES_MAX:
            spool = stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
            spool.write(memory.getvalue())
        spool.write(chunk)
    spool.seek(0)
    return spool

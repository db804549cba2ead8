"""Bytes to lines of text, whatever encoding and line ending they were saved with."""

import codecs
import io
import re
from dataclasses import dataclass
from typing import BinaryIO

from codedinv.files.sizes import check_fits
from codedinv.files.streams.source import peek, size_of
from codedinv.protocol.errors import InputError

FALLBACK_ENCODING = "cp1252"

# UTF-32 comes first because its little-endian mark starts with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
    (codecs.BOM_UTF8, "utf-8"),
)
_HEAD_BYTES = 4096
_CHUNK_BYTES = 1 << 22
_LINE_CHARACTERS_MAX = 50_000_000
_LINE_OVERHEAD_BYTES = 300  # the Python objects that readers keep for each line
_QUOTED_CELL = re.compile(r'(?<![^,\t\n ])(?:"[^"]*+(?:"|\Z))+')
_CONTROL_CHARACTER = re.compile(r"[\x00-\x08\x0e-\x19]")


@dataclass(frozen=True)
class Text:
    lines: list[str]
    exact_lines: list[str]
    """Cut only at line feeds if the file has other line endings too, which labels may hold."""
    encoding_is_guessed: bool = False


def read_text(stream: BinaryIO, encoding: str | None) -> Text:
    check_fits(size_of(stream), "its text")
    head = peek(stream, _HEAD_BYTES)
    if _CONTROL_CHARACTER.search(_QUOTED_CELL.sub("", decode_head(head, encoding))):
        raise InputError("it is neither text nor a known matrix format")
    known = _marked_encoding(head) or encoding
    try:
        return Text(*_read_lines(stream, known or "utf-8", "strict"))
    except UnicodeDecodeError as error:
        if known is None:
            return Text(*_read_lines(stream, FALLBACK_ENCODING, "replace"), True)
        lines, _ = _read_lines(stream, known, "replace")
        number = next(number for number, line in enumerate(lines, 1) if "\ufffd" in line)
        raise InputError(
            f"line {number} is not valid {known}; check the file and --encoding"
        ) from error


def decode_head(head: bytes, encoding: str | None) -> str:
    """The start of a file as text, good enough to recognise its format."""
    return head.decode(_marked_encoding(head) or encoding or "utf-8", "replace").lstrip("\ufeff")


def _marked_encoding(head: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows in the zero byte that goes with every digit.
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 > 8 * min(even, odd):
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _read_lines(stream: BinaryIO, encoding: str, errors: str) -> tuple[list[str], list[str]]:
    """In chunks, so that the text is held once and absurd files are refused early."""
    size = size_of(stream)
    decoder = io.IncrementalNewlineDecoder(codecs.getincrementaldecoder(encoding)(errors), True)
    lines = [""]
    while chunk := stream.read(_CHUNK_BYTES):
        first, *others = decoder.decode(chunk, final=stream.tell() == size).split("\n")
        lines[-1] += first
        if len(lines[-1]) > _LINE_CHARACTERS_MAX:
            raise InputError(f"line {len(lines)} is over {_LINE_CHARACTERS_MAX:,} characters long")
        lines += others
        check_fits(size + _LINE_OVERHEAD_BYTES * len(lines), "its text")
    # Joined files have a byte-order mark at each seam, and DOS ended files with Ctrl-Z.
    lines[-1] = lines[-1].rstrip("\x1a")
    lines = [line.lstrip("\ufeff") for line in lines]
    if not isinstance(decoder.newlines, tuple):
        return lines, lines
    stream.seek(0)
    return lines, stream.read().decode(encoding, errors).split("\n")

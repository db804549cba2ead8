"""Bytes to lines of text, whatever encoding and line ending they were saved with."""

import codecs
import re
from dataclasses import dataclass
from typing import BinaryIO

from codedinv.files.sizes import check_fits
from codedinv.files.source import size_of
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
_LINE_OVERHEAD_BYTES = 300  # the Python objects that readers keep for each line
_CONTROL_CHARACTER = re.compile(r"[\x00-\x08\x0e-\x19]")


@dataclass(frozen=True)
class Text:
    lines: list[str]
    encoding_is_guessed: bool


def read_text(stream: BinaryIO, encoding: str | None) -> Text:
    check_fits(size_of(stream), "its text")
    head = stream.read(_HEAD_BYTES)
    if _CONTROL_CHARACTER.search(decode_head(head, encoding)):
        raise InputError("it is neither text nor a known matrix format")
    stream.seek(0)
    text, is_guessed = _decode(stream.read(), _marked_encoding(head) or encoding)
    if "\r" in text:
        text = text.replace("\r\n", "\n").replace("\r", "\n")
    check_fits(len(text) + _LINE_OVERHEAD_BYTES * text.count("\n"), "its text")
    lines = text.split("\n")
    # Joined files have a byte-order mark at each seam, and DOS ended files with Ctrl-Z.
    lines = [line.lstrip("\ufeff") for line in lines]
    lines[-1] = lines[-1].rstrip("\x1a")
    return Text(lines, is_guessed)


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


def _decode(data: bytes, encoding: str | None) -> tuple[str, bool]:
    try:
        return data.decode(encoding or "utf-8"), False
    except UnicodeDecodeError as error:
        if encoding is None:
            return data.decode(FALLBACK_ENCODING, "replace"), True
        line = data[: error.start].decode(encoding, "replace").count("\n") + 1
        raise InputError(
            f"line {line} is not valid {encoding}; check the file and --encoding"
        ) from error

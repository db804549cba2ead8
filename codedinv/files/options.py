"""The choices that settle an ambiguous file."""

from dataclasses import dataclass

from codedinv.protocol.errors import InputError

WHITESPACE = " "
"""The delimiter that stands for any run of spaces and tabs."""

LABEL_CHOICES = ("auto", "none", "rows", "columns", "both")

_DELIMITER_NAMES = {
    "comma": ",",
    "semicolon": ";",
    "tab": "\t",
    "\\t": "\t",
    "space": WHITESPACE,
    "whitespace": WHITESPACE,
}
_DECIMAL_NAMES = {".": ".", "point": ".", ",": ",", "comma": ","}


@dataclass(frozen=True)
class ReadOptions:
    var: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    labels: str = "auto"


def checked_options(
    var: str | None, delimiter: str | None, decimal: str | None, encoding: str | None, labels: str
) -> ReadOptions:
    if delimiter is not None:
        delimiter = _DELIMITER_NAMES.get(delimiter, delimiter)
        if len(delimiter) != 1 or delimiter.isalnum() or delimiter in '".+-\r\n':
            raise InputError(
                f"--delimiter takes comma, semicolon, tab, space or one symbol, not {delimiter!r}"
            )
    if decimal is not None:
        if decimal not in _DECIMAL_NAMES:
            raise InputError(f"--decimal takes point or comma, not {decimal!r}")
        decimal = _DECIMAL_NAMES[decimal]
    if encoding is not None:
        try:
            "a".encode(encoding)
        except (LookupError, ValueError):
            raise InputError(
                f"--encoding takes a name such as utf-8 or cp1250, not {encoding!r}"
            ) from None
    if labels not in LABEL_CHOICES:
        raise InputError(f"--labels takes one of {', '.join(LABEL_CHOICES)}, not {labels!r}")
    return ReadOptions(var, delimiter, decimal, encoding, labels)

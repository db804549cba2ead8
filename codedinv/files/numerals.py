"""Numbers as people and programs spell them."""

import cmath
import re
import unicodedata

from codedinv.protocol.errors import InputError

TEXT_MARK = "\ufdd0"
"""Put before a cell that would otherwise pass for a number. Unicode keeps it out of files."""

_SHOWN_CHARACTERS_MAX = 40
_LOOKALIKES = str.maketrans(
    {"\u2212": "-", "\u2013": "-", "\u2011": "-", "\u2019": "'"}
    | dict.fromkeys("\u200b\u200e\u200f\ufeff")
)
_MISSING = re.compile(
    r"|[$\u20ac\u00a3\u00a5]? *[-?.:*\u2010-\u2015\u2212\u2026]+"
    r"|n[./]?a\.?|<na>|[-+]?(?:nan|inf(?:inity)?|\u221e)|null|none"
    r"|missing|#(?:n/a|div/0!|value!|ref!|name\?|num!|null!|#+)",
    re.IGNORECASE,
)


def _real_pattern(decimal: str, groupers: str) -> str:
    mark = re.escape(decimal)
    grouped = "|".join(rf"[1-9]\d{{0,2}}(?:{re.escape(grouper)}\d{{3}})+" for grouper in groupers)
    lakhs = r"|[1-9]\d?(?:,\d\d)+,\d{3}" if decimal == "." else ""
    return rf"(?:(?:\d+|{grouped}{lakhs})(?:{mark}\d*)?|{mark}\d+)(?:[eEdD][-+]?\d+)?"


def _number_pattern(decimal: str, groupers: str) -> re.Pattern[str]:
    real = _real_pattern(decimal, groupers)
    return re.compile(
        rf"(?P<real>[-+]?{real})(?P<percent> ?%)?"
        rf"|(?P<open>\( ?)?(?:(?P<re>[-+]?{real}) ?(?=[-+]))?"
        rf"(?P<im>(?:\+?-|\+)? ?{real}|(?(re)[-+] ?|(?!)))(?:[ijIJ]|im)(?(open) ?\))",
        re.ASCII,
    )


_GROUPERS = {".": ", '", ",": ". '"}
_NUMBER = {mark: _number_pattern(mark, groupers) for mark, groupers in _GROUPERS.items()}
_TO_PYTHON = {
    mark: str.maketrans({mark: ".", "d": "e", "D": "e"} | dict.fromkeys(groupers))
    for mark, groupers in _GROUPERS.items()
}
_CURRENCY = re.compile(r"^([-+]?)[$\u20ac\u00a3\u00a5] ?| ?[$\u20ac\u00a3\u00a5]$")

# Fortran drops the E to make room for a third digit: 0.2500-104.
_WIDE_EXPONENT = re.compile(r"([-+]?\d?\.\d{2,})([-+][1-3]\d\d)")
_ACCOUNTING = re.compile(
    r"([$\u20ac\u00a3\u00a5]?) ?\( ?([^-+()ijIJ]+?) ?\)( ?[%$\u20ac\u00a3\u00a5])?|(\d[\d.,' ]*)-"
    r"|[\u25b2\u25b3] ?(\d[\d.,]*)"  # a triangle is the minus sign of Japanese accounts
)
_BLANK = re.compile(r"[$\u20ac\u00a3\u00a5]? *[-\u2010-\u2015\u2212]{0,3} *[$\u20ac\u00a3\u00a5]?")
_AMOUNT = re.compile(
    r"\W{0,3}(?:\d[\d.,' ]*)?(?:[.,]\d+|\d\.|\d[eE][-+]?\d+|\d ?[*\u2020\u00b1]+)"
    r"(?:[\W\d_eEdDij]*| ?[^\W\d]{1,3}\W?)"
)
_PLAIN = re.compile(r"-?\d++(?:\.\d++)?", re.ASCII)
_DIGIT = re.compile(r"\d")
_YEAR = re.compile(r"19\d\d|20\d\d|2100")


def parse_number(text: str, decimal: str = ".") -> float | complex | None:
    """The value of one cell, or None if it is not a number with this decimal mark."""
    if not text.isascii():
        text = _plain_characters(text)
    text = text.strip()
    match = _NUMBER[decimal].fullmatch(text) or _NUMBER[decimal].fullmatch(
        _CURRENCY.sub(r"\1", text, count=1)
    )
    if match is None:
        return _parse_unusual(text, decimal)
    table = _TO_PYTHON[decimal]
    if match["real"]:
        value = float(match["real"].translate(table))
        return value / 100 if match["percent"] else value
    imaginary = match["im"].translate(table).replace("+-", "-")
    if imaginary in "+-":
        imaginary += "1"
    return complex(float((match["re"] or "0").translate(table)), float(imaginary))


def require_number(text: str, place: str) -> float | complex:
    """For exchange formats, in which brackets do not make a number negative."""
    value = None if is_accounting_negative(text) else parse_number(text)
    if value is None or not cmath.isfinite(value):
        raise InputError(f"{place}: {why_not_a_number(text)}")
    return value


def why_not_a_number(text: str, decimal: str = ".") -> str:
    value = parse_number(text, decimal)
    if not text.strip():
        return "the cell is empty"
    if value is not None and not cmath.isfinite(value):
        return f"{shown(text)} is too large for double precision"
    if is_missing(text):
        return f"{shown(text)} is not a finite number"
    if value is None and is_number(text):
        mark = "point" if decimal == "." else "comma"
        return f"{shown(text)} is not a number when the decimal mark is a {mark}"
    return f"{shown(text)} is not a number"


def is_number(text: str) -> bool:
    if _PLAIN.fullmatch(text):  # the two quick answers spare most cells the full patterns
        return True
    if not _DIGIT.search(text):
        return False
    return parse_number(text, ".") is not None or parse_number(text, ",") is not None


def is_missing(text: str) -> bool:
    """Whether this is one of the ways to write that a cell has no finite value."""
    return _MISSING.fullmatch(text.strip()) is not None


def is_word(text: str) -> bool:
    return not is_number(text) and not is_missing(text)


def is_blank(text: str) -> bool:
    """Empty, or the dash that tables print for nothing."""
    return _BLANK.fullmatch(text.strip()) is not None


def is_accounting_negative(text: str) -> bool:
    return _ACCOUNTING.fullmatch(text.strip()) is not None and is_number(text)


def is_amount(text: str) -> bool:
    """Whether this looks measured rather than counted, even if it is damaged: 1.5, 2.5*, <0.1."""
    return len(text) < 200 and _AMOUNT.fullmatch(text.strip()) is not None


def is_year(text: str) -> bool:
    return _YEAR.fullmatch(text) is not None


def loose_words(text: str) -> list[str]:
    """The text split at every usual delimiter, for lines that may not follow the table's own."""
    words = re.findall(r"[^\s;|]+", text)
    return [part for w in words for part in ([w] if is_number(w) else w.split(",")) if part]


def starts_like_number(text: str) -> bool:
    return re.match(r"\W{0,3}\d", text.strip()) is not None


def shown(text: str) -> str:
    text = text.strip().replace(TEXT_MARK, "")
    is_long = len(text) > _SHOWN_CHARACTERS_MAX
    return repr(text[:_SHOWN_CHARACTERS_MAX] + "..." if is_long else text)


def _parse_unusual(text: str, decimal: str) -> float | complex | None:
    if decimal == "." and (wide := _WIDE_EXPONENT.fullmatch(text)):
        return float(f"{wide[1]}e{wide[2]}")
    if negative := _ACCOUNTING.fullmatch(text):
        value = parse_number("".join(filter(None, negative.groups())), decimal)
        return None if value is None else -value
    return None


def _plain_characters(text: str) -> str:
    """Not NFKC throughout, which would turn a footnote's superscript into a digit."""
    return "".join(
        unicodedata.normalize("NFKC", character)
        if character.isspace() or unicodedata.east_asian_width(character) == "F"
        else character
        for character in text.translate(_LOOKALIKES)
    )

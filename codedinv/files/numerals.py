"""Numbers as people and programs spell them."""

import cmath
import re
import unicodedata

from codedinv.protocol.errors import InputError

_SHOWN_CHARACTERS_MAX = 40
_LOOKALIKES = str.maketrans(
    {"\u2212": "-", "\u2013": "-", "\u2011": "-", "\u2019": "'"}
    | dict.fromkeys("\u200b\u200e\u200f\ufeff")
)
_MISSING = re.compile(
    r"|[-?.:*\u2013\u2014\u2026]+|n[./]?a\.?|<na>|[-+]?(?:nan|inf(?:inity)?|\u221e)|null|none"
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


def parse_number(text: str, decimal: str = ".") -> float | complex | None:
    """The value of one cell, or None if it is not a number with this decimal mark."""
    if not text.isascii():
        text = _plain_characters(text)
    text = text.strip()
    match = _NUMBER[decimal].fullmatch(text) or _NUMBER[decimal].fullmatch(
        _CURRENCY.sub(r"\1", text, count=1)
    )
    if match is None:
        return None
    table = _TO_PYTHON[decimal]
    if match["real"]:
        value = float(match["real"].translate(table))
        return value / 100 if match["percent"] else value
    imaginary = match["im"].translate(table).replace("+-", "-")
    if imaginary in "+-":
        imaginary += "1"
    return complex(float((match["re"] or "0").translate(table)), float(imaginary))


def require_number(text: str, place: str, decimal: str = ".", advice: str = "") -> float | complex:
    value = parse_number(text, decimal)
    if value is not None and cmath.isfinite(value):
        return value
    if not text.strip():
        problem = "the cell is empty; write 0 if it means zero"
    elif value is not None:
        problem = f"{shown(text)} is too large for double precision"
    elif is_missing(text):
        problem = f"{shown(text)} is not a finite number"
    elif is_accounting_negative(text):
        problem, advice = f"{shown(text)} is not a number", "; start negatives with a minus sign"
    else:
        problem = f"{shown(text)} is not a number"
    raise InputError(f"{place}: {problem}{advice}")


def is_number(text: str) -> bool:
    return parse_number(text, ".") is not None or parse_number(text, ",") is not None


def is_missing(text: str) -> bool:
    """Whether this is one of the ways to write that a cell has no finite value."""
    return _MISSING.fullmatch(text.strip()) is not None


def is_word(text: str) -> bool:
    return not is_number(text) and not is_missing(text)


def is_accounting_negative(text: str) -> bool:
    """Never read as a value, since brackets also hold standard errors and column numbers."""
    return re.fullmatch(r"\(\d[\d.,]*\)|\d[\d.,]*-", text.strip()) is not None


def starts_like_number(text: str) -> bool:
    return re.match(r"\W{0,3}\d", text.strip()) is not None


def shown(text: str) -> str:
    text = text.strip()
    is_long = len(text) > _SHOWN_CHARACTERS_MAX
    return repr(text[:_SHOWN_CHARACTERS_MAX] + "..." if is_long else text)


def _plain_characters(text: str) -> str:
    """Not NFKC throughout, which would turn a footnote's superscript into a digit."""
    return "".join(
        unicodedata.normalize("NFKC", character)
        if character.isspace() or unicodedata.east_asian_width(character) == "F"
        else character
        for character in text.translate(_LOOKALIKES)
    )

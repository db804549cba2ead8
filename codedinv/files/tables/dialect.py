"""Finding a table's delimiter and decimal mark."""

import re
from collections.abc import Sequence

from codedinv.files.numerals import is_missing, is_number, parse_number, shown
from codedinv.files.options import WHITESPACE
from codedinv.files.tables.rows import Row, split_cells, unquoted, without_quoted_text
from codedinv.protocol.errors import InputError

_DELIMITERS = ("\t", ";", "|", ",", WHITESPACE)  # the less likely inside a cell, the earlier
_SAMPLE_ROWS = 40
_SAMPLE_CHARACTERS = 400
_DIGITS_COMMA_DIGITS = re.compile(r"[-+]?\d+,\d+")
_UNLIKE_TWO_INTEGERS = re.compile(r"-0,\d+|.*,0\d+|-?\d,\d{9,}")


def find_delimiter(rows: Sequence[Row], decimal: str | None) -> str:
    """The delimiter that turns the most rows into numbers."""
    sample = [*rows[:_SAMPLE_ROWS], *rows[_SAMPLE_ROWS:][-_SAMPLE_ROWS:]]
    lines = [without_quoted_text(row.text).strip() for row in sample]
    has_quoted_commas = any(re.search(r'"[^"]*\d,\d+"', row.text) for row in sample)
    candidates = [d for d in _DELIMITERS if d != decimal or d != "," or has_quoted_commas]
    scores = {d: sum(_splits_into_numbers(line, d) for line in lines) for d in candidates}
    best = max(scores, key=lambda d: scores[d])
    lone_numbers = sum(_is_lone_number(line, decimal) for line in lines)
    if lone_numbers > scores[best]:
        # Unless told otherwise, a comma further down is a ragged row and not a decimal mark.
        return "," if decimal is None else ";"
    if not scores[best]:
        return next((d for d in candidates if 2 * sum(d in x for x in lines) > len(lines)), ",")
    if decimal is None:
        _check_commas_are_clear(lines, best, scores)
    return best


def find_decimal(rows: Sequence[Row], delimiter: str) -> str:
    """The mark shown by the first number that can be read only one way."""
    has_commas = any("," in row.text and (delimiter != "," or '"' in row.text) for row in rows)
    # Semicolons come from regions that write 1.234 for a thousand and more.
    if not has_commas and delimiter != ";":
        return "."
    doubtful: tuple[int, str] | None = None
    for row in rows:
        if "." not in row.text and "," not in row.text:
            continue
        for cell in map(unquoted, split_cells(row.text, delimiter)):
            with_point, with_comma = parse_number(cell, "."), parse_number(cell, ",")
            if (with_point is None) != (with_comma is None):
                return "." if with_comma is None else ","
            if with_point != with_comma and ("," in cell or delimiter == ";"):
                doubtful = doubtful or (row.number, cell)
    if doubtful:
        raise InputError(
            f"line {doubtful[0]}: {shown(doubtful[1])} may have a decimal mark or a thousands "
            "separator, and no other number tells which; pass --decimal point or --decimal comma"
        )
    return "."


def _splits_into_numbers(line: str, delimiter: str) -> bool:
    if delimiter not in line[:_SAMPLE_CHARACTERS]:
        return False
    cells = split_cells(line[:_SAMPLE_CHARACTERS], delimiter)
    if len(line) > _SAMPLE_CHARACTERS:
        cells = cells[:-1]
    cells = cells[:8]
    return any(map(is_number, cells)) and all(is_number(c) or is_missing(c) for c in cells[1:])


def _is_lone_number(line: str, decimal: str | None) -> bool:
    has_delimiter = " " in line or ("," in line and decimal is None)
    return not has_delimiter and len(line) < _SAMPLE_CHARACTERS and is_number(line)


def _check_commas_are_clear(lines: list[str], best: str, scores: dict[str, int]) -> None:
    if best == ";" and all(re.fullmatch(r"-?\d+,\d+;", line) for line in lines):
        raise InputError(
            f"{shown(lines[0])} may be one number or two; pass --decimal comma if it is one, "
            "or remove the semicolons"
        )
    if best != ",":
        return
    spaced = next((line for line in lines if re.match(r"-?\d[\d,]* \d", line)), None)
    if spaced and scores[WHITESPACE] == scores[","]:
        raise InputError(
            f"{shown(spaced)} splits into numbers at its commas or at its spaces; "
            "pass --delimiter comma or --delimiter space"
        )
    has_one_label = "," not in lines[0] and not is_number(lines[0])
    body = lines[1:] if has_one_label else lines
    if all(map(_DIGITS_COMMA_DIGITS.fullmatch, body)) and (
        (has_one_label and len(body) > 2) or any(map(_UNLIKE_TWO_INTEGERS.fullmatch, body))
    ):
        raise InputError(
            f"{shown(body[0])} may be one number with a decimal comma, or two numbers; "
            "pass --decimal comma or --delimiter comma"
        )

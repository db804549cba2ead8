"""Finding a table's delimiter and decimal mark."""

import re
from collections.abc import Sequence

from codedinv.files.numerals import is_number, is_word, parse_number, shown
from codedinv.files.options import DECIMAL_NAMES, WHITESPACE
from codedinv.files.tables.advice import Question, Remedy
from codedinv.files.tables.cells.rows import QUOTED, Row, edge_rows, split_cells, unquoted

_DELIMITERS = ("\t", ";", "|", ",", WHITESPACE)  # the less likely inside a cell, the earlier
_SAMPLE_ROWS = 40
_SAMPLE_CHARACTERS = 400
_DIGITS_COMMA_DIGITS = re.compile(r"[-+]?\d+,\d+")
_UNLIKE_TWO_INTEGERS = re.compile(r"-0,\d+|.*,0\d+|-?\d,\d{9,}")


def find_delimiter(rows: Sequence[Row], decimal: str | None) -> str:
    """The delimiter that turns the most rows into numbers."""
    sample = edge_rows(rows, _SAMPLE_ROWS)
    lines = [_without_quoted_text(row.text).strip() for row in sample]
    has_quoted_commas = any(re.search(r'"[^"]*\d,\d+"', row.text) for row in sample)
    candidates = [d for d in _DELIMITERS if d != decimal or d != "," or has_quoted_commas]
    scores = {d: sum(_splits_into_numbers(line, d) for line in lines) for d in candidates}
    if "," in scores and scores[","] <= 1.5 * max(scores[d] for d in candidates if d in "\t;|"):
        scores[","] = 0  # decimal commas split those rows too, and a note may tip the count
    best = max(scores, key=lambda d: scores[d])
    lone_numbers = sum(_is_lone_number(line, decimal) for line in lines)
    if lone_numbers > scores[best]:
        is_indented = all(row.text[0] == "\t" for row in sample if is_number(row.text))
        if any("\t\t" in row.text or (is_indented and row.text[0] == "\t") for row in sample):
            return "\t"  # one column, with empty ones around it
        # Unless told otherwise, a comma further down is a ragged row and not a decimal mark.
        return "," if decimal is None else ";"
    if not scores[best]:
        return next((d for d in candidates if 2 * sum(d in x for x in lines) > len(lines)), ",")
    if decimal is None and best == ",":
        _check_commas_are_clear(lines, scores)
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
        raise Question(
            f"line {doubtful[0]}: {shown(doubtful[1])} may have a decimal mark or a thousands "
            "separator, and no other number tells which",
            [Remedy(f"if decimals follow a {n}", decimal=m) for n, m in DECIMAL_NAMES.items()],
        )
    return "."


def _splits_into_numbers(line: str, delimiter: str) -> bool:
    if delimiter not in line[:_SAMPLE_CHARACTERS]:
        return False
    cells = split_cells(line[:_SAMPLE_CHARACTERS], delimiter)
    if len(line) > _SAMPLE_CHARACTERS:
        cells = cells[:-1]
    cells = cells[:8]
    if "" in cells[1:-1] and is_word(cells[-1]) and any(map(is_number, cells)):
        cells.pop()  # a side note
    words = [i for i, cell in enumerate(cells) if i and is_word(cell)]
    if not words:  # the first cell may be a label, but not a row that has another delimiter
        is_row = re.match(r"-?[\d.]+[,;|]", cells[0] if cells else "") and is_word(cells[0])
        return any(map(is_number, cells)) and not (is_row and delimiter == WHITESPACE)
    # Further levels of labels may come first. Spaces and commas also lie inside cells.
    numbers = sum(map(is_number, cells[words[-1] :]))
    if delimiter == WHITESPACE:
        return numbers > 1 and not re.search(r"[,;|\t]", line[:_SAMPLE_CHARACTERS])
    is_cut = delimiter == "," and any(re.match(r"[^a-zA-Z]*[ ;|\t]", cells[i]) for i in words)
    return numbers > 0 and not is_cut


def _is_lone_number(line: str, decimal: str | None) -> bool:
    has_delimiter = " " in line or ("," in line and decimal is None)
    return not has_delimiter and len(line) < _SAMPLE_CHARACTERS and is_number(line)


def _check_commas_are_clear(lines: list[str], scores: dict[str, int]) -> None:
    spaced = next((line for line in lines if re.match(r"-?\d+(,\d+)* \d", line)), None)
    if spaced and scores[WHITESPACE] == scores[","]:
        raise Question(
            f"{shown(spaced)} splits into numbers at its commas or at its spaces",
            [Remedy("for the first", delimiter=","), Remedy("for the second", delimiter=" ")],
        )
    has_one_label = "," not in lines[0] and not is_number(lines[0])
    body = lines[1:] if has_one_label else lines
    if all(map(_DIGITS_COMMA_DIGITS.fullmatch, body)) and (
        (has_one_label and len(body) > 2) or any(map(_UNLIKE_TWO_INTEGERS.fullmatch, body))
    ):
        raise Question(
            f"{shown(body[0])} may be one number with a decimal comma, or two numbers",
            [Remedy("if it is one", decimal=","), Remedy("if it is two", delimiter=",")],
        )


def _without_quoted_text(text: str) -> str:
    """The row with each quoted cell reduced to 0 or x, so only its real delimiters remain."""
    return re.sub(QUOTED, lambda cell: "0" if is_number(unquoted(cell[0])) else "x", text)

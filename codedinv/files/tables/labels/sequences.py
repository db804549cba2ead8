"""What the cells of one row or column have in common."""

import re
from collections.abc import Hashable, Sequence
from itertools import pairwise

from codedinv.files.numerals import (
    is_accounting_negative,
    is_amount,
    is_missing,
    is_number,
    is_word,
    is_year,
)
from codedinv.files.tables.cells.rows import is_quoted, unquoted
from codedinv.files.tables.labels.vocabulary import NAME_OF_UNITS, THOUSANDS, UNIT

INTEGER = re.compile(r"[-+]?\d{1,18}")
_FRACTION = re.compile(r"[-+]?[1-9]\d{0,2}/[1-9]\d{0,2}")


def are_words(cells: list[str]) -> bool:
    """Labels such as NA and (5) are allowed among them. Fractions alone are unreadable data."""
    if len(cells) > 1 and all(cell == f"({number})" for number, cell in enumerate(cells, 1)):
        return True
    if any(is_number(c) and (is_amount(c) or not is_accounting_negative(c)) for c in cells):
        return False
    return any(is_word(cell) and not _FRACTION.fullmatch(cell) for cell in cells)


def is_text(cells: list[str]) -> bool:
    return are_words(cells) and 2 * sum(map(is_amount, cells)) < sum(map(bool, cells))


def are_units(
    cells: list[str], names: list[str], outer: list[list[str]], opposite: list[list[str]]
) -> bool:
    """A row below the header that neither tells its labels apart nor repeats the rows' labels."""
    if any(is_number(cell) and cell != "1" and not THOUSANDS.fullmatch(cell) for cell in cells):
        return False
    groups, pairs = set(zip(*outer, strict=False)), set(zip(*outer, cells, strict=False))
    if len(groups) < len(pairs) or (len(cells) > 1 and filled(cells) in opposite):
        return False
    given = [cell for cell in cells if not is_missing(cell) and cell != "1"]
    units = sum(bool(UNIT.fullmatch(cell) or THOUSANDS.fullmatch(cell)) for cell in given)
    if not given:  # dashes, for quantities that have no unit
        return set(names) == {""} and any(cells) and "1" not in cells
    if any(names):  # a row with a label of its own is a damaged row of data
        return any(map(NAME_OF_UNITS.fullmatch, names)) or units == len(given) > 1
    return 3 * units >= len(given)


def stand_out_by_quotes(cells: Sequence[str], data: list[str]) -> bool:
    """R and pandas quote labels. Spreadsheets quote numbers with commas, which is no sign."""
    are_quoted = all(is_quoted(c) and not ("," in c and is_number(unquoted(c))) for c in cells)
    return bool(cells and data) and are_quoted and not any(map(is_quoted, data))


def are_distinct(cells: Sequence[Hashable]) -> bool:
    return len(set(cells)) == len(cells)


def are_distinct_integers(cells: list[str]) -> bool:
    return are_distinct(cells) and all(map(INTEGER.fullmatch, cells))


def counts(cells: list[str], start: int) -> bool:
    return all(cell == str(number) for number, cell in enumerate(cells, start))


def is_numbering(cells: list[str]) -> bool:
    return counts(cells, 0) or counts(cells, 1)


def ascend(cells: list[str]) -> bool:
    return are_distinct_integers(cells) and all(int(a) < int(b) for a, b in pairwise(cells))


def are_years(cells: list[str]) -> bool:
    return ascend(cells) and all(map(is_year, cells))


def shared_length(down: Sequence[object], across: Sequence[object]) -> int:
    """How far the two run alike from their start."""
    pairs = enumerate(zip(down, across, strict=False))
    return next((index for index, (a, b) in pairs if a != b), min(len(down), len(across)))


def mirror(down: list[str], across: list[str]) -> bool:
    """The same labels on both sides, before any that one side adds, such as exports or wages."""
    length = shared_length(down, across)
    return 2 * length >= min(len(down), len(across)) and len(set(down[:length])) > 1


def align(down: list[list[str]], across: list[list[str]]) -> bool:
    return any(mirror(a, b) and is_text(a[:8]) for a in down for b in across)


def filled(cells: list[str]) -> list[str]:
    """A merged cell holds its text in the first of its places."""
    last = ""
    return [last := cell or last for cell in cells]

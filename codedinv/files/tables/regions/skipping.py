"""Whether a line that lies outside the table could be a row of it after all."""

import re
from itertools import groupby

from codedinv.files.numerals import is_amount, is_number, is_year, loose_words, shown
from codedinv.files.tables.cells.rows import Row
from codedinv.files.tables.cells.table import Table

_SAMPLE_CHARACTERS = 400


def skipped(table: Table, row: Row, role: str) -> str:
    return f"line {row.number}, {shown(' '.join(table.texts(row)))}, was skipped as {role}"


def is_only_values(cells: list[str]) -> bool:
    """Several numbers in one cell, as when a row has another delimiter than the rest."""
    words = _words(cells)
    return sum(map(bool, cells)) == 1 and count_values(words) == len(words) > 1


def may_be_values(cells: list[str]) -> bool:
    """It holds a run of numbers, or nothing but damaged ones."""
    words = _words(cells)
    is_damaged = all(is_amount(word) and not is_date(word) for word in words)
    return count_values(words) > 1 or (is_damaged and bool(words))


def count_values(cells: list[str]) -> int:
    """The longest run of numbers that are not years."""
    runs = groupby(is_number(cell) and not is_year(cell) for cell in cells if cell)
    return max((len(list(run)) for is_value, run in runs if is_value), default=0)


def is_date(cell: str) -> bool:
    return re.fullmatch(r"\d\d?\.\d\d?\.\d{2,4}", cell) is not None


def _words(cells: list[str]) -> list[str]:
    return loose_words(" ".join(cells)[:_SAMPLE_CHARACTERS])

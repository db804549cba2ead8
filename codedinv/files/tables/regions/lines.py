"""Whether a line is a row of data, or text that only mentions a number."""

import re
from itertools import groupby

from codedinv.files.numerals import is_amount, is_number, is_word, is_year, loose_words, shown
from codedinv.files.options import WHITESPACE
from codedinv.files.tables.cells.rows import Row, first_cells, last_cell, unquoted
from codedinv.files.tables.cells.table import Table

LEVELS_MAX = 6
_SAMPLE_CELLS = 40
_SAMPLE_CHARACTERS = 400
_DATE = re.compile(r"\d\d?\.\d\d?\.\d{2,4}")


def is_data(table: Table, row: Row) -> bool:
    """Values, sound or damaged, after any labels. A year or the 2 of "Table 2" is not enough."""
    cells = list(filter(None, _sample(table, row)))
    is_label = [is_word(cell) and not _is_damaged(cell) for cell in cells]
    if not any(is_label) or is_only_values(cells):
        return True
    values = [cell for cell, label in zip(cells, is_label, strict=True) if not label]
    if len(values) == 1 and not is_amount(values[0]):
        return not is_year(values[0]) and not may_be_prose(row, table.delimiter)
    is_prose = is_label[-1] and may_be_prose(row, table.delimiter)
    ends_in_values = not any(is_label[-2:]) and not all(map(is_year, values))
    has_amounts = any(map(is_amount, values)) and not is_prose
    return ends_in_values or has_amounts or count_values(cells) > 1


def holds_number(table: Table, row: Row) -> bool:
    return any(map(is_number, _sample(table, row)))


def may_be_prose(row: Row, delimiter: str) -> bool:
    return delimiter == WHITESPACE or f"{delimiter} " in row.text


def skipped(table: Table, row: Row, role: str) -> str:
    return f"line {row.number}, {shown(' '.join(table.texts(row)))}, was skipped as {role}"


def is_only_values(cells: list[str]) -> bool:
    """Several numbers in one cell, as when a row has another delimiter than the rest."""
    words = _words(cells)
    return sum(map(bool, cells)) == 1 and count_values(words) == len(words) > 1


def may_be_values(cells: list[str]) -> bool:
    """It holds a run of numbers, or nothing but damaged ones."""
    words = _words(cells)
    return count_values(words) > 1 or (bool(words) and all(map(_is_damaged, words)))


def count_values(cells: list[str]) -> int:
    """The longest run of numbers that are not years."""
    runs = groupby(is_number(cell) and not is_year(cell) for cell in cells if cell)
    return max((len(list(run)) for is_value, run in runs if is_value), default=0)


def _sample(table: Table, row: Row) -> list[str]:
    cells = first_cells(row.text, table.delimiter, _SAMPLE_CELLS)
    cells += [last_cell(row.text, table.delimiter)] * (len(cells) == _SAMPLE_CELLS)
    return list(map(unquoted, cells))


def _is_damaged(cell: str) -> bool:
    return is_amount(cell) and not _DATE.fullmatch(cell) and not re.search(r"[^\W\d]{3}", cell)


def _words(cells: list[str]) -> list[str]:
    return loose_words(" ".join(cells)[:_SAMPLE_CHARACTERS])


def word_columns(table: Table) -> int:
    """The columns up to the last that holds a word in the last row."""
    cells = first_cells(table.rows[-1].text, table.delimiter, min(LEVELS_MAX, table.width - 1))
    texts = enumerate(map(unquoted, cells), 1)
    return max((count for count, cell in texts if is_word(cell) and not is_amount(cell)), default=0)

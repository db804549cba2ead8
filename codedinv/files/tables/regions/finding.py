"""The one table on a page, or a refusal that lists the several."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

from codedinv.files.numerals import is_accounting_negative, is_blank, is_number, is_word, shown
from codedinv.files.options import DELIMITER_NAMES, WHITESPACE, ReadOptions
from codedinv.files.ranges import CellRange
from codedinv.files.tables.advice import Question, Refusal, Remedy
from codedinv.files.tables.cells.page import Page
from codedinv.files.tables.cells.rows import Row, edge_rows, is_quoted, split_cells, unquoted
from codedinv.files.tables.cells.table import Table
from codedinv.files.tables.regions.lines import holds_number
from codedinv.files.tables.regions.neighbours import (
    one_above_another,
    side_by_side,
    without_remarks,
)
from codedinv.files.tables.regions.notes import without_notes
from codedinv.files.tables.regions.titles import without_captions, without_margin, without_titles

_ORDINALS = ("first", "second", "third", "fourth", "fifth", "sixth", "seventh", "eighth")


def find_table(page: Page, options: ReadOptions, cautions: list[str]) -> Table:
    content = page.content
    parts = [without_notes(without_captions(content), options, cautions)]
    for cut in (side_by_side, one_above_another, side_by_side):
        pieces = (piece for part in parts for piece in cut(part, options))
        parts = [without_notes(piece, options, cautions) for piece in pieces]
    tables = [_trimmed(without_remarks(part, cautions), options) for part in parts]
    tables = [table for table in tables if _holds_values(table, options)]
    if not tables:
        raise _no_numbers(content)
    if len(tables) > 1:
        spans = [_whole_span(table) for table in tables]
        more = " and more" * (len(spans) > len(_ORDINALS))
        listed = ", ".join(map(str, spans[: len(_ORDINALS)])) + more
        raise Question(f"it holds {len(tables)} tables, at {listed}", choose_among(spans))
    return tables[0]


def choose_among(spans: list[CellRange]) -> list[Remedy]:
    listed = zip(_ORDINALS, spans, strict=False)
    return [Remedy(f"for the {ordinal}", range=span) for ordinal, span in listed]


def _trimmed(table: Table, options: ReadOptions) -> Table:
    table = without_margin(table)
    may_end_early = options.blanks == "zero" or options.layout == "triangle"
    width = (_greatest_width if may_end_early else _usual_width)(table.rows, table.delimiter)
    return without_titles(replace(table, width=width), options)


def _holds_values(table: Table, options: ReadOptions) -> bool:
    if any(holds_number(table, row) for row in table.rows):
        return True
    is_zeros = bool(table.rows) and is_blank(table.texts(table.rows[-1])[-1])
    return is_zeros and options.blanks == "zero"


def _whole_span(table: Table) -> CellRange:
    """With its longest row, and the rows directly above that may be outer levels of labels."""
    span = replace(table, width=max(table.width, _greatest_width(table.rows, table.delimiter))).span
    for row, below in reversed(list(pairwise([*table.titles, table.rows[0]]))):
        if row.number + 1 != below.number or sum(map(bool, table.texts(row)[1:])) < 2:
            break
        span = span._replace(top=row.number)
    return span


def _no_numbers(content: Table) -> Refusal:
    row = content.rows[-1]
    cells = content.texts(row)
    column = next((index for index in range(1, len(cells)) if is_word(cells[index])), 0)
    symbols = [mark for mark in dict.fromkeys(row.text[:200]) if mark in ":/~^&@!="]
    marks = (*DELIMITER_NAMES.values(), *symbols)
    return Refusal(
        f"it holds no table of numbers: {content.place(row, column)} is {shown(cells[column])}",
        *([Remedy("if that separates its cells", delimiter=mark)] for mark in marks),
    )


def _usual_width(rows: Sequence[Row], delimiter: str) -> int:
    split = [(row, split_cells(row.text, delimiter)) for row in edge_rows(rows)]
    numeric = [(row, cells) for row, cells in split if _is_value(cells[-1])]
    numeric = [pair for pair in numeric if not _is_quoted_label(pair[1][-1])] or numeric or split
    widest = max(len(cells) for _, cells in numeric)
    if delimiter != WHITESPACE and all(r.text.count(delimiter) + 1 >= widest for r, _ in numeric):
        return widest  # the shorter rows end in empty cells
    counts = Counter(len(cells) for _, cells in numeric)
    # A title that ends in a year should not outvote the only row of data.
    led_by_number = {len(cells) for _, cells in numeric if is_number(unquoted(cells[0]))}
    return max(counts, key=lambda count: (counts[count], count in led_by_number))


def _greatest_width(rows: Sequence[Row], delimiter: str) -> int:
    """For tables whose rows may end early. A header counts too."""
    width, above = 1, None
    for row in rows:
        cells = split_cells(row.text, delimiter)
        if _is_value(cells[-1]) or not unquoted(cells[0]):
            width = max(width, len(cells))
        # Above a row that has room for them, words are a header even without an empty corner.
        if above and _is_value(cells[-1]) and row.text.count(delimiter) + 1 >= len(above):
            width = max(width, len(above))
        is_words = delimiter != WHITESPACE and all(is_word(unquoted(cell)) for cell in cells)
        above = cells if is_words and f"{delimiter} " not in row.text else None
    return width


def _is_quoted_label(cell: str) -> bool:
    text = unquoted(cell)
    return is_quoted(cell) and not is_accounting_negative(text) and not is_blank(text)


def _is_value(cell: str) -> bool:
    return is_number(unquoted(cell)) or is_blank(unquoted(cell))

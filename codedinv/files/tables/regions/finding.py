"""The one table on a page, or a refusal that lists the several."""

from dataclasses import replace
from itertools import pairwise

from codedinv.files.numerals import is_blank, is_word, shown
from codedinv.files.options import DELIMITER_NAMES, ReadOptions
from codedinv.files.ranges import CellRange
from codedinv.files.tables.advice import Question, Refusal, Remedy
from codedinv.files.tables.cells.page import Page
from codedinv.files.tables.cells.table import Table
from codedinv.files.tables.regions.lines import holds_number
from codedinv.files.tables.regions.neighbours import (
    one_above_another,
    side_by_side,
    without_remarks,
)
from codedinv.files.tables.regions.notes import without_notes
from codedinv.files.tables.regions.titles import without_captions, without_margin, without_titles
from codedinv.files.tables.regions.width import greatest_width, usual_width

_LISTED_MAX = 8
_ORDINALS = ("first", "second", "third", "fourth", "fifth", "sixth", "seventh", "eighth")


def find_table(page: Page, options: ReadOptions, cautions: list[str]) -> Table:
    content = page.content
    parts = [without_notes(without_captions(content), options, cautions)]
    for cut in (side_by_side, one_above_another, side_by_side):
        parts = [
            without_notes(piece, options, cautions)
            for part in parts
            for piece in cut(part, options)
        ]
    tables = [_trimmed(without_remarks(part, cautions), options) for part in parts]
    tables = [table for table in tables if _holds_values(table, options)]
    if not tables:
        raise _no_numbers(content)
    if len(tables) > 1:
        spans = [_whole_span(table) for table in tables]
        raise Question(f"it holds {len(tables)} tables, at {_listed(spans)}", choose_among(spans))
    return tables[0]


def choose_among(spans: list[CellRange]) -> list[Remedy]:
    listed = zip(_ORDINALS, spans, strict=False)
    return [Remedy(f"for the {ordinal}", range=span) for ordinal, span in listed]


def _trimmed(table: Table, options: ReadOptions) -> Table:
    table = without_margin(table)
    may_end_early = options.blanks == "zero" or options.layout == "triangle"
    width = (greatest_width if may_end_early else usual_width)(table.rows, table.delimiter)
    return without_titles(replace(table, width=width), options)


def _holds_values(table: Table, options: ReadOptions) -> bool:
    if any(holds_number(table, row) for row in table.rows):
        return True
    is_zeros = bool(table.rows) and is_blank(table.texts(table.rows[-1])[-1])
    return is_zeros and options.blanks == "zero"


def _whole_span(table: Table) -> CellRange:
    """With its longest row, and the rows directly above that may be outer levels of labels."""
    span = replace(table, width=max(table.width, greatest_width(table.rows, table.delimiter))).span
    for row, below in reversed(list(pairwise([*table.titles, table.rows[0]]))):
        if row.number + 1 != below.number or sum(map(bool, table.texts(row)[1:])) < 2:
            break
        span = span._replace(top=row.number)
    return span


def _listed(spans: list[CellRange]) -> str:
    return ", ".join(map(str, spans[:_LISTED_MAX])) + " and more" * (len(spans) > _LISTED_MAX)


def _no_numbers(content: Table) -> Refusal:
    row = content.rows[-1]
    cells = content.texts(row)
    column = next((index for index in range(1, len(cells)) if is_word(cells[index])), 0)
    symbols = [mark for mark in dict.fromkeys(row.text[:200]) if mark in ":/~^&@!="]
    return Refusal(
        f"it holds no table of numbers: {content.place(row, column)} is {shown(cells[column])}",
        *(
            [Remedy("if that separates its cells", delimiter=mark)]
            for mark in (*DELIMITER_NAMES.values(), *symbols)
        ),
    )

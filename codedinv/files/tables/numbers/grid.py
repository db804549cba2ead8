"""The usual layout: one cell for each entry of the matrix."""

from dataclasses import replace
from itertools import pairwise

from codedinv.files.matrix import Labels, Matrix
from codedinv.files.options import ReadOptions
from codedinv.files.ranges import CellRange
from codedinv.files.tables.advice import Refusal, Remedy, advised
from codedinv.files.tables.cells.page import Page
from codedinv.files.tables.cells.rows import Row, is_apart
from codedinv.files.tables.labels.sequences import are_distinct
from codedinv.files.tables.labels.taking import Labelled
from codedinv.files.tables.numbers.doubts import doubts
from codedinv.files.tables.numbers.faults import refusal_for
from codedinv.files.tables.numbers.values import BadCell, parse_values, with_zeros
from codedinv.files.tables.regions.finding import choose_among


def read_grid(page: Page, table: Labelled, options: ReadOptions, cautions: list[str]) -> Matrix:
    empty_rows, filled = _rows_of_missing_values(page, table, options), table
    if options.blanks == "zero":
        rows = sorted(table.body.rows + [Row(row.number, "") for row in empty_rows])
        table = replace(table, body=replace(table.body, rows=rows))
        filled = replace(table, body=with_zeros(table.body)[0])
    try:
        values = parse_values(filled.body, options.decimal)
    except BadCell as fault:
        raise refusal_for(fault, filled) from None
    blocks = _blocks(page, table)
    if empty_rows and options.blanks != "zero":
        raise _empty_row(empty_rows, table, blocks)
    if not options.range:
        cautions += _several_tables(table, blocks)
    cautions += doubts(values, table, options)
    return Matrix(values, table.row_labels, table.column_labels)


def _rows_of_missing_values(page: Page, table: Labelled, options: ReadOptions) -> list[Row]:
    """A row of empty cells only spaces out a table that has row labels or is square without it."""
    rows = table.body.rows
    if table.row_labels is not None or len(rows) == table.body.width:
        return []
    top, bottom = rows[0].number, rows[-1].number
    if options.blanks == "zero" and table.body.width == 1 and not page.empty_rows:
        taken = {row.number for row in (*rows, *page.comments)}
        return [Row(number, "") for number in range(top, bottom) if number not in taken]
    if options.blanks == "zero" and options.range:
        above = table.frame.table.rows[: table.frame.body_start]
        top, bottom = above[-1].number if above else 0, options.range.bottom + 1
    return [row for row in page.empty_rows if top < row.number < bottom]


def _blocks(page: Page, table: Labelled) -> list[CellRange]:
    """The runs of rows between blank lines. A comment alone does not divide them."""
    rows, span = table.body.rows, table.frame.table.span
    if rows[-1].number - rows[0].number < len(rows):
        return [span]
    comments = {row.number for row in page.comments}
    cuts = [
        (above.number, row.number)
        for above, row in pairwise(rows)
        if is_apart(above, row) and not comments.issuperset(range(above.number + 1, row.number))
    ]
    tops, bottoms = [span.top, *(top for _, top in cuts)], [*(end for end, _ in cuts), span.bottom]
    return [span._replace(top=a, bottom=b) for a, b in zip(tops, bottoms, strict=True)]


def _several_tables(table: Labelled, blocks: list[CellRange]) -> list[str]:
    """They may follow each other with only a blank line between them, or with nothing."""
    body, span, labels = table.body, table.frame.table.span, table.row_labels
    height, width = len(body.rows), body.width
    is_first_square = sum(row.number <= blocks[0].bottom for row in body.rows) == width > 1
    is_doubtful = is_first_square or not (labels and all(labels) and are_distinct(labels))
    if len(blocks) not in (1, height) and height != width and is_doubtful:
        problem = f"blank lines divide it into {len(blocks)} tables, which were read as one"
        return [advised(problem, choose_among(blocks))]
    if _repeat(labels, width):
        side, first = "row", span._replace(bottom=body.rows[width - 1].number)
    elif _repeat(table.column_labels, height):
        side, first = "column", span._replace(right=body.column(height - 1))
    else:
        return []
    problem = f"its {side} labels start over, as if it held several tables, which were read as one"
    return [advised(problem, choose_among([first]))]


def _repeat(labels: Labels, period: int) -> bool:
    if not labels or not 1 < period < len(labels) or not are_distinct(labels[:period]):
        return False
    return labels[:period] * (len(labels) // period) == labels


def _empty_row(empty_rows: list[Row], table: Labelled, blocks: list[CellRange]) -> Refusal:
    body = table.body
    zeros = [Remedy("if they mean zero", blanks="zero")]
    is_whole = len(body.rows) + len(empty_rows) == body.width or body.width == 1
    return Refusal(
        f"{body.place(empty_rows[0], 0)}: the row's cells are all empty"
        + ("" if is_whole else f", so this may be {len(blocks)} tables"),
        zeros if is_whole else choose_among(blocks),
    )

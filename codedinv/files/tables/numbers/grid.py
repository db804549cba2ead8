"""The usual layout: one cell for each entry of the matrix."""

from dataclasses import replace
from itertools import pairwise

from codedinv.files.matrix import Matrix
from codedinv.files.options import ReadOptions
from codedinv.files.ranges import CellRange
from codedinv.files.tables.advice import Refusal, Remedy, advised
from codedinv.files.tables.cells.page import Page
from codedinv.files.tables.cells.rows import Row, is_apart
from codedinv.files.tables.labels.taking import Labelled
from codedinv.files.tables.numbers.doubts import bare_labels, doubts, empty_margins, repeated_labels
from codedinv.files.tables.numbers.faults import refusal_for
from codedinv.files.tables.numbers.totals import check_totals
from codedinv.files.tables.numbers.values import BadCell, parse_values, with_zeros
from codedinv.files.tables.regions.finding import choose_among


def read_grid(page: Page, table: Labelled, options: ReadOptions, cautions: list[str]) -> Matrix:
    empty_rows = _rows_of_missing_values(page, table, options)
    body = table.body
    if options.blanks == "zero":
        rows = sorted(body.rows + [Row(row.number, "") for row in empty_rows])
        body, _ = with_zeros(replace(body, rows=rows))
        cautions += [*bare_labels(table), *empty_margins(table, options.range)]
        table = replace(table, body=body)
    try:
        values = parse_values(body, options.decimal)
    except BadCell as fault:
        raise refusal_for(fault, table) from None
    blocks = _blocks(page, table)
    if empty_rows and options.blanks != "zero":
        raise _empty_row(empty_rows, table, blocks)
    if len(blocks) > 1 and not options.range and _may_be_several(table, blocks):
        problem = f"blank lines divide it into {len(blocks)} tables, which were read as one"
        cautions.append(advised(problem, choose_among(blocks)))
    elif not options.range:
        cautions += repeated_labels(table)
    cautions += doubts(values, table)
    check_totals(values, table, cautions)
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


def _may_be_several(table: Labelled, blocks: list[CellRange]) -> bool:
    height, width = len(table.body.rows), table.body.width
    if height in (width, len(blocks)):
        return False
    labels = table.row_labels
    first = sum(row.number <= blocks[0].bottom for row in table.body.rows)
    return labels is None or len(set(labels)) < height or not all(labels) or first == width > 1


def _empty_row(empty_rows: list[Row], table: Labelled, blocks: list[CellRange]) -> Refusal:
    body = table.body
    zeros = [Remedy("if they mean zero", blanks="zero")]
    is_whole = len(body.rows) + len(empty_rows) == body.width or body.width == 1
    return Refusal(
        f"{body.place(empty_rows[0], 0)}: the row's cells are all empty"
        + ("" if is_whole else f", so this may be {len(blocks)} tables"),
        zeros if is_whole else choose_among(blocks),
    )

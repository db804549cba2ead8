"""Signs that a grid which could be read holds more than the matrix. Each gives a warning."""

from collections.abc import Iterator

from codedinv.files.matrix import Labels, label_levels, label_text
from codedinv.files.numerals import is_accounting_negative, shown
from codedinv.files.ranges import CellRange
from codedinv.files.tables.advice import Remedy, advised
from codedinv.files.tables.cells.rows import first_cells, unquoted
from codedinv.files.tables.labels.taking import Labelled
from codedinv.protocol.arrays import Array


def doubts(values: Array, table: Labelled) -> Iterator[str]:
    yield from _standard_errors(table)
    yield from _row_numbers_at_the_right(values, table)


def repeated_labels(table: Labelled) -> Iterator[str]:
    """Square tables that follow each other with nothing between them."""
    body, span = table.body, table.frame.table.span
    height, width = len(body.rows), body.width
    if _repeat(table.row_labels, width):
        side, first = "row", span._replace(bottom=body.rows[width - 1].number)
    elif _repeat(table.column_labels, height):
        side, first = "column", span._replace(right=body.column(height - 1))
    else:
        return
    problem = f"its {side} labels start over, as if it held several tables, which were read as one"
    yield advised(problem, [Remedy("for the first", range=first)])


def bare_labels(table: Labelled) -> Iterator[str]:
    """Where empty cells are zeros, a heading makes a row of them."""
    known = set(map(label_text, table.column_labels or []))
    for row, label in zip(table.body.rows, map(label_text, table.row_labels or []), strict=False):
        if table.body.width > 1 and label not in known and not table.body.texts(row):
            yield (
                f"line {row.number}, {shown(label)}, was read as a row of zeros; "
                "delete it if it is a heading"
            )
            return


def empty_margins(table: Labelled, wanted: CellRange | None) -> Iterator[str]:
    """Where empty cells are zeros, those at the sides of a range may have been meant too."""
    span = table.frame.table.span
    is_narrower = wanted and (wanted.left, wanted.right) != (span.left, span.right)
    if is_narrower and not any(table.frame.depth):
        yield f"only {span} was read, as the range's other columns are empty"


def _repeat(labels: Labels, period: int) -> bool:
    if not labels or len(labels) <= period or len(set(labels[:period])) != period or period < 2:
        return False
    return labels[:period] * (len(labels) // period) == labels


def _standard_errors(table: Labelled) -> Iterator[str]:
    body = table.body
    grid = [first_cells(row.text, body.delimiter, 8) for row in body.rows[:6]]
    in_brackets = [all(is_accounting_negative(unquoted(c)) for c in row if c) for row in grid]
    if len(grid) > 3 and body.width > 1 and all(in_brackets[1::2]) and not any(in_brackets[::2]):
        yield (
            f"line {body.rows[1].number} and every second line after it are in brackets, and were "
            "read as negative numbers; delete them if they are standard errors"
        )


def _row_numbers_at_the_right(values: Array, table: Labelled) -> Iterator[str]:
    """Wide tables repeat them there, for the reader of a printed page."""
    body, labels = table.body, table.row_labels
    if not labels or len(labels) < 3 or body.width < 2:
        return
    last = [f"{value.real:.15g}" for value in values[:, -1].tolist()]
    if any(last == [label.lstrip("0") or "0" for label in level] for level in label_levels(labels)):
        rest = table.frame.table.span._replace(right=body.column(body.width - 2))
        problem = "the last column repeats the rows' labels, and was read as part of the matrix"
        yield advised(problem, [Remedy("to leave it out", range=rest)])

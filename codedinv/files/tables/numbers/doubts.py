"""Signs that a grid which could be read holds more than the matrix. Each gives a warning."""

from collections.abc import Iterator

from codedinv.files.matrix import label_levels, label_text
from codedinv.files.numerals import is_accounting_negative, shown
from codedinv.files.options import ReadOptions
from codedinv.files.ranges import CellRange
from codedinv.files.tables.advice import Remedy, advised
from codedinv.files.tables.cells.rows import first_cells, unquoted
from codedinv.files.tables.labels.taking import Labelled
from codedinv.files.tables.numbers.totals import totals
from codedinv.files.tables.regions.lines import LEVELS_MAX
from codedinv.protocol.arrays import Array


def doubts(values: Array, table: Labelled, options: ReadOptions) -> Iterator[str]:
    if options.blanks == "zero":
        yield from _doubtful_zeros(table, options.range)
    yield from _unlabelled_rows(table, options)
    yield from _standard_errors(table)
    yield from _row_numbers_at_the_right(values, table)
    yield from totals(values, table)


def _doubtful_zeros(table: Labelled, wanted: CellRange | None) -> Iterator[str]:
    """A heading makes a row of zeros, and a range's empty sides may have been meant as some."""
    body, span = table.body, table.frame.table.span
    known = set(map(label_text, table.column_labels or []))
    rows = zip(body.rows, map(label_text, table.row_labels or []), strict=False)
    for row, label in rows if body.width > 1 else ():
        if label not in known and not body.texts(row):
            problem = f"line {row.number}, {shown(label)}, was read as a row of zeros"
            yield f"{problem}; delete it if it is a heading"
            break
    is_narrower = wanted and (wanted.left, wanted.right) != (span.left, span.right)
    if is_narrower and not any(table.frame.depth):
        yield f"only {span} was read, as the range's other columns are empty"


def _unlabelled_rows(table: Labelled, options: ReadOptions) -> Iterator[str]:
    """Below a header that passed for data, a row that numbers the columns shows the mistake."""
    labels = table.row_labels or []
    count = max((number for number, x in enumerate(labels, 1) if not any(x)), default=0)
    is_guess = options.labels == "auto" and not options.levels
    if is_guess and 0 < count < min(LEVELS_MAX, len(labels)):
        problem = f"line {table.body.rows[count - 1].number} has no label, but was read as data"
        depth = table.frame.depth.with_side(True, table.frame.body_start + count)
        yield advised(problem, [Remedy("if the header ends there", levels=depth)])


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

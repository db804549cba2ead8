"""The square block of a table to which rows and columns were added, as to an input-output table."""

from codedinv.files.matrix import label_levels
from codedinv.files.tables.advice import Remedy
from codedinv.files.tables.labels.sequences import is_numbering, shared_length
from codedinv.files.tables.labels.taking import Labelled
from codedinv.files.tables.labels.vocabulary import TOTAL


def labelled_size(table: Labelled) -> int:
    """How far the same labels run across and down, up to any totals. Zero if they do not."""
    down, across = label_levels(table.row_labels), label_levels(table.column_labels)
    runs = (a[: shared_length(a, b)] for a in down for b in across)
    # A level that only counts the lines runs on past the block.
    _, size = max(((not is_numbering(r), len(r)) for r in runs if len(set(r)) > 1), default=(0, 0))
    while size and any(TOTAL.match(level[size - 1]) for level in down + across):
        size -= 1
    return size


def square_block(table: Labelled, size: int) -> list[Remedy]:
    body, span = table.body, table.frame.table.span
    if size < 2 or size == len(body.rows) == body.width:
        return []
    square = span._replace(bottom=body.rows[size - 1].number, right=body.column(size - 1))
    return [Remedy(f"for its square block of {size:,} rows", range=square)]

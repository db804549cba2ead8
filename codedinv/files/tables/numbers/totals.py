"""Rows and columns that were added to a table, such as totals, and the block without them."""

import numpy as np

from codedinv.files.matrix import Labels, label_levels, label_text
from codedinv.files.numerals import shown
from codedinv.files.tables.advice import Remedy, advised
from codedinv.files.tables.labels.sequences import is_numbering, shared_length
from codedinv.files.tables.labels.taking import Labelled
from codedinv.files.tables.labels.vocabulary import TOTAL
from codedinv.protocol.arrays import Array

_SAMPLE_LINES = 24
_SAMPLE_ENTRIES = 1 << 16
_DECIMALS_MAX = 6
_ROUNDING_MAX = 0.02  # of a total; a looser match could be chance


def totals(values: Array, table: Labelled) -> list[str]:
    body, span = table.body, table.frame.table.span
    row, column = _find(values, table.row_labels), _find(values.T, table.column_labels)
    found = []
    if row is not None:
        name = _name("row", row, len(values), table.row_labels)
        found.append(f"{name} on line {body.rows[row].number}")
        span = span._replace(bottom=body.rows[row - 1].number) if row else span
    if column is not None:
        name = _name("column", column, body.width, table.column_labels)
        found.append(f"{name} in column {body.column(column)}")
        span = span._replace(right=body.column(column - 1)) if column else span
    if not found:
        return []
    if _cuts_off_labels(table, row, column):
        return [f"{' and '.join(found)} may hold subtotals; if so, delete them"]
    size = min(labelled_size(table), row or len(values), column or body.width)
    square = [remedy for remedy in square_block(table, size) if remedy.changes["range"] != span]
    remedies = [Remedy("to leave totals out", range=span), *square]
    if 0 in (row, column):  # they lie between the labels and the rest, so the labels must go too
        span = span._replace(top=body.rows[row == 0].number, left=body.column(column == 0))
        remedies = [Remedy("to leave out totals and labels", range=span, labels="none")]
    seems = "seem to hold totals, and were" if len(found) > 1 else "seems to hold totals, and was"
    return [advised(f"{' and '.join(found)} {seems} read as part of the matrix", remedies)]


def ends_in_totals(square: Array) -> bool:
    return all(_sums_those_before(side[:, :_SAMPLE_LINES], 3)[-1] for side in (square, square.T))


def _cuts_off_labels(table: Labelled, row: int | None, column: int | None) -> bool:
    """Whether a row after the totals has a column before them, or the other way round."""
    rows, columns = table.row_labels or [], table.column_labels or []
    kept_rows, kept_columns = rows[: row or None], columns[: column or None]
    later_rows, later_columns = rows[len(kept_rows) + 1 :], columns[len(kept_columns) + 1 :]
    if set(later_rows) & set(kept_columns) or set(later_columns) & set(kept_rows):
        return True
    # Totals of totals may follow on both sides, but not the same run of other labels.
    return len(set(later_rows) & set(later_columns)) > 2


def _name(side: str, index: int, count: int, labels: Labels) -> str:
    name = f"the last {side}" if index == count - 1 else f"the {side}"
    return f"{name}, {shown(label_text(labels[index]))}," if labels else name


def _find(values: Array, labels: Labels) -> int | None:
    """The first row that sums all before it, or that leads and sums all after it."""
    height, width = values.shape
    if height < 3:
        return None
    count = min(width, _SAMPLE_LINES, max(3, _SAMPLE_ENTRIES // height))
    sample = values[:, np.linspace(0, width - 1, count).astype(int)]
    if width > 2 and sample[-1, -1] == 0:  # where two lines of totals cross, the cell may be empty
        sample = sample[:, :-1]
    terms_min = 3 if labels else 6
    is_sum = _sums_those_before(sample, terms_min)
    if width > 2 and labels:
        is_sum[2:-1] &= _sums_those_before(sample, 2 * terms_min)[2:-1]
    else:
        is_sum[:-1] = False
    if is_sum.any():
        return int(is_sum.argmax())
    if labels and _sums_those_before(sample[::-1], terms_min + 1)[-1]:
        return 0
    last = labels[-1] if labels else ""
    parts = (last,) if isinstance(last, str) else last
    return height - 1 if any(map(TOTAL.match, parts)) else None


def _sums_those_before(sample: Array, terms_min: int) -> Array:
    """For each row. Published figures are rounded one by one, so their sums may be a little off."""
    head = sample[:_SAMPLE_LINES]
    with np.errstate(all="ignore"):
        places = (d for d in range(_DECIMALS_MAX + 1) if np.array_equal(head.round(d), head))
        sums = np.cumsum(sample[:-1], axis=0)
        rounding = 10.0 ** -next(places, 300) / 2 * np.arange(2, len(sample) + 1)[:, None]
        allowed = np.minimum(rounding, _ROUNDING_MAX * abs(sums)) + 1e-9 * abs(sums)
        matches = (abs(sums - sample[1:]) <= allowed).all(axis=1)
    terms = np.cumsum(sample[:-1] != 0, axis=0)
    # A column with one term, or with a sum of zero, matches too easily to count.
    evidence = (terms * (terms > 1) * (sample[1:] != 0)).sum(axis=1)
    return np.concatenate([[False], matches & (evidence >= terms_min)])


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

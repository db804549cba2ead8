"""How many cells the rows of a table should have."""

from collections import Counter
from collections.abc import Sequence

from codedinv.files.numerals import is_accounting_negative, is_blank, is_number
from codedinv.files.options import WHITESPACE
from codedinv.files.tables.cells.rows import Row, edge_rows, is_quoted, split_cells, unquoted


def usual_width(rows: Sequence[Row], delimiter: str) -> int:
    split = [(row, split_cells(row.text, delimiter) or [""]) for row in edge_rows(rows)]
    numeric = [(row, cells) for row, cells in split if _is_value(cells[-1])]
    numeric = [pair for pair in numeric if not _is_quoted_label(pair[1][-1])] or numeric or split
    widest = max(len(cells) for _, cells in numeric)
    if delimiter != WHITESPACE and all(r.text.count(delimiter) + 1 >= widest for r, _ in numeric):
        return widest  # the shorter rows end in empty cells
    counts = Counter(len(cells) for _, cells in numeric)
    # A title that ends in a year should not outvote the only row of data.
    led_by_number = {len(cells) for _, cells in numeric if is_number(unquoted(cells[0]))}
    return max(counts, key=lambda count: (counts[count], count in led_by_number))


def greatest_width(rows: Sequence[Row], delimiter: str) -> int:
    """For tables whose rows may end early. A header counts if its corner is empty."""
    split = (split_cells(row.text, delimiter) for row in rows)
    widths = (len(c) for c in split if c and (_is_value(c[-1]) or not unquoted(c[0])))
    return max(widths, default=1)


def _is_quoted_label(cell: str) -> bool:
    return (
        is_quoted(cell)
        and not is_accounting_negative(unquoted(cell))
        and not is_blank(unquoted(cell))
    )


def _is_value(cell: str) -> bool:
    text = unquoted(cell)
    return is_number(text) or (bool(text) and is_blank(text))

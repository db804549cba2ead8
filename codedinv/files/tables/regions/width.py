"""How many cells the rows of a table should have."""

from collections import Counter
from collections.abc import Sequence

from codedinv.files.numerals import is_accounting_negative, is_blank, is_number, is_word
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
    """For tables whose rows may end early. A header counts too."""
    width, above = 1, None
    for row in rows:
        cells = split_cells(row.text, delimiter) or [""]
        if _is_value(cells[-1]) or not unquoted(cells[0]):
            width = max(width, len(cells))
        # Above a row that has room for them, words are a header even without an empty corner.
        if above and _is_value(cells[-1]) and row.text.count(delimiter) + 1 >= len(above):
            width = max(width, len(above))
        is_words = delimiter != WHITESPACE and all(is_word(unquoted(cell)) for cell in cells)
        above = cells if is_words and f"{delimiter} " not in row.text else None
    return width


def _is_quoted_label(cell: str) -> bool:
    return (
        is_quoted(cell)
        and not is_accounting_negative(unquoted(cell))
        and not is_blank(unquoted(cell))
    )


def _is_value(cell: str) -> bool:
    text = unquoted(cell)
    return is_number(text) or (bool(text) and is_blank(text))

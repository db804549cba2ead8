"""Cutting a page where one table ends and a side note or another table begins."""

import re
from itertools import groupby, pairwise

from codedinv.files.numerals import is_amount, is_missing, is_number, is_word, is_year, shown
from codedinv.files.options import WHITESPACE, ReadOptions
from codedinv.files.tables.cells.rows import (
    Row,
    edge_rows,
    first_cells,
    is_apart,
    last_cell,
    unquoted,
)
from codedinv.files.tables.cells.table import Table

_NOTES_HEADER = re.compile(r"(foot)?notes?|comments?|remarks?|sources?", re.IGNORECASE)
_CELLS_SEEN = 8


def side_by_side(table: Table, options: ReadOptions, cautions: list[str]) -> list[Table]:
    """The parts that empty columns keep apart, less those that hold only text."""
    if table.delimiter == WHITESPACE or not _may_have_gutter(table):
        return [_without_remarks(table, cautions)]
    body = _body(table)
    has_header = not holds_number(table, body[0])
    grid = [table.texts(row) for row in body]
    used = {index for cells in grid for index, cell in enumerate(cells) if cell}
    runs = [
        list(run) for is_used, run in groupby(range(max(used) + 1), used.__contains__) if is_used
    ]
    parts = [(run[0], run[-1] + 1) for run in runs]
    numeric = [part for part in parts if _holds_data(grid, *part)]
    if len(parts) == 1 and numeric and _has_note_beside_header(table, body[0], parts[0][1]):
        return [table.between(0, parts[0][1])]
    if len(parts) == 1 or not numeric:
        return [_without_remarks(table, cautions)]
    if not has_header and (options.blanks == "zero" or options.layout == "triangle"):
        # An empty column may be part of the matrix, so only the notes to the right are cut off.
        return [table if parts[-1] in numeric else table.between(0, numeric[-1][1])]
    if options.range and (has_header or sum(b - a for a, b in numeric) == len(grid)):
        numeric = [(numeric[0][0], numeric[-1][1])]
    before = [part for part in parts if part < numeric[0][:1]]
    if before and sum(any(cells[slice(*before[-1])]) for cells in grid) >= max(2, len(grid) - 2):
        numeric[0] = (before[-1][0], numeric[0][1])  # labels, with a spacer before their numbers
    found = []
    for start, stop in numeric:
        part = table.between(start, stop)
        for index in reversed(range(start, stop)):
            if index not in used:
                part = part.without_spacer(index - start)
        found.append(part)
    return found


def one_above_another(table: Table, options: ReadOptions) -> list[Table]:
    """Cut below numbers, where a new header follows, or a blank line and rows of another width."""
    rows = table.rows
    first = next((i for i, row in enumerate(rows) if _is_data(table, row)), len(rows))
    after_gap = [i for i in range(first + 1, len(rows)) if is_apart(rows[i - 1], rows[i])]
    if len(after_gap) >= len(rows) - first - 1 > 1:
        after_gap = []  # the whole file is double-spaced
    headers = {row.text for row in rows[:first] if len(table.texts(row)) > 1}
    cuts = {i for i in after_gap if not _is_data(table, rows[i]) and _is_heading(table, rows[i])}
    if headers:
        cuts |= {i for i in range(first + 1, len(rows)) if rows[i].text in headers}
    if options.blanks != "zero" and options.layout != "triangle":
        blocks = [table.part(*ends) for ends in pairwise([first, *after_gap, len(rows)])]
        extents = [_extent(block) for block in blocks]
        changes = zip(after_gap, pairwise(extents), strict=True)
        cuts |= {i for i, (a, b) in changes if a != b and a and (i > first + 1 or b != a + 1)}
    starts = [0]
    for cut in sorted(cuts):  # text stays with the numbers that follow it
        while cut - 1 > first and _is_caption(table, rows[cut - 1]):
            cut -= 1
        if _is_table(table.part(starts[-1], cut)) and not _is_header(table, starts[-1], cut):
            starts.append(cut)
    if len(starts) > 1 and not any(_is_data(table, row) for row in rows[starts[-1] :]):
        starts.pop()
    return [table.part(*ends) for ends in pairwise([*starts, len(rows)])]


def _is_table(part: Table) -> bool:
    """Unlike a title or two that mention a number."""
    grid = [part.texts(row) for row in edge_rows(part.rows) if _is_data(part, row)]
    return len(grid) > 2 or any(
        sum(map(is_number, c)) > 1 or not any(map(is_word, c)) for c in grid
    )


def _is_caption(table: Table, row: Row) -> bool:
    cells = [cell for cell in table.texts(row) if cell]
    return len(cells) == 1 and (is_year(cells[0]) or is_word(cells[0]))


def _is_header(table: Table, start: int, stop: int) -> bool:
    """Levels of labels, some numeric, above the empty row that pandas leaves in a sheet."""
    if not 1 < stop - start <= _CELLS_SEEN:
        return False
    grid = [table.texts(row) for row in table.rows[start : stop + 1]]
    indents = [next(index for index, cell in enumerate(cells) if cell) for cells in grid]
    has_amounts = any(is_amount(cell) for cells in grid[:-1] for cell in cells)
    return len(grid[-2]) == len(grid[-1]) and min(indents[:-1]) > indents[-1] and not has_amounts


def holds_number(table: Table, row: Row) -> bool:
    cells = [last_cell(row.text, table.delimiter), *first_cells(row.text, table.delimiter, 40)]
    return any(is_number(unquoted(cell)) for cell in cells)


def _is_data(table: Table, row: Row) -> bool:
    """A number with no more than labels before it, unlike "Table 2: flows" or "Prices of 2019"."""
    cells = [unquoted(cell) for cell in first_cells(row.text, table.delimiter, _CELLS_SEEN)]
    numbers = [cell for cell in cells if is_number(cell)]
    kinds = [is_number(cell) for cell in cells if not is_missing(cell)]
    if [kind for kind, _ in groupby(kinds)] == [False, True, False, True] and len(numbers) == 2:
        return False  # "Size 3 x 3"
    if len(numbers) == 1 and any(map(is_word, cells)):
        is_prose = table.delimiter == WHITESPACE and not is_amount(numbers[0])
        return not is_prose and not is_year(numbers[0])
    return bool(numbers) or (len(cells) == _CELLS_SEEN and holds_number(table, row))


def _is_heading(table: Table, row: Row) -> bool:
    cells = [cell for cell in table.texts(row) if cell]
    return not any(map(is_missing, cells)) and not holds_number(table, row)


def _extent(block: Table) -> int:
    """The column of the last number."""
    grid = [block.texts(row) for row in edge_rows(block.rows, 3)]
    ends = (next((i for i in range(len(c), 0, -1) if is_number(c[i - 1])), 0) for c in grid)
    return max(ends, default=0)


def _body(table: Table) -> list[Row]:
    """The rows from the first number to the last, and the row above, which may be their header."""
    rows = table.rows
    first = next((i for i, row in enumerate(rows) if holds_number(table, row)), 0)
    last = next((i for i in range(len(rows), 0, -1) if holds_number(table, rows[i - 1])), 1)
    return rows[max(0, first - 1) : last]


def _unusual_rows(table: Table, rows: list[Row]) -> list[Row]:
    """Those that end in text. Looking at no other keeps large files fast."""
    odd = (row for row in rows if not row.text[-1].isdigit())
    return [row for row in odd if is_word(unquoted(last_cell(row.text, table.delimiter)))]


def _may_have_gutter(table: Table) -> bool:
    rows = [*edge_rows(table.rows), *_unusual_rows(table, table.rows)]
    hole = re.compile('{0}(?: *|""){0}'.format(re.escape(table.delimiter)))
    return any(hole.search(row.text.strip(f" {table.delimiter}")) for row in rows)


def _has_note_beside_header(table: Table, first: Row, width: int) -> bool:
    above = (table.texts(row) for row in table.rows[: table.rows.index(first)])
    return any(cells[width : width + 1] == [""] and any(cells[1:width]) for cells in above)


def _holds_data(grid: list[list[str]], start: int, stop: int) -> bool:
    cells = [cell for cells in grid for cell in cells[start:stop] if cell]
    numbers = (cell for cell in cells if is_number(cell) or is_amount(cell))
    first = next(numbers, None)
    return first is not None and (not is_year(first) or next(numbers, None) is not None)


def _without_remarks(table: Table, cautions: list[str]) -> Table:
    """Text that directly follows the numbers of some rows, or fills a column called Notes."""
    body = _body(table)
    odd = [row for row in _unusual_rows(table, body) if _is_data(table, row)]
    if not odd or len(body) < 2:
        return table
    grid = [table.texts(row) for row in body]
    header = grid.pop(0) if not holds_number(table, body[0]) else []
    end = _end_of_numbers(table.texts(odd[0]))
    if not end or any(_end_of_numbers(cells) != end for cells in grid):
        return table
    starts = {next((i for i, cell in enumerate(cells) if is_number(cell)), 0) for cells in grid}
    if len(starts) != 1:
        return table
    remarks = [" ".join(cells[end:]) for cells in grid if cells[end:]]
    is_named = len(header) == end + 1 and _NOTES_HEADER.fullmatch(header[-1])
    if not is_named:
        if len(header) > end or len(remarks) == len(grid) or not remarks:
            return table
        if not all(re.search(r"[^\W\d]{2}", text) and is_word(text) for text in remarks):
            return table
        cautions.append(f"line {odd[0].number}: {shown(remarks[0])} was skipped as a side note")
    return table.between(0, end)


def _end_of_numbers(cells: list[str]) -> int:
    start = next((index for index, cell in enumerate(cells) if is_number(cell)), len(cells))
    words = (index for index in range(start, len(cells)) if is_word(cells[index]))
    return next(words, len(cells)) if start < len(cells) else 0

"""Cutting a page where one table ends and a side note or another table begins."""

import re
from itertools import pairwise

from codedinv.files.numerals import is_amount, is_number, is_word, is_year, shown
from codedinv.files.options import WHITESPACE, ReadOptions
from codedinv.files.tables.cells.rows import Row, edge_rows, is_apart, last_cell, unquoted
from codedinv.files.tables.cells.table import Table
from codedinv.files.tables.regions.lines import holds_number, is_data

_HEAD_ROWS = 12
_NOTES_HEADER = re.compile(r"(foot)?notes?|comments?|remarks?|sources?", re.IGNORECASE)


def side_by_side(table: Table, options: ReadOptions) -> list[Table]:
    """The parts that empty columns keep apart, less those that hold only text."""
    hole = re.compile('{0}(?: *|""){0}'.format(re.escape(table.delimiter)))
    rows = edge_rows(table.rows) + _ending_in_text(table)
    sample = (row.text.strip(f" {table.delimiter}") for row in rows)
    if table.delimiter == WHITESPACE or not any(map(hole.search, sample)):
        return [table]
    body = _body(table)
    grid = [table.texts(row) for row in body]
    used = {index for cells in grid for index, cell in enumerate(cells) if cell}
    edges = sorted(used ^ {index + 1 for index in used})
    parts = list(zip(edges[::2], edges[1::2], strict=True))
    numeric = [part for part in parts if _holds_data(grid, *part)]
    if not numeric:
        return [table]
    has_header = not holds_number(table, body[0])
    may_be_inside = not has_header and (options.blanks == "zero" or options.layout == "triangle")
    if len(parts) == 1 or may_be_inside:  # only notes to the right are cut off
        end = numeric[-1][1]
        has_note = any(table.texts(row)[end:][:1] == [""] for row in table.rows[:_HEAD_ROWS] + body)
        return [table.between(0, end) if has_note else table]
    if options.range and (has_header or sum(b - a for a, b in numeric) == len(grid)):
        numeric = [(numeric[0][0], numeric[-1][1])]
    before = [part for part in parts if part < numeric[0][:1]]
    if before and sum(any(cells[slice(*before[-1])]) for cells in grid) >= max(2, len(grid) - 2):
        numeric[0] = (before[-1][0], numeric[0][1])  # labels, with a spacer before their numbers
    return [table.between(start, stop, set(range(start, stop)) - used) for start, stop in numeric]


def one_above_another(table: Table, options: ReadOptions) -> list[Table]:
    """Cut below numbers, where a new header follows, or a blank line and rows of another width."""
    rows = table.rows
    first = next((i for i, row in enumerate(rows) if _has_values(table, row)), len(rows))
    gaps = [i for i in range(first + 1, len(rows)) if is_apart(rows[i - 1], rows[i])]
    if len(gaps) >= len(rows) - first - 1 > 1:
        gaps = []  # the whole file is double-spaced
    headers = {row.text for row in rows[:first] if len(table.texts(row)) > 1}
    cuts = {i for i in gaps if not holds_number(table, rows[i]) and not is_data(table, rows[i])}
    cuts |= {i for i in range(first + 1, len(rows)) if headers and rows[i].text in headers}
    if gaps and options.blanks != "zero" and options.layout != "triangle":
        blocks = (edge_rows(rows[a:b], 3) for a, b in pairwise([first, *gaps, len(rows)]))
        widths = [max(len(table.texts(row)) for row in block) for block in blocks]
        changes = zip(gaps, pairwise(widths), strict=True)
        cuts |= {i for i, (a, b) in changes if a != b and (i > first + 1 or b != a + 1)}
    starts = [0]
    for cut in sorted(cuts):
        while cut not in gaps and cut - 1 > first and not _has_values(table, rows[cut - 1]):
            cut -= 1  # a title stays with the header that follows it
        is_followed = any(_has_values(table, row) for row in rows[cut:])
        if is_followed and not options.range and _is_table(table.part(starts[-1], cut)):
            starts.append(cut)
    return [table.part(*ends) for ends in pairwise([*starts, len(rows)])]


def without_remarks(table: Table, cautions: list[str]) -> Table:
    """Text that directly follows the numbers of some rows, or fills a column called Notes."""
    body = _body(table)
    odd = [row for row in _ending_in_text(table) if _has_values(table, row)]
    if not odd or len(body) < 2:
        return table
    grid = [table.texts(row) for row in body]
    header = grid.pop(0) if not holds_number(table, body[0]) else []
    (_, end), *others = set(map(_span_of_numbers, grid))
    remarks = [" ".join(cells[end:]) for cells in grid if cells[end:]]
    if others or not remarks:
        return table
    if len(header) != end + 1 or not _NOTES_HEADER.fullmatch(header[-1]):
        are_prose = all(re.search(r"[^\W\d]{2}", text) and is_word(text) for text in remarks)
        if len(header) > end or len(remarks) == len(grid) or not are_prose:
            return table
        cautions.append(f"line {odd[0].number}: {shown(remarks[0])} was skipped as a side note")
    return table.between(0, end)


def _has_values(table: Table, row: Row) -> bool:
    is_dateline = is_year(row.text.strip(' ,;\t"'))
    return not is_dateline and holds_number(table, row) and is_data(table, row)


def _is_table(part: Table) -> bool:
    """Unlike a title or two that mention a number."""
    grid = [part.texts(row) for row in edge_rows(part.rows) if _has_values(part, row)]
    return len(grid) > 2 or any(sum(map(is_number, c)) > any(map(is_word, c)) for c in grid)


def _body(table: Table) -> list[Row]:
    """The rows from the first number to the last, and the row above, which may be their header."""
    rows = table.rows
    first = next((i for i, row in enumerate(rows) if holds_number(table, row)), 0)
    last = next((i for i in range(len(rows), 0, -1) if holds_number(table, rows[i - 1])), 1)
    if first > 1 and table.texts(rows[first - 1])[-1] in table.texts(rows[first - 2]):
        first -= 1  # a row that holds only its label, as at the top of a triangle
    return rows[max(0, first - 1) : last]


def _ending_in_text(table: Table) -> list[Row]:
    """Looking at no other rows keeps large files fast."""
    odd = (row for row in table.rows if not row.text[-1].isdigit())
    return [row for row in odd if is_word(unquoted(last_cell(row.text, table.delimiter)))]


def _holds_data(grid: list[list[str]], start: int, stop: int) -> bool:
    numbers = (c for cells in grid for c in cells[start:stop] if is_number(c) or is_amount(c))
    first = next(numbers, None)
    return first is not None and (not is_year(first) or next(numbers, None) is not None)


def _span_of_numbers(cells: list[str]) -> tuple[int, int]:
    start = next((index for index, cell in enumerate(cells) if is_number(cell)), len(cells))
    return start, next((i for i in range(start, len(cells)) if is_word(cells[i])), len(cells))

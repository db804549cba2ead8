"""Tables in the very form that we write, which are read without a guess or a warning.

Every label is quoted, every value is spelled as Python spells it, and nothing else is there.
"""

import re
from contextlib import suppress

import numpy as np

from codedinv.files.matrix import Matrix
from codedinv.files.options import SIDES, Depth, ReadOptions
from codedinv.files.tables.cells.rows import QUOTED, Row, edge_rows, unquoted
from codedinv.files.tables.cells.table import Table
from codedinv.files.tables.conventions import Guard, noted_depth
from codedinv.files.tables.labels.taking import labels_of
from codedinv.files.tables.numbers.values import BadCell, parse_values
from codedinv.files.tables.writing import could_mislead, spell_complex

_SAMPLE_CELLS = 200
_LAST_DELIMITER = re.compile(r"([,\t ])[^,\t ]*\Z")


def read_own_table(lines: list[str], options: ReadOptions) -> Matrix | None:
    """None if the table has another form, or the options ask for another reading."""
    if options.range or options.layout not in ("auto", "table") or options.decimal == ",":
        return None
    noted, guard = noted_depth(lines[0]), Guard.shown_by(lines)
    rows = _rows(lines)[noted is not None :]
    start = next((index for index, row in enumerate(rows) if not row.text.endswith('"')), None)
    if start is None:
        return None
    last = _LAST_DELIMITER.search(rows[-1].text[-100:])
    delimiter = options.delimiter or (last[1] if last else ",")
    header, header_rests = _cut(rows[:start], delimiter, guard)
    side, rests = _cut(rows[start:], delimiter, guard)
    levels, width = len(side[0]), rests[0].text.count(delimiter) + 1
    has_names = len(header) > noted.columns if noted else _ends_in_names(header, levels)
    depth = Depth(levels, len(header) - has_names)
    if (
        depth != (options.levels or SIDES.get(options.labels) or noted or depth)
        or any(row.text for row in header_rests)
        or any(len(cells) != levels + width for cells in header)
        or any(len(cells) != levels for cells in side)
        or not all(_is_spelled_by_us(row, delimiter) for row in edge_rows(rests))
    ):
        return None
    labels = labels_of(header[: depth.columns], header[-1][:levels] if has_names else [], side)
    if depth == SIDES["both"]:
        if header[0][0]:
            return None
    elif not noted and could_mislead(Matrix(np.empty((0, width)), *labels)):
        return None  # we would have written a note
    with suppress(BadCell):
        return Matrix(parse_values(Table(rests, delimiter, width), "."), *labels)
    return None


def _rows(lines: list[str]) -> list[Row]:
    """A line break within quotes belongs to a label."""
    rows, start, is_open = [], 0, False
    for number, line in enumerate(lines, 1):
        is_open ^= '"' in line and line.count('"') % 2 == 1
        if not is_open:
            rows.append(Row(number, "\n".join(lines[start:number]).removesuffix("\r")))
            start = number
    while rows and not rows[-1].text:
        rows.pop()
    return rows if not is_open and all(row.text for row in rows) else []


def _cut(rows: list[Row], delimiter: str, guard: Guard) -> tuple[list[list[str]], list[Row]]:
    """The quoted cells that start each row, and the rest of it."""
    pattern = re.compile(rf"({QUOTED})(?:{re.escape(delimiter)}|\Z)")
    labels, rests = [], []
    for number, text in rows:
        cells, end = [], 0
        while cell := pattern.match(text, end):
            cells.append(guard.remove(unquoted(cell[1])))
            end = cell.end()
        labels.append(cells)
        rests.append(Row(number, text[end:]))
    return labels, rests


def _ends_in_names(header: list[list[str]], levels: int) -> bool:
    return levels > 0 and len(header) > 2 and not any(header[-1][levels:])


def _is_spelled_by_us(row: Row, delimiter: str) -> bool:
    cells = row.text.split(delimiter, _SAMPLE_CELLS)[:_SAMPLE_CELLS]
    with suppress(ValueError):
        return all(c == (spell_complex(complex(c)) if "j" in c else repr(float(c))) for c in cells)
    return False

"""Printed text, in which an empty cell shows only by the position of the others."""

import re
from bisect import bisect_right
from collections import Counter

from codedinv.files.numerals import is_number, is_word
from codedinv.files.tables.cells.rows import Row, edge_rows, quote, split_cells
from codedinv.files.tables.cells.table import Table

_WORD = re.compile(r"\S+")
_SINGLE_SPACED = re.compile(r'("(?:[^"]|"")*"|[^ ]*) ')
_HEAD_ROWS = 12


def with_gaps_as_cells(table: Table) -> Table:
    """Splitting at runs of spaces loses empty cells. Where positions show them, use tabs."""
    rows = _single_spaced(table) or _aligned(table)
    return Table(rows, "\t", was_spaced=True) if rows else table


def _single_spaced(table: Table) -> list[Row] | None:
    """One space between all cells, empty or not, as pandas writes several levels of labels."""
    head = [_SINGLE_SPACED.findall(row.text + " ") for row in table.rows[:_HEAD_ROWS]]
    full = [cells for cells in head if all(cells) and is_number(cells[-1])]
    width = max(map(len, full), default=0)
    # A single empty cell is the corner of a table with one level, which needs no help.
    gaps = [i for cells in head if len(cells) == width for i, c in enumerate(cells) if not c]
    if gaps in ([], [0]) or any("\t" in row.text for row in table.rows):
        return None
    if len(table.cells(-1)) > width and is_number(table.cells(-1)[-1]):
        return None
    rows = []
    for number, text in table.rows:
        cells, words = _SINGLE_SPACED.findall(text + " "), split_cells(text, table.delimiter)
        if len(cells) != width:
            cells = words if is_number(words[-1]) else [quote(text.strip())]
        rows.append(Row(number, "\t".join(cells)))
    return rows


def _aligned(table: Table) -> list[Row] | None:
    """Columns printed under each other, with some cells left blank or holding several words."""
    ends = [row for row in edge_rows(table.rows) if _ends_in_values(row.text)]
    lengths = Counter(len(row.text.rstrip()) for row in ends)
    length = max(lengths, key=lambda length: (lengths[length], length), default=0)
    counts = [len(row.text.split()) for row in ends if len(row.text.rstrip()) == length]
    if len(set(counts[1:])) < 2 and not (len(counts) == 2 and counts[0] > counts[1]):
        return None
    if any('"' in row.text or "\t" in row.text for row in table.rows):
        return None
    body = [row.text for row in table.rows if len(row.text.rstrip()) == length]
    body = [text for text in body if _ends_in_values(text)]
    starts, stops = _column_spans(body)
    if len(starts) < 2:
        return None
    rows = []
    for number, text in table.rows:
        cells: list[list[str]] = [[] for _ in starts]
        fits = True
        for word in _WORD.finditer(text):
            index = min(bisect_right(stops, word.start()), len(starts) - 1)
            fits &= index + 1 == len(starts) or word.end() <= starts[index + 1]
            cells[index].append(word[0])
        if any(len(cell) > 1 and all(map(is_number, cell)) for cell in cells):
            return None  # the numbers are not aligned after all
        fits &= len(cells[-1]) < 2 and (not cells[0] or text[stops[0] :].count("  ") > 0)
        if not fits and text not in body:
            if is_number(text.rsplit(None, 1)[-1]) and sum(map(is_number, text.split())) > 1:
                return None
            cells = [[quote(text.strip())]]
        rows.append(Row(number, "\t".join(map(" ".join, cells))))
    return rows


def _ends_in_values(line: str) -> bool:
    """Unlike a sentence, it has at most one word after its first number."""
    words = line[:400].split()[:-1] or [line]
    first = next((i for i, word in enumerate(words) if is_number(word)), len(words))
    return is_number(line.rsplit(None, 1)[-1]) and sum(map(is_word, words[first:])) < 2


def _column_spans(lines: list[str]) -> tuple[list[int], list[int]]:
    ink = bytearray(b" " * max(map(len, lines)))
    for line in lines:
        for word in _WORD.finditer(line):
            ink[word.start() : word.end()] = b"x" * len(word[0])
    starts: list[int] = []
    stops: list[int] = []
    for start, stop in (span.span() for span in re.finditer(rb"x+", ink)):
        cells = [line[start:stop].strip() for line in lines]
        is_second_word = not all(cells) and not any(map(is_number, cells))
        if stops and start == stops[-1] + 1 and is_second_word and not cells[-1 if cells[0] else 0]:
            stops[-1] = stop
        else:
            starts.append(start)
            stops.append(stop)
    return starts, stops

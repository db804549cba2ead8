"""Lines of text as rows and cells."""

import re
from collections.abc import Iterable, Sequence
from functools import cache
from itertools import islice
from typing import NamedTuple

from codedinv.files.numerals import is_number
from codedinv.files.options import WHITESPACE
from codedinv.protocol.errors import InputError

QUOTED = r'"(?:[^"]++|"")*+"'
_QUOTED_CELL = re.compile(QUOTED)
_OPEN_QUOTE = re.compile(r'(?:^|[,;|\t ])"[^"]*$')
_LABEL_LINES_MAX = 10
_CELLS_UNCHECKED = 1_000_000
# Neither a spreadsheet's error value nor a corner cell that holds only "#" starts a comment.
_COMMENT = re.compile(r'\s*(?:%|//|#(?![,;][\w"]|N/A|(?:DIV/0|VALUE|REF|NUM|NULL)!|NAME\?))')
_RULE = re.compile(r'(?=.*(?:[-_=*\u2500]{4}|-{3}:? ?\|))"?[-_=*\u2500+:| ]+"?[,;\t]*')
_END_COMMENT = re.compile(r"(?<=\d)[ \t]+#(?:\s.*|[^\d,;|\t]*)$")


class Row(NamedTuple):
    number: int
    text: str


def rows_and_comments(lines: Sequence[str]) -> tuple[list[Row], list[Row]]:
    """Sort the lines that are not blank. A printed rule counts as a blank line."""
    rows: list[Row] = []
    comments: list[Row] = []
    taken_until = 0
    for number, line in enumerate(lines, 1):
        if number <= taken_until or not line or line.isspace():
            continue
        if _is_rule(lines, number - 1):
            continue
        if _COMMENT.match(line):
            comments.append(Row(number, line))
            continue
        if '"' in line:
            taken_until = _last_line_of_row(lines, number)
            line = "\n".join(lines[number - 1 : taken_until])
        elif "#" in line:
            line = _END_COMMENT.sub("", line)
        rows.append(Row(number, line))
    return rows, comments


def check_width(lines: Sequence[str], delimiter: str | None) -> None:
    """Cutting a line takes some 100 bytes a cell, so a huge one must be like the table's rows."""
    widest = max(lines, key=len)
    count, mark = max((widest.count(mark) + 1, mark) for mark in delimiter or ",;|\t ")
    if count < _CELLS_UNCHECKED:
        return
    wide = [line for line in lines if 2 * line.count(mark) > count]
    has_numbers = any(100 * line.count(digit) > count for line in wide for digit in "0123456789")
    if not has_numbers or 2 * len(wide) < sum(map(bool, lines)):
        number = lines.index(widest) + 1
        raise InputError(f"line {number} has {count:,} cells, far more than the numbers fill")


def edge_rows(rows: Sequence[Row], count: int = 12) -> list[Row]:
    """The first and last few, which stand for all in a large file."""
    return [*rows[:count], *rows[max(count, len(rows) - count) :]]


def is_apart(above: Row, row: Row) -> bool:
    distance = row.number - above.number
    return distance > 1 and distance > 1 + above.text.count("\n")


def all_cells(text: str, delimiter: str) -> list[str]:
    """A row's cells, with their quotes."""
    if '"' not in text and delimiter != WHITESPACE:
        return list(map(str.strip, text.split(delimiter)))
    label, found, rest = text.partition(f'"{delimiter}')
    if found and delimiter != WHITESPACE and '"' not in rest and is_quoted(label + '"'):
        return [label + '"', *all_cells(rest, delimiter)]  # the usual row, split much faster
    cells = list(map(str.strip, _cell_pattern(delimiter).findall(text)))
    # The pattern also matches the nothing that follows the last cell.
    return cells if not text or (delimiter != WHITESPACE and text[-1] == delimiter) else cells[:-1]


def split_cells(text: str, delimiter: str) -> list[str]:
    """A row's cells up to the last that holds anything."""
    cells = all_cells(text, delimiter)
    while cells and cells[-1] in ("", '""'):
        cells.pop()
    return cells


def first_cells(text: str, delimiter: str, count: int) -> list[str]:
    matches = islice(_cell_pattern(delimiter).finditer(text), count)
    return [match[1].strip() for match in matches if match[0]]


def last_cell(text: str, delimiter: str) -> str:
    text = text.rstrip(f" \t{delimiter}")
    if text.endswith('"'):
        return (split_cells(text, delimiter) or [""])[-1]
    start = max(text.rfind(delimiter), text.rfind("\t") if delimiter == WHITESPACE else -1)
    return text[start + 1 :].strip()


def cut_cells(text: str, delimiter: str, count: int) -> tuple[list[str], str]:
    """The first cells, and the text of the rest."""
    pattern, cells, end = _cell_pattern(delimiter), [], 0
    for _ in range(count):
        match = pattern.match(text, end)
        assert match  # the pattern also matches nothing
        cells.append(match[1].strip())
        end = match.end()
    return cells, text[end:]


def first_cell(text: str, delimiter: str) -> str:
    return cut_cells(text, delimiter, 1)[0][0]


def joined(cells: Iterable[str], delimiter: str) -> str:
    return delimiter.join((cell or '""' for cell in cells) if delimiter == WHITESPACE else cells)


def quote(text: str) -> str:
    return '"' + text.replace('"', '""') + '"'


def is_quoted(cell: str) -> bool:
    return cell.startswith('"') and _QUOTED_CELL.fullmatch(cell) is not None


def unquoted(cell: str) -> str:
    return cell[1:-1].replace('""', '"') if is_quoted(cell) else cell


def _is_rule(lines: Sequence[str], index: int) -> bool:
    """Between two numbers it may be a missing one, and Fortran prints stars for an overflow."""
    line = lines[index]
    if line[-1].isalnum() or not _RULE.fullmatch(line):
        return False
    around = [other for other in lines[max(0, index - 1) : index + 2] if other not in ("", line)]
    is_overflow = "*" in line and any(len(other) == len(line) for other in around)
    return not is_overflow and not all(map(is_number, around))


@cache
def _cell_pattern(delimiter: str) -> re.Pattern[str]:
    if delimiter == WHITESPACE:
        return re.compile(rf"[ \t]*({QUOTED}|[^ \t]*)(?:[ \t]+|\Z)")
    mark = re.escape(delimiter)
    return re.compile(rf"( *{QUOTED} *|[^{mark}]*)(?:{mark}|\Z)")


def _last_line_of_row(lines: Sequence[str], first: int) -> int:
    """A quoted label may hold line breaks. A quote that is never closed is only a character."""
    text = ""
    for number, line in enumerate(lines[first - 1 : first - 1 + _LABEL_LINES_MAX], first):
        text += line
        if text.count('"') % 2 == 0:
            return number
        if number == first and not _OPEN_QUOTE.search(line.replace('""', "")):
            break
    return first

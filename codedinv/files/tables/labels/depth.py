"""How many rows and columns of labels a table has."""

import re
from dataclasses import dataclass, replace
from functools import cached_property

from codedinv.files.numerals import is_amount, is_number, shown
from codedinv.files.options import SIDES, WHITESPACE, Depth, ReadOptions
from codedinv.files.tables.advice import Question, Remedy, advised
from codedinv.files.tables.cells.rows import (
    Row,
    first_cells,
    is_apart,
    is_quoted,
    last_cell,
    unquoted,
)
from codedinv.files.tables.cells.table import Table
from codedinv.files.tables.labels.levels import (
    Line,
    Verdict,
    are_codes,
    count_appended,
    filled,
    is_text,
    judge,
    judge_first,
    tempered,
    with_passed_lines,
)
from codedinv.files.tables.labels.sides import are_distinct, find_sides, sides_of_triangle
from codedinv.files.tables.regions.titles import may_be_prose, word_columns

_LEVELS_MAX = 6
_SAMPLE_LINES = 1000
_SAMPLE_CELLS = 40
_MEASUREMENT = re.compile(r"-?\d+[.,]\d{4,}(?:[eE][-+]?\d+)?")


@dataclass(frozen=True)
class Frame:
    """The table starts with `depth.columns` rows of labels, and then these two, if it has them."""

    table: Table
    depth: Depth
    has_units: bool = False
    has_names: bool = False

    @property
    def body_start(self) -> int:
        return self.depth.columns + self.has_units + self.has_names


def find_frame(table: Table, options: ReadOptions, cautions: list[str]) -> Frame:
    if options.levels:
        frame = _stated_frame(table, options.levels)
    else:
        frame = _with_outer_rows(_inferred_frame(table, options, cautions), _LEVELS_MAX)
    return replace(frame, has_names=_has_names(frame, options))


def header_cells(table: Table, row: Row) -> list[str]:
    """R leaves out the corner, and it cannot be seen in text that only spaces separate."""
    cells = table.texts(row)
    lacking = [""] * (table.width - len(cells))
    is_collapsed = table.delimiter == WHITESPACE and not table.is_padded(row)
    is_cornerless = len(lacking) == 1 and all(cells) and not table.is_padded(row)
    return lacking + cells if is_collapsed or is_cornerless else cells + lacking


class _Corner:
    """The first rows and the first columns of a table, from which lines are drawn to be judged."""

    def __init__(self, table: Table) -> None:
        self.table = table
        self.top = [header_cells(table, row) for row in table.rows[: _LEVELS_MAX + 2]]

    @cached_property
    def raw_side(self) -> list[list[str]]:
        count, table = _LEVELS_MAX + 1, self.table
        side = [first_cells(row.text, table.delimiter, count) for row in table.rows[:_SAMPLE_LINES]]
        return [cells + [""] * (count - len(cells)) for cells in side]

    def row(self, index: int, frame: Frame) -> list[str]:
        return self.top[index][frame.depth.rows : self.table.width][:_SAMPLE_LINES]

    def column(self, index: int, frame: Frame) -> list[str]:
        return [unquoted(cells[index]) for cells in self.raw_side[frame.body_start :]]

    def holds_measurement(self, is_row: bool, index: int, frame: Frame) -> bool:
        """Whether the line ends in a number with more decimals than any code has."""
        row, delimiter = self.table.rows[index if is_row else -1], self.table.delimiter
        cells = [last_cell(row.text, delimiter)] if is_row else first_cells(row.text, delimiter, 8)
        return any(map(_MEASUREMENT.fullmatch, cells if is_row else cells[index : index + 1]))

    def line(self, is_row: bool, index: int, frame: Frame, labelled: int) -> Line:
        """`labelled` lines before this one are known to be labels."""
        table, (rows, columns) = self.table, frame.depth
        if is_row:
            frame = replace(frame, depth=Depth(rows, index + 1))
            along, across, others = self.row, self.column, rows
            names, raw = self.top[index][:rows], table.cells(index)[rows:]
        else:
            frame = replace(frame, depth=Depth(index + 1, columns))
            along, across, others = self.column, self.row, columns
            names = [cells[index] for cells in self.top[:columns]]
            raw = [cells[index] for cells in self.raw_side[frame.body_start :]]
        height, width = len(table.rows) - frame.body_start, table.width - frame.depth.rows
        data = [
            cell
            for row in table.rows[frame.body_start :][-4:]
            for cell in first_cells(row.text, table.delimiter, _SAMPLE_CELLS)[frame.depth.rows :]
            if cell
        ]
        taken = index + 1 - labelled
        cells, outer = along(index, frame), [filled(along(i, frame)) for i in range(index)]
        appended = count_appended(cells, outer[0]) if outer else 0
        end = len(cells) - appended
        return Line(
            is_row,
            cells=cells[:end],
            names=names,
            follows_unnamed=not is_row and index > 0 and columns == 1 and not self.top[0][0],
            outer=[level[:end] for level in outer],
            opposite=[filled(across(other, frame)) for other in range(others)],
            is_quoted=all(is_quoted(c) and "," not in c for c in raw)
            and not any(map(is_quoted, data)),
            is_square_with=(height + taken == width) if is_row else (height == width + taken),
            is_square_without=height == width or (height if is_row else width) == end,
            is_before_last=(height if is_row else width) == 1 and not is_row,
            share_of_floats=sum(is_amount(unquoted(c)) for c in data) / max(1, len(data)),
        )


def _inferred_frame(table: Table, options: ReadOptions, cautions: list[str]) -> Frame:
    """Find the first level of each side, and add further levels for as long as they show."""
    question = None
    sides = SIDES.get(options.labels)
    if sides is None:
        try:
            table, sides = (sides_of_triangle if options.layout == "triangle" else find_sides)(
                table
            )
        except Question as asked:
            question, sides = asked, Depth(*[int(not table.texts(table.rows[0])[0])] * 2)
    if options.layout == "triangle" and table.delimiter == WHITESPACE:
        return Frame(table, sides)  # its short rows would pass for a header without a corner
    corner = _Corner(table)
    allowed = SIDES.get(options.labels, SIDES["both"])
    first = Frame(table, sides)
    if all(allowed) and (evident := _evident_corner(corner)):
        return evident
    # The rows are judged first, by the cells that are clear of any columns of labels.
    frame = first
    if allowed.columns:
        clear = replace(first, depth=Depth(max(sides.rows, _label_columns(corner)), sides.columns))
        frame = _deepened(corner, clear, True, options, None)
        frame = replace(frame, depth=Depth(sides.rows, frame.depth.columns))
    if allowed.rows:
        frame = replace(frame, has_names=_has_names(frame, options))
        frame = _deepened(corner, frame, False, options, cautions)
    if allowed.columns:
        again = Frame(table, Depth(frame.depth.rows, sides.columns))
        frame = _deepened(corner, again, True, options, cautions)
    if question and frame == first:
        raise question
    return frame


def _deepened(
    corner: _Corner, frame: Frame, is_row: bool, options: ReadOptions, cautions: list[str] | None
) -> Frame:
    """`cautions` is None in a trial, made while the other side's depth is still unknown."""
    table, is_trial = corner.table, cautions is None
    cautions = [] if cautions is None else cautions
    room = len(table.rows) - frame.has_names if is_row else table.width
    if len(table.rows) <= frame.body_start or table.width <= frame.depth.rows:
        return frame
    known = frame.depth[is_row]
    left_as_data: list[str] = []
    for index in range(max(known, is_row), min(room - 1, _LEVELS_MAX)):
        if is_row and index == known and _has_names(frame, options):
            break
        if corner.holds_measurement(is_row, index, frame):
            break  # which spares a large table the cost of judging its lines
        line = corner.line(is_row, index, frame, known)
        verdict = judge(line) if index else judge_first(line)
        if verdict is Verdict.UNITS:
            return replace(frame, has_units=index == known)
        if index > known and verdict is not Verdict.DATA:
            passed = [corner.line(is_row, outer, frame, known) for outer in range(known, index)]
            verdict = with_passed_lines(verdict, line, passed, known)
        if verdict is Verdict.DATA:
            continue
        deeper = Depth(frame.depth.rows, index + 1) if is_row else Depth(index + 1, frame.depth[1])
        verdict = tempered(verdict, line, is_stated=options.labels != "auto", is_trial=is_trial)
        doubt = _doubt(table, line, index, verdict, frame.depth, deeper)
        if verdict is not Verdict.LIKELY_DATA:
            cautions += [doubt] * (verdict is Verdict.LIKELY_LABELS)
            frame, known, left_as_data = replace(frame, depth=deeper), index + 1, []
            continue
        left_as_data = left_as_data or [doubt]
        if index:  # only a first column may still prove to be codes before names
            break
    cautions += left_as_data
    return frame


def _doubt(table: Table, line: Line, index: int, verdict: Verdict, old: Depth, new: Depth) -> str:
    where = f"line {table.rows[index].number}" if line.is_row else f"column {table.column(index)}"
    where += f", which starts with {shown(line.cells[0])},"
    if verdict is Verdict.LIKELY_DATA:
        return advised(f"{where} was read as data", [Remedy("if it holds labels", levels=new)])
    if is_text(line.cells):
        return f"everything up to {where} was read as labels"
    return advised(f"{where} was read as labels", [Remedy("if it holds data", levels=old)])


def _label_columns(corner: _Corner) -> int:
    """As many as hold words, or lie below an empty corner that is two rows deep."""
    inner = zip(*(cells[1:] for cells in corner.top[:2]), strict=False)
    empty = next((index for index, cells in enumerate(inner) if any(cells)), 0)
    return max(word_columns(corner.table), empty and empty + 1)


def _evident_corner(corner: _Corner) -> Frame | None:
    """pandas' own form: an empty corner but for the levels' names, and then a row of names."""
    table = corner.table
    for index in range(1, min(len(corner.top), len(table.rows) - 1)):
        top, names = corner.top[:index], table.texts(table.rows[index])
        has_names = len(names) < table.width and not any(map(is_number, names))
        if has_names:
            width = len(names)
        elif is_apart(*table.rows[index - 1 : index + 1]):  # in a sheet, that row may be empty
            width = next(place for place, cell in enumerate(top[0]) if cell)
            if index < 2 or not width or top[0][width + 1 : width + 2] != [""]:
                continue
        else:
            continue
        if not all(cells[width] and sum(map(bool, cells[:width])) <= 1 for cells in top):
            continue
        if (width == 1 or not has_names) and not _are_nested([cells[width:] for cells in top]):
            continue
        frame = Frame(table, Depth(width, index), has_names=has_names)
        if _with_outer_rows(frame, _LEVELS_MAX).depth.columns > 1:
            return frame
    return None


def _are_nested(levels: list[list[str]]) -> bool:
    """The outermost repeats, and the others tell the repeats apart."""
    labels = list(zip(*map(filled, levels), strict=True))
    is_distinct = len(set(labels)) == len(labels) > len(set(filled(levels[0])))
    return is_distinct and all(map(are_codes, levels)) and all(levels[-1])


def _stated_frame(table: Table, depth: Depth) -> Frame:
    """Outer rows with merged cells were left among the titles, so count up from the data."""
    rows = [header_cells(table, row) for row in table.rows[: depth.columns + 1]]
    evident = 0
    for cells in rows[: depth.columns]:
        if any(cells[: depth.rows] or [True]) and not is_text(cells[depth.rows :]):
            break
        evident += 1
    lowest = Frame(table, Depth(depth.rows, max(evident, min(1, depth.columns))))
    table = _with_outer_rows(lowest, depth.columns, is_stated=True).table
    frame = Frame(table, depth)
    has_room = 0 < depth.columns < len(table.rows) - 1 and depth.rows < table.width
    if has_room and max(depth) <= _LEVELS_MAX:
        line = _Corner(table).line(True, depth.columns, frame, depth.columns)
        frame = replace(frame, has_units=judge(line) is Verdict.UNITS)
    return frame


def _with_outer_rows(frame: Frame, most: int, is_stated: bool = False) -> Frame:
    """Take back the titles that are levels of column labels."""
    while frame.table.titles and frame.depth.columns < most:
        table, (rows, columns) = frame.table, frame.depth
        row = table.titles[-1]
        if row.number + 1 != table.rows[0].number or not _is_outer_row(frame, row, is_stated):
            break
        table = replace(table, rows=[row, *table.rows], titles=table.titles[:-1])
        frame = replace(frame, table=table, depth=Depth(rows, columns + 1))
    return frame


def _is_outer_row(frame: Frame, row: Row, is_stated: bool) -> bool:
    table, (rows, columns) = frame.table, frame.depth
    cells = header_cells(table, row)
    labels, inner = cells[rows:], header_cells(table, table.rows[0])[rows:]
    if len(cells) != table.width or not labels or not labels[0]:
        return False
    if len(table.texts(row)) == 1:
        return False
    if not columns:  # a header that lacks the whole of a wide corner
        return rows > 1 and all(labels) and not any(cells[:rows]) and are_codes(labels)
    is_needed = not are_distinct([cell for cell in inner if cell])
    if may_be_prose(row, table.delimiter):
        return all(labels) and (is_stated or (is_needed and not are_distinct(labels)))
    if sum(map(bool, labels)) == 1:  # one group, or a title that is centred over the numbers
        below = table.rows[columns : columns + 1]
        has_names = any(len(table.texts(other)) <= rows for other in below)
        return has_names or (is_stated and rows > 0 and not cells[0])
    return is_stated or is_needed or frame.has_names or (rows > 0 and not any(cells[:rows]))


def _has_names(frame: Frame, options: ReadOptions) -> bool:
    """Below several levels of column labels, pandas names the rows' levels in a row apart."""
    table, (rows, columns) = frame.table, frame.depth
    index = columns + frame.has_units
    if not rows or not columns or index + 1 >= len(table.rows):
        return False
    names = table.texts(table.rows[index])
    if len(names) > rows or (columns < 2 and not table.is_printed):
        return False
    # A row of the table may lack its values too, but then its labels occur elsewhere.
    known = {
        cell for row in table.rows[:columns] for cell in table.texts(row)[rows * (columns > 1) :]
    }
    known.add(table.texts(table.rows[index + 1])[0])
    is_square_with = len(table.rows) - index == table.width - rows
    may_be_data = options.blanks == "zero" or options.layout == "triangle" or columns < 2
    return names[0] not in known and not (is_square_with and may_be_data)

"""How many rows and columns of labels a table has: the deepest frame that it bears out."""

from dataclasses import replace

from codedinv.files.numerals import is_blank, shown
from codedinv.files.options import SIDES, WHITESPACE, Depth, ReadOptions
from codedinv.files.tables.advice import Question, Remedy, advised
from codedinv.files.tables.cells.table import Table
from codedinv.files.tables.labels.frame import Frame, has_names, with_outer_rows, with_stated_rows
from codedinv.files.tables.labels.levels import Role, judge_side
from codedinv.files.tables.labels.lines import Corner, Line
from codedinv.files.tables.labels.sequences import are_units, filled, is_text
from codedinv.files.tables.labels.sides import find_sides, sides_of_triangle
from codedinv.files.tables.regions.lines import LEVELS_MAX


def find_frame(table: Table, options: ReadOptions, cautions: list[str]) -> Frame:
    if depth := options.levels:
        return _framed(Corner(with_stated_rows(table, depth), depth), depth, options)
    question, first = None, SIDES.get(options.labels)
    if first is None:
        find = sides_of_triangle if options.layout == "triangle" else find_sides
        try:
            table, first = find(table)
        except Question as asked:
            question, first = asked, SIDES["none" if table.texts(table.rows[0])[0] else "both"]
    if options.layout == "triangle" and table.delimiter == WHITESPACE:
        return Frame(table, first)  # its short rows would pass for a header without a corner
    frame = with_outer_rows(_deepest(Corner(table, first), options, cautions))
    is_answered = frame.has_units or (max(frame.depth) > 1 and frame.depth.columns > 0)
    if question and not is_answered:
        raise question
    return frame


def _framed(corner: Corner, depth: Depth, options: ReadOptions) -> Frame:
    frame = Frame(corner.table, depth)
    if depth.columns and frame.shape[0] > 1 and max(depth) <= LEVELS_MAX:
        deeper = Frame(corner.table, depth.with_side(True, depth.columns + 1))
        *outer, cells = corner.levels(True, deeper)
        names, down = corner.names(True, depth.columns, deeper), corner.levels(False, deeper)
        names = ["" if is_blank(name) else name for name in names]
        if are_units(cells, names, list(map(filled, outer)), list(map(filled, down))):
            frame = replace(frame, has_units=not has_names(deeper, options))
    return replace(frame, has_names=has_names(frame, options))


def _deepest(corner: Corner, options: ReadOptions, cautions: list[str]) -> Frame:
    table, first = corner.table, corner.first
    allowed = SIDES.get(options.labels, SIDES["both"])
    frames = {first: _framed(corner, first, options)}
    for rows in range(first.rows, min(LEVELS_MAX * allowed.rows + 1, table.width)):
        for columns in range(first.columns, min(LEVELS_MAX * allowed.columns + 1, len(table.rows))):
            above = frames.get(Depth(rows, columns - 1))
            if above and above.has_names:
                break
            if not (above and above.has_units):  # units alone make no level
                frames[Depth(rows, columns)] = _framed(corner, Depth(rows, columns), options)
    sides = (False, True)
    found = {d: [judge_side(corner, f, side, options) for side in sides] for d, f in frames.items()}
    depth = max((sum(d), min(v), d) for d, v in found.items() if min(v) > Role.LIKELY_DATA)[2]
    for is_row in sides:
        less, more = (depth.with_side(is_row, depth[is_row] + step) for step in (-1, 1))
        if found[depth][is_row] is Role.LIKELY_LABELS:
            cautions.append(_caution(Line(corner, frames[depth], is_row, less[is_row]), less))
        elif more in found and min(found[more]) is Role.LIKELY_DATA:
            cautions.append(_caution(Line(corner, frames[more], is_row, depth[is_row]), more))
    return frames[depth]


def _caution(line: Line, other: Depth) -> str:
    table, index = line.frame.table, line.index
    where = f"line {table.rows[index].number}" if line.is_row else f"column {table.column(index)}"
    where += f", which starts with {shown(line.cells[0])},"
    if is_text(line.cells):
        return f"everything up to {where} was read as labels"
    taken, meant = ("data", "labels") if other == line.frame.depth else ("labels", "data")
    return advised(f"{where} was read as {taken}", [Remedy(f"if it holds {meant}", levels=other)])

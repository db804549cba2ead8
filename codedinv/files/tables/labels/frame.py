"""The rows and columns at a table's top and left that are not data."""

from dataclasses import dataclass, replace

from codedinv.files.numerals import is_number
from codedinv.files.options import WHITESPACE, Depth, ReadOptions
from codedinv.files.tables.cells.rows import Row
from codedinv.files.tables.cells.table import Table
from codedinv.files.tables.labels.sequences import are_distinct, is_text
from codedinv.files.tables.regions.lines import LEVELS_MAX, may_be_prose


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

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.table.rows) - self.body_start, self.table.width - self.depth.rows


def header_cells(table: Table, row: Row) -> list[str]:
    """R leaves out the corner, and it cannot be seen in text that only spaces separate."""
    cells = table.texts(row)
    lacking = [""] * (table.width - len(cells))
    is_cornerless = table.delimiter == WHITESPACE or (len(lacking) == 1 and all(cells))
    return lacking + cells if is_cornerless and not table.is_padded(row) else cells + lacking


def with_stated_rows(table: Table, depth: Depth) -> Table:
    """Outer rows with merged cells were left among the titles, so count up from the data."""
    evident = 0
    for cells in (header_cells(table, row) for row in table.rows[: depth.columns]):
        if any(cells[: depth.rows] or [True]) and not is_text(cells[depth.rows :]):
            break
        evident += 1
    lowest = Frame(table, Depth(depth.rows, max(evident, min(1, depth.columns))))
    return with_outer_rows(lowest, depth.columns, is_stated=True).table


def with_outer_rows(frame: Frame, most: int = LEVELS_MAX, is_stated: bool = False) -> Frame:
    """Take back the titles that are levels of column labels."""
    while frame.table.titles and 0 < frame.depth.columns < most:
        table, (rows, columns) = frame.table, frame.depth
        row = table.titles[-1]
        if row.number + 1 != table.rows[0].number or not _is_outer_row(frame, row, is_stated):
            break
        table = replace(table, rows=[row, *table.rows], titles=table.titles[:-1])
        frame = replace(frame, table=table, depth=Depth(rows, columns + 1))
    return frame


def has_names(frame: Frame, options: ReadOptions) -> bool:
    """Below several levels of column labels, pandas names the rows' levels in a row apart."""
    frame = with_outer_rows(replace(frame, has_names=False))
    table, (rows, columns), index = frame.table, frame.depth, frame.body_start
    if not rows or columns < 2 - table.is_printed or index + 1 >= len(table.rows):
        return False
    names = table.texts(table.rows[index])
    if len(names) > rows or all(map(is_number, names)):
        return False
    # A row of the table may lack its values too, but then its labels occur elsewhere.
    known = {cell for row in table.rows[:columns] for cell in header_cells(table, row)[rows:]}
    known.add(table.texts(table.rows[index + 1])[0])
    may_be_data = rows == 1 and (options.blanks == "zero" or options.layout == "triangle")
    return names[0] not in known and not (may_be_data and len(set(frame.shape)) == 1)


def _is_outer_row(frame: Frame, row: Row, is_stated: bool) -> bool:
    table, (rows, columns) = frame.table, frame.depth
    cells = header_cells(table, row)
    labels, inner = cells[rows:], header_cells(table, table.rows[0])[rows:]
    if len(cells) != table.width or not any(labels[:1]) or len(table.texts(row)) == 1:
        return False
    is_needed = not are_distinct([cell for cell in inner if cell])
    if may_be_prose(row, table.delimiter):
        return all(labels) and (is_stated or (is_needed and not are_distinct(labels)))
    if any(len(table.texts(below)) <= rows for below in table.rows[columns : columns + 1]):
        return True  # a row of names shows that there are several levels
    if sum(map(bool, labels)) == 1:  # one group, or a title that is centred over the numbers
        return is_stated and rows > 0 and not cells[0]
    return is_stated or is_needed or (rows > 0 and not any(cells[:rows]))

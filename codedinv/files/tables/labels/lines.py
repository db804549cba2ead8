"""What a table shows about one of its first rows or columns. The two are looked at alike."""

import re
from collections import Counter
from dataclasses import replace
from functools import cached_property
from itertools import compress

from codedinv.files.numerals import is_amount, is_word
from codedinv.files.options import Depth
from codedinv.files.tables.cells.rows import first_cells, unquoted
from codedinv.files.tables.cells.table import Table
from codedinv.files.tables.labels.frame import Frame, header_cells
from codedinv.files.tables.labels.sequences import (
    align,
    are_distinct,
    filled,
    is_numbering,
    is_text,
    mirror,
    stand_out_by_quotes,
)
from codedinv.files.tables.labels.vocabulary import NAME_OF_CODES, NAME_OF_LABELS
from codedinv.files.tables.regions.lines import LEVELS_MAX

_SAMPLE_LINES = 1000
_SAMPLE_CELLS = 40


class Corner:
    """A sample of a table's first rows and first columns. `first` is known to be labels."""

    def __init__(self, table: Table, first: Depth) -> None:
        self.table, self.first = table, first
        count = LEVELS_MAX + 1
        self.top = [header_cells(table, row)[:_SAMPLE_LINES] for row in table.rows[:count]]
        side = (first_cells(row.text, table.delimiter, count) for row in table.rows[:_SAMPLE_LINES])
        self.raw_side = list(zip(*((cells + [""] * count)[:count] for cells in side), strict=True))
        self.side = [list(map(unquoted, cells)) for cells in self.raw_side]
        self.last = [first_cells(r.text, table.delimiter, _SAMPLE_CELLS) for r in table.rows[-4:]]

    def levels(self, is_row: bool, frame: Frame) -> list[list[str]]:
        rows, columns = frame.depth
        if is_row:
            return [cells[rows : self.table.width] for cells in self.top[:columns]]
        return [cells[frame.body_start :] for cells in self.side[:rows]]

    def names(self, is_row: bool, index: int, frame: Frame) -> list[str]:
        rows, columns = frame.depth
        return self.top[index][:rows] if is_row else [cells[index] for cells in self.top[:columns]]

    def plain_depth(self, is_row: bool, frame: Frame) -> int:
        """The frame's lines up to the last that holds words or lies in an empty corner."""
        lines = enumerate(self.levels(is_row, frame))
        shown = (i + 1 for i, c in lines if is_text(c) or set(self.names(is_row, i, frame)) == {""})
        return max([self.first[is_row], *shown])


class Line:
    """A row or column that `frame` would make a level of labels."""

    def __init__(self, corner: Corner, frame: Frame, is_row: bool, index: int) -> None:
        self.corner, self.frame, self.is_row, self.index = corner, frame, is_row, index
        *outer, cells = corner.levels(is_row, frame)[: index + 1]
        outer = list(map(filled, outer))
        # Totals may have a name and no code.
        if outer and 0 < 3 * cells.count("") < len(cells) and cells[0]:
            *outer, cells = (list(compress(level, cells)) for level in (*outer, cells))
        self.outer, self.cells = outer, cells
        self.opposite = list(map(filled, corner.levels(not is_row, frame)))
        self.names = corner.names(is_row, index, frame)
        self.data = [c for row in corner.last[-frame.shape[0] :] for c in row[frame.depth.rows :]]

    @cached_property
    def groups(self) -> list[tuple[str, ...]]:
        """The outer labels, less a first level that only numbers the lines."""
        outer = self.outer[len(self.outer) > 1 and is_numbering(self.outer[0]) :]
        return list(zip(*outer, strict=False))

    @cached_property
    def divides(self) -> bool:
        """The outer labels repeat, and this line tells some of the repeats apart."""
        return len(set(self.groups)) < len(set(zip(self.groups, self.cells, strict=False)))

    @property
    def is_nested(self) -> bool:
        return self.divides and are_distinct(list(zip(self.groups, self.cells, strict=False)))

    @property
    def is_product(self) -> bool:
        """Every group has the same members. The last may be cut short."""
        sizes = list(Counter(self.groups).values()) if self.is_nested else []
        return sizes.count(len(set(self.cells))) >= max(2, len(sizes) - 1)

    @cached_property
    def is_marked(self) -> bool:
        """By an empty corner, by pandas' row of names, or by quotes that the data lacks."""
        table, rows, start = self.frame.table, self.frame.depth.rows, self.frame.body_start
        if set(self.names) == {""} and any(map(any, self.opposite)):
            return True
        if self.frame.has_names and len(table.cells(start - 1)) == rows:
            is_empty = all(sum(map(bool, c[:rows])) < 2 for c in self.corner.top[: start - 1])
            if is_empty and (rows > 1 or not are_distinct(filled(self.corner.top[0][1:]))):
                return True
        if self.is_row:
            return stand_out_by_quotes(table.cells(self.index)[rows:], self.data)
        return stand_out_by_quotes(self.corner.raw_side[self.index][start:], self.data)

    @cached_property
    def is_sound(self) -> bool:
        """With this line as data, the table is square or has the same labels across and down."""
        if self.frame.has_names or any(map(is_word, self.cells)):
            return False
        corner, frame = self.corner, self.frame
        frame = replace(frame, depth=frame.depth.with_side(self.is_row, self.index))
        depth = Depth(corner.plain_depth(False, frame), corner.plain_depth(True, frame))
        if any(map(is_word, self.names[depth[not self.is_row] :])):
            return False  # that word would lie among the numbers
        plain = replace(frame, depth=depth)
        sides = corner.levels(False, plain), corner.levels(True, plain)
        return len(set(plain.shape)) == 1 or align(*sides)

    @property
    def is_square(self) -> bool:
        return self.frame.shape[not self.is_row] in (self.frame.shape[self.is_row], len(self.cells))

    @property
    def is_mirrored(self) -> bool:
        return any(mirror(filled(self.cells), level) for level in self.opposite)

    @property
    def has_decimals(self) -> bool:
        return any(is_amount(unquoted(cell)) for cell in self.data)

    def is_named(self, *patterns: re.Pattern[str]) -> bool:
        """Among labels of its own kind, as ISIC 01 is among ISIC 05, a name is one more label."""
        labels = [label for level in self.outer + self.opposite for label in level[:8]]
        return any(
            pattern.fullmatch(name)
            and not any(pattern.fullmatch(label) for label in labels if label[:3] == name[:3])
            for pattern in patterns or (NAME_OF_CODES, NAME_OF_LABELS)
            for name in self.names
        )

"""Rows of cells that remember where in the file they lie. Every step passes one on."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

from codedinv.files.options import WHITESPACE
from codedinv.files.ranges import CellRange
from codedinv.files.tables.cells.rows import Row, all_cells, joined, split_cells, unquoted


@lru_cache(maxsize=4)  # the steps look at a header many times, and quotes make it slow to split
def _unquoted_cells(text: str, delimiter: str) -> tuple[str, ...]:
    return tuple(map(unquoted, split_cells(text, delimiter)))


@dataclass(frozen=True)
class Table:
    """Rows stay text until their cells are needed, since NumPy can parse most rows whole."""

    rows: list[Row]
    delimiter: str
    width: int = 0
    """The cells in a row, labels included, once the table has been found."""
    margin: int = 0
    """The file's columns to the left of the first cell."""
    spacers: tuple[int, ...] = ()
    """The file's empty columns that were taken out, counted from 1."""
    titles: Sequence[Row] = ()
    """The rows above. The nearest may turn out to be outer levels of labels."""
    was_spaced: bool = False
    """Whether spaces separated the cells, before they were cut by position."""

    @property
    def is_printed(self) -> bool:
        return self.was_spaced or self.delimiter == WHITESPACE

    def cells(self, index: int) -> list[str]:
        return split_cells(self.rows[index].text, self.delimiter)

    def texts(self, row: Row) -> list[str]:
        if '"' not in row.text:
            return split_cells(row.text, self.delimiter)
        return list(_unquoted_cells(row.text, self.delimiter))

    def is_padded(self, row: Row) -> bool:
        """Whether the row ends in an empty cell."""
        marks = ('""',) if self.delimiter == WHITESPACE else ('""', self.delimiter)
        return row.text.rstrip(" ").endswith(marks)

    def column(self, index: int) -> int:
        column = self.margin + index + 1
        for spacer in self.spacers:
            column += self.margin < spacer <= column
        return column

    def place(self, row: Row, index: int) -> str:
        return f"line {row.number}, column {self.column(index)}"

    @property
    def span(self) -> CellRange:
        return CellRange(
            self.rows[0].number, self.column(0), self.rows[-1].number, self.column(self.width - 1)
        )

    def part(self, start: int, stop: int | None = None) -> "Table":
        return replace(self, rows=self.rows[start:stop])

    def between(self, start: int, stop: int, spacers: Collection[int] = ()) -> "Table":
        """These columns alone, without the rows that hold nothing in them."""
        rows = []
        for number, text in self.rows:
            cells = all_cells(text, self.delimiter)[start:stop]
            if spacers:
                cells = [c for i, c in enumerate(cells, start) if i not in spacers or unquoted(c)]
            rows.append(Row(number, joined(cells, self.delimiter)))
        rows = [row for row in rows if split_cells(row.text, self.delimiter)]
        taken = tuple(sorted((*self.spacers, *map(self.column, spacers))))
        return replace(self, rows=rows, margin=self.column(start) - 1, spacers=taken)

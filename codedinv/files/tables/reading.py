"""CSV, TSV and whitespace tables: the steps from lines of text to a labelled matrix."""

import re
import warnings
from dataclasses import replace
from typing import BinaryIO

from codedinv.files.matrix import Labels, Matrix
from codedinv.files.numerals import is_number, shown
from codedinv.files.options import ReadOptions
from codedinv.files.streams.decoding import FALLBACK_ENCODING, read_text
from codedinv.files.tables.bounds import Table, find_table, usual_width
from codedinv.files.tables.dialect import find_decimal, find_delimiter
from codedinv.files.tables.labels import LAYOUTS, Layout, find_layout
from codedinv.files.tables.rows import Row, cut_first_cell, rows_and_comments, split_cells, unquoted
from codedinv.files.tables.values import parse_values
from codedinv.files.tables.writing import LABELS_NOTE, without_formula_guard
from codedinv.protocol.errors import InputError

_DELIMITER_NOTE = re.compile(r'sep=([^\w"])\W*', re.IGNORECASE)  # Excel's convention
_TOTAL = re.compile(r"\W*(grand )?(totals?|sum)\W*", re.IGNORECASE)
_NOTHING = re.compile(r'(?:[\s,;|]|"")*')


def read_table(stream: BinaryIO, options: ReadOptions) -> Matrix:
    text = read_text(stream, options.encoding)
    matrix = parse_table(text.lines, options)
    if text.encoding_is_guessed:
        _warn_of_guessed_labels(matrix)
    return matrix


def parse_table(lines: list[str], options: ReadOptions) -> Matrix:
    if note := _DELIMITER_NOTE.fullmatch(lines[0]):
        lines, options = ["", *lines[1:]], replace(options, delimiter=options.delimiter or note[1])
    if note := LABELS_NOTE.fullmatch(lines[0]):
        lines = ["", *lines[1:]]
    rows, comments = rows_and_comments(lines)
    gaps = [row for row in rows if _is_empty(row, options.delimiter)]
    if gaps:
        rows = [row for row in rows if not _is_empty(row, options.delimiter)]
    if not rows:
        raise InputError("it is empty" if not comments else "it holds nothing but comments")
    if note and options.labels == "auto":
        layout = LAYOUTS[note[1]]
        if layout.has_header and rows[0].number > 2 and _is_empty(Row(2, lines[1]), None):
            rows.insert(0, Row(2, lines[1]))  # blank labels, taken for an empty row
        data = rows[layout.has_header :] or rows
        delimiter = options.delimiter or find_delimiter(data, options.decimal)
        table = Table(rows, delimiter, usual_width(data, delimiter))
    else:
        delimiter = options.delimiter or find_delimiter(rows, options.decimal)
        table = find_table(rows, delimiter, options.labels)
        layout = LAYOUTS.get(options.labels) or find_layout(table)
    matrix = _to_matrix(table, layout, comments, options)
    _warn_of_totals(matrix)
    _check_gaps(gaps, table.rows[layout.has_header + layout.has_title :], matrix)
    return matrix


def _is_empty(row: Row, delimiter: str | None) -> bool:
    if delimiter and row.text.lstrip().startswith(delimiter):
        return not split_cells(row.text, delimiter)
    return _NOTHING.fullmatch(row.text) is not None


def _to_matrix(table: Table, layout: Layout, comments: list[Row], options: ReadOptions) -> Matrix:
    rows = table.rows[layout.has_header + layout.has_title :]
    if not rows or table.width <= layout.has_row_labels:
        raise InputError("it holds labels but no numbers; check --labels and --delimiter")
    column_labels = _column_labels(table, layout) if layout.has_header else None
    row_labels = None
    body = replace(table, rows=rows)
    if layout.has_row_labels:
        rows = sorted(rows + _rows_among_comments(comments, table, column_labels, options))
        cuts = [cut_first_cell(row.text, table.delimiter) for row in rows]
        row_labels = [_label(first) for first, _ in cuts]
        rows = [Row(row.number, rest) for row, (_, rest) in zip(rows, cuts, strict=True)]
        body = Table(rows, table.delimiter, table.width - 1, table.margin + 1)
    decimal = options.decimal or find_decimal(body.rows, body.delimiter)
    return Matrix(parse_values(body, decimal, layout), row_labels, column_labels)


def _column_labels(table: Table, layout: Layout) -> list[str]:
    cells, header = table.cells(0), table.rows[0]
    has_corner = not cells or cells[0] in ("", '""')
    if layout.has_row_labels and len(cells) == table.width - 1 and not has_corner:
        cells.insert(0, "")
    elif not cells or header.text.rstrip(" ").endswith((table.delimiter, '""')):
        cells += [""] * (table.width - len(cells))
    if len(cells) != table.width:
        raise InputError(
            f"{table.place(header, min(len(cells), table.width))}: this header has {len(cells)} "
            f"cells, but the rows below have {table.width}; mend it, or start it with # to skip it"
        )
    return [_label(cell) for cell in cells[layout.has_row_labels :]]


def _label(cell: str) -> str:
    return without_formula_guard(unquoted(cell))


def _rows_among_comments(
    comments: list[Row], table: Table, column_labels: Labels, options: ReadOptions
) -> list[Row]:
    """A row whose label starts with # or %, like "% change", must not vanish as a comment."""
    rows = []
    for row in comments:
        label, *cells = split_cells(row.text, table.delimiter)
        is_above = column_labels is not None and row.number < table.rows[0].number
        if is_above or len(cells) != table.width - 1 or not all(map(is_number, cells)):
            continue
        if options.labels == "auto" and label not in (column_labels or ()):
            raise InputError(
                f"{table.place(row, 0)}: {shown(label)} may be a row's label or start a comment; "
                f"pass --labels {'both' if column_labels else 'rows'} to keep the row, or delete it"
            )
        rows.append(row)
    return rows


def _check_gaps(gaps: list[Row], rows: list[Row], matrix: Matrix) -> None:
    """A row of empty cells may space out a sheet, or be a row of missing values."""
    height, width = matrix.values.shape
    inside = [gap for gap in gaps if rows[0].number < gap.number < rows[-1].number]
    if inside and height != width and matrix.row_labels is None:
        raise InputError(
            f"line {inside[0].number}, column 1: the row's cells are all empty; "
            "fill them or delete the row"
        )


def _warn_of_totals(matrix: Matrix) -> None:
    for side, labels in (("row", matrix.row_labels), ("column", matrix.column_labels)):
        if labels and len(labels) > 2 and _TOTAL.fullmatch(labels[-1]):
            warnings.warn(
                f"the last {side}, {shown(labels[-1])}, was read as part of the matrix; "
                f"delete it if it only sums the other {side}s",
                stacklevel=5,
            )


def _warn_of_guessed_labels(matrix: Matrix) -> None:
    labels = [*(matrix.column_labels or []), *(matrix.row_labels or [])]
    if doubtful := next((label for label in labels if not label.isascii()), None):
        warnings.warn(
            f"the file is not UTF-8, so it was read as {FALLBACK_ENCODING}; "
            f"if the label {shown(doubtful)} looks wrong, pass --encoding",
            UnicodeWarning,
            stacklevel=4,
        )

"""Taking the labels off a table, which leaves the cells that should be numbers."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

from codedinv.files.matrix import Labels, Levels, as_labels
from codedinv.files.numerals import TEXT_MARK, is_amount, is_number, shown
from codedinv.files.options import ReadOptions
from codedinv.files.tables.advice import Question, Refusal, Remedy, advised
from codedinv.files.tables.cells.page import Page
from codedinv.files.tables.cells.rows import Row, cut_cells, unquoted
from codedinv.files.tables.cells.table import Table
from codedinv.files.tables.labels.depth import find_frame
from codedinv.files.tables.labels.frame import Frame, header_cells
from codedinv.files.tables.regions.lines import is_only_values, skipped
from codedinv.protocol.errors import InputError


@dataclass(frozen=True)
class Labelled:
    frame: Frame
    body: Table
    row_labels: Labels
    column_labels: Labels


def take_labels(page: Page, table: Table, options: ReadOptions, cautions: list[str]) -> Labelled:
    frame = find_frame(table, options, cautions)
    table, depth = frame.table, frame.depth
    rows = table.rows[frame.body_start :]
    if not rows or table.width <= depth.rows:
        raise Refusal("it holds labels but no numbers")
    header = [_header(frame, row, options) for row in table.rows[: depth.columns]]
    across = [cells[depth.rows :] for cells in header]
    body, side = replace(table, rows=rows), []
    if depth.rows:
        rows = sorted(rows + _rows_among_comments(page, frame, across, options, cautions))
        if options.layout != "triangle":
            rows = _without_headings(rows, frame, across, cautions)
        cuts = [cut_cells(row.text, table.delimiter, depth.rows) for row in rows]
        side = [list(map(unquoted, cells)) for cells, _ in cuts]
        rows = [Row(row.number, rest) for row, (_, rest) in zip(rows, cuts, strict=True)]
        margin = table.column(depth.rows) - 1
        body = replace(table, rows=rows, width=table.width - depth.rows, margin=margin)
    names = table.texts(table.rows[frame.body_start - 1]) if frame.has_names else []

    def plain(cells: list[str]) -> list[str]:
        return [page.guard.remove(cell.removeprefix(TEXT_MARK)) for cell in cells]

    labels = labels_of(list(map(plain, header)), plain(names), list(map(plain, side)))
    row_labels, column_labels = map(unmerged, labels)
    is_guess = options.labels == "auto" and not options.levels
    if is_guess and not (header and side and not header[0][0]):  # an empty corner is no guess
        with_rows, with_columns = "rows" if side else "none", "columns" if header else "none"
        cautions += _amounts_among(row_labels, "column", body.width, with_columns)
        cautions += _amounts_among(column_labels, "row", len(rows), with_rows)
    return Labelled(frame, body, row_labels, column_labels)


def labels_of(
    header: list[list[str]], names: list[str], side: list[list[str]]
) -> tuple[Labels, Labels]:
    """The corner names the rows' levels, unless a row of `names` does, or else the columns'."""
    levels = len(side[0]) if side else 0
    corner = [cells[:levels] for cells in header]
    if not any(names) and levels > 1:
        names = next((c for c in corner if sum(map(bool, c)) > 1 or len(corner) == 1), [])
    column_names = ["" if cells is names else next(filter(None, cells), "") for cells in corner]
    across = zip(*(cells[levels:] for cells in header), strict=True)
    return (
        as_labels(side, names + [""] * (levels - len(names))) if levels else None,
        as_labels(across, column_names) if header else None,
    )


def unmerged(labels: Labels) -> Labels:
    """Empty outer cells are merged with those of the label before."""
    if not isinstance(labels, Levels):
        return labels
    whole = labels[:1]
    for label in labels[1:]:
        merged = next((index for index, part in enumerate(label) if part), 0)
        whole.append(whole[-1][:merged] + label[merged:])
    return Levels(whole, labels.names)


def _header(frame: Frame, row: Row, options: ReadOptions) -> list[str]:
    table, depth = frame.table, frame.depth
    cells = table.texts(row)
    has_corner = not cells or not cells[0]
    is_merged = depth.columns > 1 and (has_corner or row is not table.rows[depth.columns - 1])
    is_short = len(cells) == table.width - depth.rows and not is_merged
    if options.layout == "triangle" and not has_corner:  # its header may be longer than any row
        is_short |= cells[0] == table.texts(table.rows[depth.columns])[0]
    if depth.rows and is_short and not has_corner:
        cells = [""] * depth.rows + cells
    elif not cells or table.is_padded(row) or max(depth) > 1:
        cells = header_cells(table, row)
    if len(cells) != table.width and not (options.layout == "triangle" and depth.columns == 1):
        if is_only_values(cells):
            raise InputError(f"line {row.number}: its numbers are not separated like the others")
        below = table.part(depth.columns)
        is_long = len(cells) > table.width
        raise Refusal(
            f"{table.place(row, min(len(cells), table.width))}: this header has {len(cells)} "
            f"cells, but the rows below have {table.width}",
            [Remedy("if the cells that they lack mean zero", blanks="zero")] * is_long,
            [Remedy("if it is no part of the table", range=below.span)],
        )
    return cells


def _rows_among_comments(
    page: Page, frame: Frame, across: list[list[str]], options: ReadOptions, cautions: list[str]
) -> list[Row]:
    """A row whose label starts with # or %, like "% change", must not vanish as a comment."""
    table, depth, rows = frame.table, frame.depth, []
    for row in page.comments:
        cells, is_below = table.texts(row), row.number > table.rows[0].number
        if len(cells) == table.width and all(map(is_number, cells[depth.rows :])):
            if depth.columns and not is_below:
                continue
            if (
                options.labels == "auto"
                and not options.levels
                and not any(cells[0] in level for level in across)
            ):
                raise Question(
                    f"{table.place(row, 0)}: {shown(cells[0])} may be a row's label, or start a "
                    "comment that should be deleted",
                    [Remedy("to keep the row", labels="both" if across else "rows")],
                )
            rows.append(row)
        elif table.is_printed and is_below and row.number <= table.rows[-1].number + 1:
            # Its label may be several words, which cannot be told from a remark.
            is_row = all(map(is_number, row.text.split()[-frame.shape[1] :]))
            cautions += [skipped(table, row, "a comment")] * is_row
    return rows


def _without_headings(
    rows: list[Row], frame: Frame, across: list[list[str]], cautions: list[str]
) -> list[Row]:
    """Rows that hold only a label, such as "Services", if the table is square without them."""
    table, depth = frame.table, frame.depth
    extra = len(rows) - (table.width - depth.rows)
    if extra <= 0 or table.width - depth.rows < 2:
        return rows
    rests = ((row, cut_cells(row.text, table.delimiter, depth.rows)[1]) for row in rows)
    headings = [row for row, rest in rests if not rest.strip(f' "{table.delimiter}')]
    known = {label for level in across for label in level if label}
    if len(headings) != extra or any(known & set(table.texts(row)) for row in headings):
        return rows
    more = f", with {extra - 1} more" * (extra > 1)
    cautions.append(skipped(table, headings[0], "a heading") + more)
    return sorted(set(rows) - set(headings))


def _amounts_among(labels: Labels, side: str, count: int, others: str) -> Iterator[str]:
    """Numbers with a mark or a unit, such as 1.5* or 2.5 kg, cannot be read and look like words."""
    if not labels or isinstance(labels, Levels):
        return
    problem = f"the first {side}, which starts with {shown(labels[0])}, was read as labels"
    if labels[0] == "(1)" and len(labels) == count + 1:
        yield advised(problem, [Remedy("if it holds negative numbers", labels=others)])
    if all(is_amount(x) and not is_number(x) for x in labels):
        yield f"{problem}; if it holds data, write it as plain numbers"

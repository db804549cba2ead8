"""What a cell that is no number may be a sign of. `advice` tries each guess before it is given."""

from contextlib import suppress
from dataclasses import replace

from codedinv.files.numerals import is_amount, is_blank, is_number, is_word
from codedinv.files.options import Depth
from codedinv.files.tables.advice import Refusal, Remedy
from codedinv.files.tables.cells.rows import edge_rows, first_cells, unquoted
from codedinv.files.tables.labels.taking import Labelled
from codedinv.files.tables.numbers.totals import ends_in_totals, labelled_size, square_block
from codedinv.files.tables.numbers.values import BadCell, parse_values
from codedinv.files.tables.regions.lines import is_only_values
from codedinv.protocol.errors import InputError

_LEVELS_MAX = 4


def refusal_for(fault: BadCell, table: Labelled) -> Refusal:
    body, text = table.body, fault.text
    cells = body.texts(fault.row)
    if text is not None and is_number(text) and "decimal mark" in str(fault):
        marks = [Remedy("if that is its decimal mark", decimal=mark) for mark in ".,"]
        return Refusal(f"{fault}, and --decimal must fit every number", marks)
    block = _before_empty_corner(fault, table)
    if text is not None and is_blank(text):
        case = "if dashes and empty cells mean zero" if cells else "if it is a row of zeros"
        heading = ", like the rest of its row, which should be deleted if it is a heading"
        return Refusal(str(fault) + heading * (not cells), [Remedy(case, blanks="zero"), *block])
    if text is None:
        has_commas = body.delimiter == "," and max(len(cells), body.width) == 2
        zeros = Remedy("if the cells that it lacks mean zero", blanks="zero")
        return Refusal(
            str(fault),
            [Remedy("if the commas are decimal marks", decimal=",")] * has_commas,
            [zeros, *(block or _outside(fault, table))],
        )
    is_text = is_word(text) and not is_amount(text) and not is_only_values([text])
    guesses = _as_labels(fault, table) + _outside(fault, table) if is_text else []
    return Refusal(str(fault), block, guesses)


def _as_labels(fault: BadCell, table: Labelled) -> list[Remedy]:
    body, (rows, columns) = table.body, table.frame.depth
    down, across = body.rows.index(fault.row), fault.index
    guesses = []
    if down < _LEVELS_MAX and _is_mostly_words(body.texts(fault.row)):
        guesses.append(("its row holds", Depth(rows, columns + down + 1)))
    column = _column(table, across) if across < _LEVELS_MAX else []
    if column and not any(map(is_amount, column)) and len(set(column)) > 1:
        guesses.append(("its column holds", Depth(rows + across + 1, columns)))
    if (down, across, rows, columns) == (0, 0, 0, 0) and not _is_mostly_words(column):
        guesses = [("its row and its column hold", Depth(1, 1))]
    sides = {(1, 0): "rows", (0, 1): "columns", (1, 1): "both"}
    return [
        Remedy(f"if {what} labels", **{"labels": sides[d]} if d in sides else {"levels": d})
        for what, d in guesses
    ]


def _outside(fault: BadCell, table: Labelled) -> list[Remedy]:
    """A range that leaves out the faulty row or column, if that is unlike the others."""
    body, span = table.body, table.frame.table.span
    cells, down = body.texts(fault.row), body.rows.index(fault.row)
    is_unlike = _is_mostly_words(cells) or 2 * len(cells) <= body.width + 1
    remedies = []
    if is_unlike and down == 0 and not table.frame.body_start and len(body.rows) > 1:
        rest = span._replace(top=body.rows[1].number)
        remedies.append(Remedy("if the table starts below this line", range=rest))
    elif is_unlike and down > 1:
        rest = span._replace(bottom=body.rows[down - 1].number)
        remedies.append(Remedy("if the table ends above this line", range=rest))
    has_letters = any(map(str.isalpha, "".join(cells[fault.index : fault.index + 1])))
    is_beyond = fault.index == body.width and is_word(cells[fault.index])
    is_text = fault.index > 0 and not any(map(is_number, _column(table, fault.index)))
    if has_letters and (is_beyond or is_text):
        rest = span._replace(right=body.column(fault.index - 1))
        remedies.append(Remedy("if the table ends before this column", range=rest))
    return remedies


def _before_empty_corner(fault: BadCell, table: Labelled) -> list[Remedy]:
    """Rows and columns added to a square table often leave the cells where they cross empty."""
    body, down = table.body, table.body.rows.index(fault.row)
    size = labelled_size(table)
    if not size and down == fault.index:
        size = down * all(is_blank(c) for row in body.rows[down:] for c in body.texts(row)[down:])
    if not size or max(down, fault.index) < size:
        return []
    with suppress(InputError):  # totals that no label shows may end the block
        block = parse_values(replace(body.part(0, size).between(0, size), width=size), None)
        size -= size > 2 and ends_in_totals(block)
    return square_block(table, size)


def _column(table: Labelled, index: int) -> list[str]:
    body = table.body
    rows = (first_cells(row.text, body.delimiter, index + 1) for row in edge_rows(body.rows))
    return [unquoted(cells[index]) for cells in rows if len(cells) > index]


def _is_mostly_words(cells: list[str]) -> bool:
    return 2 * sum(map(is_word, cells)) > sum(map(bool, cells))

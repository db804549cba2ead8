"""The pipeline from lines of text to a labelled matrix: cells, regions, labels, numbers."""

import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import BinaryIO, NamedTuple

from codedinv.files.matrix import DoubtedMatrix, Matrix, label_text
from codedinv.files.numerals import shown
from codedinv.files.options import ReadOptions
from codedinv.files.ranges import CellRange
from codedinv.files.streams.decoding import FALLBACK_ENCODING, read_text
from codedinv.files.streams.source import size_of
from codedinv.files.tables.advice import Question, Refusal, Remedy, advised, explain
from codedinv.files.tables.cells.page import read_page
from codedinv.files.tables.cells.rows import check_width
from codedinv.files.tables.conventions import noted_depth
from codedinv.files.tables.labels.taking import take_labels
from codedinv.files.tables.numbers.grid import read_grid
from codedinv.files.tables.numbers.triangle import read_triangle
from codedinv.files.tables.numbers.triplets.reading import read_triplets
from codedinv.files.tables.numbers.triplets.signs import (
    TRIPLETS,
    has_triplet_header,
    resembles_triplets,
    suggests_entries,
    value_choices,
)
from codedinv.files.tables.own import read_own_table
from codedinv.files.tables.regions.finding import find_table
from codedinv.files.tables.regions.titles import check_titles
from codedinv.protocol.errors import InputError

_MATRIX_MARKET_NAME = re.compile(r"\.mtx(\.\w+)?$", re.IGNORECASE)
_TRIANGLE = Remedy("if it is one triangle of a symmetric matrix", layout="triangle")


class Reading(NamedTuple):
    matrix: Matrix
    span: CellRange
    cautions: list[str]
    has_empty_half: bool = False


def run_pipeline(lines: list[str], options: ReadOptions) -> Reading:
    cautions: list[str] = []
    is_unstated = options.labels == "auto" and not options.levels
    if is_unstated and not options.range and (noted := noted_depth(lines[0])):
        layout = "table" if options.layout == "auto" else options.layout
        return run_pipeline(lines, replace(options, levels=noted, layout=layout))
    page = read_page(lines, options)
    table = find_table(page, options, cautions)
    may_choose = options.layout == "auto"
    if options.layout == "triplets" or (may_choose and is_unstated and has_triplet_header(table)):
        check_titles(table, cautions)
        return Reading(read_triplets(page, table, options, cautions), table.span, cautions)
    labelled = take_labels(page, table, options, cautions)
    check_titles(labelled.frame.table, cautions)
    if options.layout == "triangle":
        matrix, has_empty_half = read_triangle(labelled, options, cautions)
        return Reading(matrix, labelled.frame.table.span, cautions, has_empty_half)
    matrix = read_grid(page, labelled, options, cautions)
    if may_choose and suggests_entries(table, matrix):
        height = len(labelled.body.rows)
        problem = f"it may list entries, but was read as a table of {height:,} rows"
        choices = value_choices(table, labelled.frame.depth.rows)
        cautions.append(advised(problem, [*choices, Remedy("if not", layout="table")]))
    return Reading(matrix, labelled.frame.table.span, cautions)


def read_with_advice(attempt: Callable[[ReadOptions], Reading], options: ReadOptions) -> Reading:
    """If `attempt` refuses, it is run again with other options, to find advice that works."""

    def tried(changed: ReadOptions) -> Reading:
        try:
            return attempt(changed)
        except Refusal as refusal:
            # A triangle can upset any step, and other remedies would make a wrong matrix of it.
            is_new = changed is options or changed.range != options.range
            size = _triangle_size(attempt, changed) if is_new and changed.layout == "auto" else 0
            if size > 2:
                refusal.choices.insert(0, [_TRIANGLE])
            elif size == 2:  # too small to be sure of
                refusal.choices = [[_TRIANGLE, *choice] for choice in refusal.choices or [[]]]
            raise

    try:
        return tried(options)
    except Refusal as refusal:
        raise InputError(explain(refusal, options, tried)) from None


def read_table(stream: BinaryIO, options: ReadOptions) -> Matrix:
    text = read_text(stream, options.encoding)
    stream.seek(max(0, size_of(stream) - 2))
    ends_as_on_windows = stream.read() == b"\r\n"  # so it is not our form, though R's is like it
    check_width(text.lines, options.delimiter)
    cautions: list[str] = []
    if _MATRIX_MARKET_NAME.search(options.path) and options.layout == "auto":
        matrix, _, cautions, _ = read_with_advice(partial(_without_banner, text.lines), options)
    elif not ends_as_on_windows and (own := read_own_table(text.exact_lines, options)):
        matrix = own
    else:
        matrix, _, cautions, _ = read_with_advice(partial(run_pipeline, text.lines), options)
    warnings: list[Warning] = list(map(UserWarning, cautions))
    labels = map(label_text, [*(matrix.column_labels or []), *(matrix.row_labels or [])])
    if text.encoding_is_guessed and (doubtful := next((x for x in labels if not x.isascii()), "")):
        problem = f"the file is not UTF-8, so it was read as {FALLBACK_ENCODING}"
        remedy = f"if the label {shown(doubtful)} looks wrong, pass --encoding"
        warnings.append(UnicodeWarning(f"{problem}; {remedy}"))
    return DoubtedMatrix.of(matrix, warnings)


def _without_banner(lines: list[str], options: ReadOptions) -> Reading:
    """Without its banner, a Matrix Market file would pass for a table with three columns."""
    if options.layout != "auto":
        return run_pipeline(lines, options)
    if any("," in line for line in lines[:100]) or not any(map(str.strip, lines)):
        reading = run_pipeline(lines, replace(options, layout="table"))
        if not resembles_triplets(reading.matrix):
            return run_pipeline(lines, options)
    raise Question(
        "it lacks a Matrix Market banner such as '%%MatrixMarket matrix coordinate real general'",
        [TRIPLETS],
        [Remedy("if it is a plain table", layout="table")],
    )


def _triangle_size(attempt: Callable[[ReadOptions], Reading], options: ReadOptions) -> int:
    """Zero if the table is no triangle."""
    for diagonal in (None, 0):
        strict = replace(options, layout="triangle", blanks="error", fill_diagonal=diagonal)
        with suppress(InputError):
            reading = attempt(strict)
            # A diagonal that we added counts only if nothing speaks against it.
            size = reading.matrix.values.shape[0] - (diagonal == 0 and bool(reading.cautions))
            return int(size) if reading.has_empty_half else 0
    return 0

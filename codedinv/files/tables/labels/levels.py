"""Whether one more row or column is a level of labels."""

import re
from enum import IntEnum, auto

from codedinv.files.numerals import is_accounting_negative, is_amount, is_number, is_word, is_year
from codedinv.files.options import ReadOptions
from codedinv.files.tables.labels.frame import Frame
from codedinv.files.tables.labels.lines import Corner, Line
from codedinv.files.tables.labels.sequences import (
    align,
    are_distinct,
    are_distinct_integers,
    ascend,
    is_numbering,
    is_text,
)
from codedinv.files.tables.labels.vocabulary import NAME_OF_CODES

_CODE = re.compile(r"\w[\w.\-/]*")
_DOTTED_CODE = re.compile(r"\d+[.,]0|\d\d?(\.\d\d?)*")  # 11.0 from a column of floats, or 01.2


class Role(IntEnum):
    """The likely ones come with a warning."""

    DATA = auto()
    LIKELY_DATA = auto()
    LIKELY_LABELS = auto()
    LABELS = auto()


def judge_side(corner: Corner, frame: Frame, is_row: bool, options: ReadOptions) -> Role:
    """The rows or the columns that a frame adds to the known labels, by the weakest of them."""
    indices = range(corner.first[is_row], frame.depth[is_row])
    if not indices:
        return Role.LABELS
    inner = Line(corner, frame, is_row, indices[-1])
    role = _judge_inner(inner)
    if role > Role.DATA and inner.outer and not (is_text(inner.cells) or inner.is_marked):
        if options.labels != "auto" and not inner.is_nested:  # it speaks for one level
            role = min(role, Role.LIKELY_DATA)
        if role is not Role.LABELS and not corner.plain_depth(is_row, frame):
            role = Role.DATA  # any matrix of integers has lines a little like levels
    outer = (Line(corner, frame, is_row, index) for index in indices[:-1] if role > Role.DATA)
    return min([role, *(_judge_outer(line, inner) for line in outer)])


def _judge_inner(line: Line) -> Role:
    cells = line.cells
    if line.is_row and 2 * cells.count("") >= len(cells):
        return Role.DATA
    if is_text(cells):
        return _judge_words(line)
    if line.is_row and not line.outer:
        return _judge_header(line)
    is_numbered = line.is_marked and all(map(is_accounting_negative, cells))  # (1), (2)
    if not all(cells) or not (is_numbered or _are_codes(cells)):
        if not line.is_product or not all(map(_DOTTED_CODE.fullmatch, cells)):
            return Role.DATA
        if not line.is_marked:
            return min(_judge_nested(line), Role.LIKELY_LABELS)
    if line.is_marked:
        return Role.LIKELY_LABELS if line.is_sound and not line.is_nested else Role.LABELS
    if line.is_nested:
        return _judge_nested(line)
    if len(set(cells)) == 1 < len(cells) and is_year(cells[0]) and line.is_square:
        return Role.LIKELY_LABELS
    return _judge_distinct(line) if len(cells) > 1 and are_distinct(cells) else Role.DATA


def _judge_outer(line: Line, inner: Line) -> Role:
    """A line that lies outside one of labels, such as codes before names."""
    if is_text(line.cells):
        return _judge_words(line) if line.is_row else Role.LABELS
    if line.is_marked or line.is_named(NAME_OF_CODES):
        return Role.LABELS
    if not _are_codes(line.cells) or not (is_text(inner.cells) or inner.is_product):
        return Role.DATA
    if inner.is_product or inner.is_mirrored or line.is_mirrored or line.is_named():
        return Role.LABELS
    is_likely = len(line.cells) > 1 and (line.is_square or ascend(line.cells))
    return Role.LIKELY_LABELS if is_likely else Role.DATA


def _judge_words(line: Line) -> Role:
    """A row of words below the header may be a damaged row of data."""
    if not line.outer or line.is_marked or line.divides or line.is_mirrored or line.is_named():
        return Role.LABELS
    if not line.is_row:
        return Role.LABELS if len(line.cells) > 1 or line.opposite else Role.DATA
    return Role.LIKELY_LABELS if line.is_square and len(line.cells) > 1 else Role.DATA


def _judge_header(line: Line) -> Role:
    """A first row of numbers, as in "region, sector, 2019, 2020"."""
    cells, names = line.cells, line.names
    if not are_distinct_integers(cells):
        return Role.DATA
    if len(names) > 1:
        is_unlike = is_word(names[-1]) != is_word(line.opposite[-1][-1])
        if line.is_marked or line.is_named() or is_unlike:
            return Role.LABELS
    is_framing = len(cells) > 2 and ascend(cells) and line.has_decimals and line.is_square
    is_named = line.is_named() and (is_numbering(cells) or all(map(is_year, cells)))
    return Role.LIKELY_DATA if is_framing or is_named else Role.DATA


def _judge_nested(line: Line) -> Role:
    """Labels that repeat make no sound table, and these numbers tell them apart."""
    if line.is_named() or (line.is_product and line.is_square and line.names):
        return Role.LABELS
    if not line.is_product:
        signs = (line.is_square + line.has_decimals) * (len(line.cells) > 2)
        return (Role.DATA, Role.LIKELY_DATA, Role.LIKELY_LABELS)[signs]
    is_data = line.is_sound or set(line.cells) == {"0", "1"} or all(map(is_year, line.cells))
    stands_out = (line.has_decimals or line.frame.shape[1] == 1) and not is_data
    return Role.LIKELY_LABELS if line.is_square or stands_out else Role.LIKELY_DATA


def _judge_distinct(line: Line) -> Role:
    """Numbers that would give each label a code. Whatever their name, they must stand out."""
    cells, aligns = line.cells, align(line.outer, line.opposite)
    is_orderly = len(cells) > 2 and ascend(cells)
    is_padded = len(set(map(len, cells))) == 1 and re.fullmatch(r"0\d+", min(cells)) is not None
    are_codes, fits = is_padded or line.is_named(NAME_OF_CODES), aligns or line.is_square
    is_named = line.is_named(NAME_OF_CODES) if line.is_row else line.is_named()
    if are_codes and line.is_mirrored and line.has_decimals and line.outer:
        return Role.LABELS
    if line.is_sound or not (is_orderly or is_padded or line.has_decimals):
        return Role.LIKELY_DATA if is_named else Role.DATA
    if fits and (are_codes or line.is_named() or (aligns and is_orderly)):
        is_sure = are_codes or line.is_named() or line.is_mirrored or is_numbering(cells)
        return Role.LABELS if line.outer and is_sure else Role.LIKELY_LABELS
    if are_codes and line.outer:
        is_sure = is_named and not line.is_row
        return Role.LABELS if is_sure else Role.LIKELY_LABELS
    is_count = is_orderly and is_numbering(cells) and line.has_decimals and line.outer
    is_long = len(cells) > 3 - (line.has_decimals or is_numbering(cells))
    return Role.LIKELY_DATA if is_named or is_count or (fits and is_long) else Role.DATA


def _are_codes(cells: list[str]) -> bool:
    if cells[0].isalpha() and any(map(is_number, cells[1:2])):
        return False  # a label and its values
    return any(cells) and all(
        (_CODE.fullmatch(c) or is_word(c)) and not is_amount(c) for c in cells if c
    )

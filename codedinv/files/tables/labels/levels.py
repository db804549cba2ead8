"""Whether one more row or column is a level of labels. Rows and columns are judged alike."""

import re
from dataclasses import dataclass
from enum import Enum, auto
from functools import cached_property
from itertools import groupby

from codedinv.files.numerals import TEXT_MARK, is_amount, is_missing, is_number, is_word, is_year
from codedinv.files.tables.labels.sides import are_distinct, are_words, ascend, counts, is_numbering
from codedinv.files.tables.labels.vocabulary import (
    NAME_OF_CODES,
    NAME_OF_LABELS,
    NAME_OF_UNITS,
    THOUSANDS,
    UNIT,
)

_CODE = re.compile(r"\w[\w.\-/]*")
_WHOLE_REAL = re.compile(r"\d+[.,]0")  # codes that passed through a column of floats
_OUTLINE = re.compile(r"\d\d?(\.\d\d?)*")  # 01.1, 01.2, 02


class Verdict(Enum):
    DATA = auto()
    LIKELY_DATA = auto()
    LIKELY_LABELS = auto()
    LABELS = auto()
    UNITS = auto()


@dataclass(frozen=True)
class Line:
    """A row or column next to the labels found so far, and what surrounds it."""

    is_row: bool
    cells: list[str]
    names: list[str]
    """Its cells among the labels of the other side."""
    follows_unnamed: bool
    """It is a column, and the first column's header is empty."""
    outer: list[list[str]]
    """The lines before it, with merged cells filled in."""
    opposite: list[list[str]]
    """The levels of the other side."""
    is_quoted: bool
    """While the data is not."""
    is_square_with: bool
    is_square_without: bool
    is_before_last: bool
    share_of_floats: float
    """In the data beyond it."""

    @cached_property
    def groups(self) -> list[tuple[str, ...]]:
        """The outer labels, less a first level that only numbers the lines."""
        outer = self.outer[len(self.outer) > 1 and is_numbering(self.outer[0]) :]
        return list(zip(*outer, strict=True)) if outer else [()] * len(self.cells)

    @cached_property
    def is_nested(self) -> bool:
        """The outer labels repeat, and this line tells the repeats apart."""
        pairs = set(zip(self.groups, self.cells, strict=True))
        return bool(self.outer) and len(set(self.groups)) < len(self.cells) == len(pairs)

    @cached_property
    def is_product(self) -> bool:
        """Every group has the same members. The last may be cut short by sampling."""
        pairs = sorted(zip(self.groups, self.cells, strict=True), key=lambda pair: pair[0])
        members = [frozenset(c for _, c in run) for _, run in groupby(pairs, lambda p: p[0])]
        whole = max(members, key=len)
        is_same = members.count(whole) >= max(2, len(members) - 1)
        return self.is_nested and is_same and all(group <= whole for group in members)

    @property
    def is_mirrored(self) -> bool:
        return len(self.cells) > 1 and filled(self.cells) in self.opposite

    @property
    def is_unnamed(self) -> bool:
        return bool(self.names) and not any(self.names)

    @property
    def is_by_floats(self) -> bool:
        return self.share_of_floats > 0.9

    @property
    def has_known_name(self) -> bool:
        return self.is_named(NAME_OF_LABELS) or self.is_named(NAME_OF_CODES)

    def is_named(self, pattern: re.Pattern[str]) -> bool:
        return any(map(pattern.fullmatch, self.names))


def judge(line: Line) -> Verdict:
    if line.is_row and are_units(line.cells, line.names, line.outer, line.opposite):
        return Verdict.UNITS
    if is_text(line.cells):
        return _judge_words(line)
    is_outline = len(line.cells) > 2 and all(map(_OUTLINE.fullmatch, line.cells))
    if is_outline and line.is_named(NAME_OF_CODES) and are_distinct(line.cells):
        return Verdict.LABELS
    if line.is_product and (line.is_unnamed or line.is_quoted):
        return Verdict.LABELS
    if line.is_product and all(map(_WHOLE_REAL.fullmatch, line.cells)):
        is_likely = line.has_known_name or (line.is_square_without and bool(line.names))
        return Verdict.LIKELY_LABELS if is_likely else Verdict.DATA
    return _judge_codes(line) if are_codes(line.cells) and all(line.cells) else Verdict.DATA


def judge_first(line: Line) -> Verdict:
    """A first column that its shape alone left as data. Only its name can make labels of it."""
    verdict = judge(line) if all(map(is_number, line.cells)) else Verdict.DATA
    if verdict is Verdict.DATA or (line.has_known_name and len(line.cells) > 1):
        return Verdict.LIKELY_LABELS if verdict is Verdict.LABELS else verdict
    return Verdict.LIKELY_DATA if line.is_square_without and len(line.cells) > 2 else Verdict.DATA


def with_passed_lines(verdict: Verdict, line: Line, passed: list[Line], known: int) -> Verdict:
    """A level further in makes labels of the lines before it, so they must bear that out."""
    verdicts = [verdict, *(_judge_outer(outer, line) for outer in passed)]
    weakest = min(verdicts, key=lambda verdict: verdict.value)
    if is_text(line.cells):
        return weakest
    # Lines of nothing but numbers need more: any integer matrix has those.
    is_marked = line.is_quoted or all(other.is_unnamed for other in (*passed, line))
    is_framed = line.is_product and bool(line.opposite or known)
    is_clear = is_marked or (is_framed and (line.share_of_floats > 0 or line.is_square_without))
    return weakest if is_clear and weakest is Verdict.LABELS else Verdict.DATA


def tempered(verdict: Verdict, line: Line, *, is_stated: bool, is_trial: bool) -> Verdict:
    """Numbers are labels without a warning only if the table's form agrees, not just a name."""
    if is_text(line.cells) or line.is_unnamed or verdict is Verdict.LIKELY_DATA:
        return verdict
    if is_stated and not line.is_nested:  # --labels alone speaks for one level
        return Verdict.LIKELY_DATA
    if line.is_quoted or line.is_square_without:
        return verdict
    if line.is_named(NAME_OF_CODES) and line.share_of_floats > 0:
        return Verdict.LIKELY_LABELS if line.is_row else verdict
    if line.is_nested and line.has_known_name and not (line.is_row or line.follows_unnamed):
        return verdict
    is_dummy = set(line.cells) == {"0", "1"} and not line.has_known_name
    if is_dummy or line.follows_unnamed or (line.is_square_with and not is_trial):
        return Verdict.LIKELY_DATA
    return verdict if line.is_product and line.has_known_name else Verdict.LIKELY_LABELS


def _judge_outer(line: Line, inner: Line) -> Verdict:
    """A line of numbers that lies outside one of labels, such as codes before names."""
    is_marked = line.is_unnamed or line.is_quoted or line.is_named(NAME_OF_CODES)
    if is_marked or line.is_mirrored or is_text(line.cells):
        return Verdict.LABELS
    if not are_codes(line.cells):
        return Verdict.DATA
    if inner.is_product or inner.is_mirrored or line.is_named(NAME_OF_LABELS):
        return Verdict.LABELS
    is_likely = inner.is_square_without or ascend(line.cells)
    return Verdict.LIKELY_LABELS if is_likely and len(line.cells) > 1 else Verdict.DATA


def count_appended(cells: list[str], outer: list[str]) -> int:
    """Closing lines, such as totals, that have an outer label of their own and no code."""
    count = 0
    for cell, label in zip(reversed(cells), reversed(outer), strict=False):
        if is_number(cell) or is_amount(cell) or outer.count(label) > 1:
            break
        count += 1
    kept = cells[: len(cells) - count]
    return count if len(kept) > max(2, count) and all(map(is_number, kept)) else 0


def filled(cells: list[str]) -> list[str]:
    """A merged cell holds its text in the first of its places."""
    last = ""
    return [last := cell or last for cell in cells]


def is_text(cells: list[str]) -> bool:
    return are_words(cells) and 2 * sum(map(is_amount, cells)) < sum(map(bool, cells))


def are_codes(cells: list[str]) -> bool:
    given = [cell for cell in cells if cell]
    return bool(given) and all(
        (_CODE.fullmatch(cell) or is_word(cell)) and not is_amount(cell) for cell in given
    )


def are_units(
    cells: list[str], names: list[str], outer: list[list[str]], opposite: list[list[str]]
) -> bool:
    given = [cell for cell in cells if not is_missing(cell) and cell != "1"]
    if not outer or (len(cells) > 1 and filled(cells) in opposite):
        return False
    if len(set(zip(*outer, strict=True))) < len(cells) == len(set(zip(*outer, cells, strict=True))):
        return False
    if any(is_number(cell) and not THOUSANDS.fullmatch(cell) for cell in given):
        return False
    units = sum(bool(UNIT.fullmatch(cell) or THOUSANDS.fullmatch(cell)) for cell in given)
    if not given:  # dashes, for quantities that have no unit
        return bool(names) and not any(names) and any(cells) and "1" not in cells
    if all(cell.startswith(TEXT_MARK) for cell in given):
        return False  # (1), (2), (3)
    if any(names):  # a row with a label of its own is a damaged row of data
        return any(map(NAME_OF_UNITS.fullmatch, names)) or units == len(given) > 1
    return units > 0 and 3 * units >= len(given)


def _judge_words(line: Line) -> Verdict:
    if line.is_unnamed or line.is_nested or line.is_mirrored or line.has_known_name:
        return Verdict.LABELS
    if line.outer and len(set(zip(line.groups, line.cells, strict=True))) > len(set(line.groups)):
        return Verdict.LABELS  # it divides the outer groups, and a further level may divide it
    if not line.is_row:
        return Verdict.LABELS if len(line.cells) > 1 or line.opposite else Verdict.DATA
    is_likely = line.is_square_without and len(line.cells) > 1
    return Verdict.LIKELY_LABELS if is_likely else Verdict.DATA


def _judge_codes(line: Line) -> Verdict:
    """Whole numbers that repeat group by group, or that give each label a code."""
    if line.is_nested:
        return _judge_nested(line)
    if line.is_quoted and line.outer and (line.is_before_last or line.is_square_without):
        is_sure = line.is_square_without or line.has_known_name
        return Verdict.LABELS if is_sure else Verdict.LIKELY_LABELS
    is_one_year = len(set(line.cells)) == 1 < len(line.cells) and is_year(line.cells[0])
    if is_one_year and line.is_square_without:
        return Verdict.LIKELY_LABELS
    return _judge_distinct(line) if are_distinct(line.cells) else Verdict.DATA


def _judge_nested(line: Line) -> Verdict:
    squares = line.is_square_without
    if line.is_unnamed or line.is_quoted or line.has_known_name:
        return Verdict.LABELS
    if line.is_product and squares:
        return Verdict.LABELS if line.names else Verdict.LIKELY_LABELS
    if line.is_product:
        is_likely = line.is_before_last or (line.is_by_floats and not all(map(is_year, line.cells)))
        return Verdict.LIKELY_LABELS if is_likely else Verdict.LIKELY_DATA
    if len(line.cells) < 3 or not (squares or line.is_by_floats):
        return Verdict.DATA
    return Verdict.LIKELY_LABELS if squares and line.is_by_floats else Verdict.LIKELY_DATA


def _judge_distinct(line: Line) -> Verdict:
    cells, has_floats = line.cells, line.share_of_floats > 0
    is_orderly = len(cells) > 2 and ascend(cells)
    # A sector may well be called ID or Product. It is then a label on both sides.
    is_named = line.has_known_name and not any(line.names[0] in level for level in line.outer)
    otherwise = Verdict.LIKELY_DATA if is_named and not line.is_row else Verdict.DATA
    if line.is_named(NAME_OF_CODES) and (is_named or has_floats or is_orderly):
        return Verdict.LABELS
    if line.is_square_with:
        if line.is_unnamed and has_floats:
            return Verdict.LIKELY_LABELS
        is_count = line.is_by_floats and is_orderly and counts(cells[1:], 1)
        return Verdict.LIKELY_DATA if line.is_unnamed or is_count else otherwise
    has_leading_zeros = has_floats and any(re.fullmatch(r"0\d+", cell) for cell in cells)
    if line.is_unnamed or has_leading_zeros or (is_named and line.is_before_last and is_orderly):
        return Verdict.LABELS
    if not line.is_square_without:
        numbers_labels = (
            line.is_before_last and bool(line.outer) and is_orderly and counts(cells, 1)
        )
        return Verdict.LIKELY_DATA if numbers_labels else otherwise
    has_word = not any(map(is_number, line.names))
    if (is_named and (has_floats or is_orderly)) or (line.is_mirrored and has_floats and has_word):
        return Verdict.LABELS
    if is_orderly and any(level in line.opposite for level in line.outer):
        return Verdict.LABELS if counts(cells, 1) else Verdict.LIKELY_LABELS
    is_count = is_orderly and (counts(cells, 0) or all(map(is_year, cells)))
    is_suspect = is_count or (is_orderly and (has_floats or len(cells) > 3)) or line.is_by_floats
    return Verdict.LIKELY_DATA if (is_suspect and len(cells) > 1) or line.is_quoted else otherwise

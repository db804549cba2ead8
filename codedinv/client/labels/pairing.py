"""What labels say of the rows that go together: nothing against it, a doubt, or an error."""

from typing import Any

import numpy as np

from codedinv.client.forms.axes import Axis
from codedinv.client.labels.matching import AMBIGUOUS, UNKNOWN, Match, are_among, is_count, match
from codedinv.client.labels.spellings import shown
from codedinv.protocol.arrays import Array
from codedinv.protocol.errors import InputError

_ALIGN = "align=True (--align on the command line)"


def doubt_of_rows(ours: Axis, theirs: Axis, size: int) -> str:
    """A warning, if any, against pairing the matrix's rows with as many of `b` by position."""
    known, given = _labels(ours, size), _labels(theirs, size)
    if known is None or given is None or _are_one_index(known, given):
        return ""
    # A mere count says nothing, unless the other side has the same numbers in another order.
    is_counted = _is_counted(ours) or _is_counted(theirs)
    count, other = (ours, given) if _is_counted(ours) else (theirs, known)
    first = count.numbered_from or 0
    if is_counted and not are_among(other, range(first, first + size)):
        return ""
    found = match(known, given)
    if found.is_same or (is_counted and not found.is_reordered):
        return ""
    row = found.first_difference
    example = f"its row {row + 1} is {_at(given, row)}, and the matrix's is {_at(known, row)}"
    if found.is_reordered:
        advice = f"pass {_ALIGN} to match rows by label"
        if found.known_repeats.size:
            advice = f"put them in the same order, since {_ALIGN} cannot match labels that repeat"
        raise InputError(
            f"the right-hand side has the matrix's row labels in another order: {example}; {advice}"
        )
    if (found.given == UNKNOWN).all():
        # R's default row names. Beside labels that overlap them, they are more likely real ids.
        if is_count(known, first=1) or is_count(given, first=1):
            return ""
        fault = "the right-hand side has none of the matrix's row labels"
    elif ((found.given >= 0) & (found.given != found.known)).any():
        fault = "some row labels of the right-hand side are out of place"
    else:
        fault = "some row labels of the right-hand side are not the matrix's"
    return f"{fault}: {example}; rows are matched by position"


def advice_on_length(ours: Axis, size: int, theirs: Axis, count: int) -> str:
    """The end of the error for a right-hand side of `count` rows, where `size` are needed."""
    if ours.labels is None or theirs.labels is None or _is_counted(theirs):
        return ""
    if (match(ours.labels, theirs.labels).given == UNKNOWN).all():
        return ""
    try:
        aligned_rows(ours, size, theirs, count)
    except InputError as obstacle:
        return f"; {obstacle}"
    return f"; pass {_ALIGN} to match rows by label, and take absent ones as zero"


def aligned_rows(ours: Axis, size: int, theirs: Axis, count: int, used: Any = None) -> Array:
    """The matrix's row for each row of the right-hand side, or for each of those `used`."""
    known, given = _labels(ours, size), _labels(theirs, count)
    if known is None or given is None:
        lacking = "the matrix" if known is None else "the right-hand side"
        raise InputError(f"align matches rows by label, and {lacking} has no row labels")
    given = given if used is None else [given[row] for row in used]
    found = match(known, given)
    if found.known_repeats.size:
        raise InputError(
            f"the matrix has the row label {_at(known, found.known_repeats[0])} more than once, "
            "so rows cannot be matched by label"
        )
    if fault := _unplaced(found, given, "the right-hand side", "row", "the matrix"):
        for name, axis in (("the matrix", ours), ("the right-hand side", theirs)):
            if _is_counted(axis) and axis.numbered_from is None:
                fault += f"; the rows of {name} are only numbered from 0, as by a default index"
        raise InputError(fault)
    rows, firsts = np.unique(found.given, return_index=True)
    if len(rows) < len(given):
        again = np.delete(np.arange(len(given)), firsts)[0]
        first = firsts[np.searchsorted(rows, found.given[again])]
        spelt = dict.fromkeys(_at(given, row) for row in (first, again))
        raise InputError(
            f"the right-hand side has the row label {' or '.join(spelt)} more than once; add up "
            "those rows, or keep one"
        )
    return found.given


def pattern_places(known: Any, size: int, theirs: Axis, count: int, side: str) -> Array | None:
    """The inverse's row or column for each of a pattern's. None if they go by position."""
    given = _labels(theirs, count) if count == size else theirs.labels
    if known is None or given is None:
        return None
    found = match(known, given)
    if found.is_same or (count == size and _is_counted(theirs) and not found.is_reordered):
        return None
    if found.known_repeats.size:
        raise InputError(
            f"the inverse's {side} labels repeat, so the pattern needs the same in the same order"
        )
    if fault := _unplaced(found, given, "the pattern", side, "the inverse"):
        other = "column" if side == "row" else "row"
        raise InputError(f"{fault}; the inverse's {side}s are labelled as the matrix's {other}s")
    return found.given


def doubt_of_diagonal(rows: Any, columns: Any) -> str:
    """The result would call a covariance of two things the variance of one."""
    if rows is None or columns is None or not (found := match(rows, columns)).is_reordered:
        return ""
    place = found.first_difference
    return (
        "the matrix's columns have its row labels in another order, and the diagonal goes by "
        f"position: it pairs row {_at(rows, place)} with column {_at(columns, place)}"
    )


def _unplaced(found: Match, given: Any, owner: str, side: str, other: str) -> str:
    unplaced = np.flatnonzero(found.given < 0)
    if not unplaced.size:
        return ""
    fault = f"{owner} has the {side} label {_at(given, unplaced[0])}"
    if found.given[unplaced[0]] == AMBIGUOUS:
        return f"{fault}, which fits several of {other}'s; write it exactly as {other} does"
    more = (found.given == UNKNOWN).sum() - 1
    return f"{fault}{f' and {more:,} more' if more else ''} that {other} has not"


def _labels(axis: Axis, size: int) -> Any:
    if axis.labels is None and axis.numbered_from is not None:
        return range(axis.numbered_from, axis.numbered_from + size)
    if axis.labels is not None and len(axis.labels) != size:
        raise InputError(f"a Matrix has {len(axis.labels)} labels along a side of length {size}")
    return axis.labels


def _is_counted(axis: Axis) -> bool:
    return axis.labels is None or is_count(axis.labels)


def _are_one_index(known: Any, given: Any) -> bool:
    """pandas knows at once, which matters for millions of observations."""
    return hasattr(known, "identical") and bool(known.identical(given))


def _at(labels: Any, position: Any) -> str:
    return shown(labels[int(position)])

"""Finding one list of labels in another. Every comparison of labels is made here.

A label is looked up as it is, then as text, then by meaning, and the first look that finds
anything decides. So "a" and "A" are one label, except in a list that has both.
"""

from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass
from decimal import Decimal
from functools import partial
from typing import Any

import numpy as np

from codedinv.client.labels import spellings
from codedinv.protocol.arrays import Array

UNKNOWN, AMBIGUOUS = -1, -2
_ORDERS_MAX = 720  # every order of six levels

_Level = list[Any]
_Spelling = Callable[[Any], Hashable]


@dataclass(frozen=True)
class Match:
    """Positions among the known labels. Of a label that repeats, the first stands for all."""

    known: Array
    """That of each known label."""
    given: Array
    """That of each given label, or UNKNOWN, or AMBIGUOUS if it fits several different ones."""

    @property
    def is_same(self) -> bool:
        return np.array_equal(self.known, self.given)

    @property
    def is_reordered(self) -> bool:
        is_same_set = np.array_equal(np.unique(self.known), np.unique(self.given))
        return is_same_set and len(self.known) == len(self.given) and not self.is_same

    @property
    def first_difference(self) -> int:
        return int(np.argmax(self.known != self.given))

    @property
    def known_repeats(self) -> Array:
        return np.flatnonzero(self.known != np.arange(len(self.known)))


def match(known: Any, given: Any) -> Match:
    ours, theirs = _levels(known), _levels(given)
    firsts: dict[Hashable, int] = {}
    keys = enumerate(_keys(ours, spellings.exact))
    own = np.fromiter((firsts.setdefault(key, at) for at, key in keys), np.int64)
    if len(ours) != len(theirs):
        return Match(own, np.full(len(given), UNKNOWN))
    orders = _level_orders(ours, theirs, _names(known), _names(given))
    as_given, best, most = tuple(range(len(ours))), [], 0
    for order in orders:
        found = _positions(ours, [theirs[level] for level in order], own)
        count = int((found != UNKNOWN).sum())
        if count > most:
            best, most = [(order, found)], count
        elif count == most:
            best.append((order, found))
        if order == as_given and count == len(given):
            break
    if not best:
        return Match(own, np.full(len(given), UNKNOWN))
    (order, found), *rivals = best
    if order != as_given:  # nothing favours one new order over another that fits as well
        for _, other in rivals:
            found = np.where(found == other, found, AMBIGUOUS)
    return Match(own, found)


def is_count(labels: Any, first: int = 0) -> bool:
    """Whether they count as rows without labels do: from 0 in pandas, and from 1 in R."""
    if (getattr(labels, "start", None), getattr(labels, "step", None)) == (first, 1):
        return True
    return all(spellings.text(label) == str(at) for at, label in enumerate(labels, first))


def are_among(labels: Any, numbers: range) -> bool:
    """Whether all lie in the span of these numbers, which is quicker to tell than a match."""
    values = (label if type(label) is int else spellings.meaning(label) for label in labels)
    return all(isinstance(v, int | Decimal) and numbers.start <= v < numbers.stop for v in values)


def _levels(labels: Any) -> list[_Level]:
    # pandas would widen float32's 0.1 to 0.10000000149.
    is_single = getattr(labels, "dtype", None) == np.float32
    listed = list(np.asarray(labels) if is_single else labels)
    depths = {len(label) if isinstance(label, tuple | list) else 0 for label in listed}
    if len(depths) != 1 or depths == {0}:
        return [listed]
    return [list(level) for level in zip(*listed, strict=True)]


def _names(labels: Any) -> list[Hashable]:
    names = getattr(labels, "names", ())
    return [None if name in (None, "") else spellings.meaning(name) for name in names]


def _level_orders(
    ours: list[_Level], theirs: list[_Level], our_names: list[Hashable], their_names: list[Hashable]
) -> list[tuple[int, ...]]:
    """Which of their levels each of ours may be: its namesake, or else any that shares a value."""
    if len(ours) == 1:
        return [(0,)]
    our_values, their_values = (
        [set(map(spellings.meaning, set(map(spellings.exact, level)))) for level in side]
        for side in (ours, theirs)
    )
    orders: list[tuple[int, ...]] = [()]
    for level, values in enumerate(our_values):
        name = our_names[level] if our_names else None
        if name is not None and our_names.count(name) == their_names.count(name) == 1:
            fits = [their_names.index(name)]
        else:
            fits = [other for other, found in enumerate(their_values) if values & found]
        orders = [(*order, other) for order in orders for other in fits if other not in order]
        del orders[_ORDERS_MAX:]
    return orders


def _positions(ours: list[_Level], theirs: list[_Level], own: Array) -> Array:
    found = np.full(len(theirs[0]), UNKNOWN)
    for spelling in _spellings(ours, theirs):
        position_of: dict[Hashable, int] = {}
        for key, position in zip(_keys(ours, spelling), own.tolist(), strict=True):
            if position_of.setdefault(key, position) != position:
                position_of[key] = AMBIGUOUS
        looked_up = [position_of.get(key, UNKNOWN) for key in _keys(theirs, spelling)]
        found = np.where(found == UNKNOWN, np.array(looked_up, np.int64), found)
        if UNKNOWN not in found:
            break
    return found


def _spellings(ours: list[_Level], theirs: list[_Level]) -> Iterator[_Spelling]:
    yield spellings.exact
    yield spellings.text
    # A spreadsheet turns 011 into 11. But if both sides have kept zeros, those are two codes.
    have_zeros = (
        any(spellings.is_padded(label) for level in side for label in level)
        for side in (ours, theirs)
    )
    yield partial(spellings.meaning, zeros_count=all(have_zeros))


def _keys(levels: list[_Level], spelling: _Spelling) -> Iterator[Hashable]:
    spelt = [map(spelling, level) for level in levels]
    return spelt[0] if len(spelt) == 1 else zip(*spelt, strict=True)

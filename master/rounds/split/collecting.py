"""The slices that the master is waiting for: checking them, and decoding at the k-th good one."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

from codedinv.master.actions import Action, Compute
from codedinv.master.rounds.codes import FixedCode, Row
from codedinv.master.rounds.contract import Elimination, SliceCheck
from codedinv.protocol.arrays import Array

_READS_AT_ONCE = 3  # enough to keep the links busy while one strip of the result is decoded

OnChecked = Callable[[str | None, int, float], None]
"""Told why a slice is wrong, if it is, and its place among those used, from 1. Unused is 0."""


@dataclass
class _Collection:
    check: SliceCheck
    rows: list[Row] = field(default_factory=list)
    slices: list[Array] = field(default_factory=list)
    mending: bool = False


class Collecting:
    def __init__(self, stage: Elimination, actions: list[Action]) -> None:
        self.failure: Exception | None = None
        self._stage, self._layout, self._actions = stage, stage.layout, actions
        self._code = FixedCode(stage.generator, plain_spares=True)
        self._open: dict[int, _Collection] = {}
        self._absorbing = 0
        self._next_read = self._layout.first_read
        self.panels_factored = 0 if self._layout.factoring else self._layout.steps
        self._open_more()

    @property
    def finished(self) -> bool:
        return not (self._open or self._absorbing or self.failure)

    @property
    def step(self) -> int:
        """Counted from 1: the panel that is awaited, or else the last."""
        return min(self.panels_factored + 1, self._layout.steps)

    def wants(self, position: int) -> bool:
        return position in self._open

    def next_position(self, position: int) -> int | None:
        """What a share that has been sent everything before `position` can be sent now."""
        layout = self._layout
        if position >= layout.first_read:
            return min((wanted for wanted in self._open if wanted >= position), default=None)
        if self.panels_factored == layout.steps:
            return position if position < layout.positions else None
        return position if position < layout.first_forward + self.panels_factored else None

    def offer(self, position: int, row: Row, values: Array, on_checked: OnChecked) -> None:
        """For a position that is wanted."""
        check = partial(self._open[position].check, row, values)
        self._actions.append(
            Compute(check, partial(self._on_checked, position, row, values, on_checked))
        )

    def close(self) -> None:
        self._open.clear()
        self.failure = self.failure or RuntimeError("the round is over")

    def _on_checked(
        self,
        position: int,
        row: Row,
        values: Array,
        on_checked: OnChecked,
        fault: object,
        now: float,
    ) -> None:
        if isinstance(fault, Exception):
            self.failure = self.failure or fault
        elif fault is not None:
            on_checked(str(fault), 0, now)
        else:
            on_checked(None, self._add(position, row, values), now)

    def _add(self, position: int, row: Row, values: Array) -> int:
        collection = self._open.get(position)
        if collection is None or (row.index is not None and row.index in _indices(collection)):
            return 0
        collection.rows.append(row)
        collection.slices.append(values)
        place = len(collection.rows)
        if place < self._layout.blocks:
            return place
        rows = self._code.row_set(collection.rows)
        if rows.determined:
            del self._open[position]
            self._absorbing += 1
            absorb = partial(self._stage.absorb, position, rows, collection.slices)
            self._actions.append(Compute(absorb, partial(self._on_absorbed, position)))
        elif not collection.mending and (spare := self._code.next_row(collection.rows, [])):
            # These k rows would magnify errors too much, and the others may be stragglers'.
            collection.mending = True
            make = partial(self._stage.own_slice, position, spare)
            self._actions.append(Compute(make, partial(self._on_own_slice, position, spare)))
        return place

    def _on_own_slice(self, position: int, row: Row, values: Array | Exception, _: float) -> None:
        if collection := self._open.get(position):
            collection.mending = False
            if isinstance(values, Exception):
                self.failure = self.failure or values
            else:
                self._add(position, row, values)

    def _on_absorbed(self, position: int, error: Exception | None, _: float) -> None:
        self._absorbing -= 1
        self.failure = self.failure or error
        if not self.failure:
            self.panels_factored += position < self._layout.first_read
            self._open_more()

    def _open_more(self) -> None:
        layout = self._layout
        if self.panels_factored < layout.steps:
            self._open_at(layout.first_forward + self.panels_factored - 1)
            return
        while self._next_read < layout.positions:
            if len(self._open) + self._absorbing >= _READS_AT_ONCE:
                return
            self._open_at(self._next_read)
            self._next_read += 1

    def _open_at(self, position: int) -> None:
        self._open[position] = _Collection(self._stage.check_at(position))


def _indices(collection: _Collection) -> set[int | None]:
    return {row.index for row in collection.rows}

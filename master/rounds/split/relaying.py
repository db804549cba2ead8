"""Sends each panel out once, in pieces, for the workers that listen to pass among themselves.

Those workers form a circle. Each holds one piece of a panel, and any s of the pieces can be done
without. A step then carries only the pieces' digests. The master sends a whole panel to a worker
that is outside the circle, cannot gather, or is so far behind that the pieces are gone.
"""

import logging
from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass, field
from functools import partial

from codedinv.master.actions import Compute, Send
from codedinv.master.records.roster import Worker
from codedinv.master.rounds.contract import Elimination
from codedinv.master.rounds.job_workers import JobWorkers
from codedinv.master.rounds.split.holders import Share, worker_bytes
from codedinv.protocol.arrays import Array
from codedinv.protocol.host.logs import log
from codedinv.protocol.limits import WORKERS_MAX
from codedinv.protocol.relay.budget import is_worth_relaying, kept_bytes, relay_bytes
from codedinv.protocol.relay.pieces import cut, digest
from codedinv.protocol.wire.messages import (
    Circle,
    Member,
    Message,
    Parcel,
    Piece,
    RelayNews,
    WholePanel,
)

PIECES_IN_FLIGHT = 4
"""A worker with this many on their way gets none of the next panel."""
_WAIT_MAX_S = 86_400.0  # a worker could claim an infinite one, which JSON cannot hold


@dataclass(eq=False)
class _Seat:
    member: Member
    generation: int
    """Of the worker's shares. When they are withdrawn, so are the pieces on their way."""
    unconfirmed: set[int] = field(default_factory=set)
    gathers: bool = True


class Relaying:
    def __init__(self, stage: Elimination, workers: JobWorkers) -> None:
        self._stage, self._layout = stage, stage.layout
        self._workers, self._history = workers, workers.history
        self._spare = len(stage.generator) - self._layout.blocks
        self._seats: dict[Worker, _Seat] = {}
        self._names: dict[int, str] = {}
        self._kept: dict[int, Parcel] = {}
        """By position, oldest first: the parcels whose pieces the holders have."""
        self._positions: dict[int, int] = {}
        self._newest = -1
        self._cutting = False
        self._rescued_tasks: set[int] = set()

    def review(self, shares: Collection[Share], now: float) -> None:
        """Seat the workers that can relay. One that is lost, revoked or quiet loses its links."""
        listening = [share for share in shares if share.worker.hello.listens_at]
        counts = Counter(share.worker for share in listening)
        able = {
            share.worker: share.generation
            for share in listening
            if self._pays(len(counts))
            and share.worker.available(now)
            and self._book(share.worker, counts[share.worker])
        }
        self._seat(dict(list(able.items())[:WORKERS_MAX]) if self._pays(len(able)) else {})

    def close(self) -> None:
        self._seat({})

    def prepare(self, worker: Worker, position: int, leaders: Collection[Share]) -> bool:
        """Whether this panel can be sent to the worker now. If not, ask again after any event."""
        if not self._gathers(worker) or position <= self._newest:
            return True
        if self._cutting:
            return False
        holders = [w for w, seat in self._seats.items() if len(seat.unconfirmed) < PIECES_IN_FLIGHT]
        if not self._pays(len(holders)):
            return True
        arrays, needed = self._stage.panel_arrays(position), len(holders) - self._spare
        outdated = self._to_make_room(sum(array.nbytes for array in arrays.values()) // needed)
        # Running far ahead of the shares that the job needs would cost them their pieces.
        if outdated and any(
            s.position <= outdated[-1] and self._gathers(s.worker) for s in leaders
        ):
            return False
        for old in outdated:
            del self._kept[old]
        self._cutting = True
        make = partial(_cut_and_digest, arrays, len(holders), needed)
        seats = {holder: self._seats[holder] for holder in holders}
        self._workers.actions.append(Compute(make, partial(self._on_cut, position, seats)))
        return False

    def parcel_for(self, worker: Worker, position: int) -> Parcel | None:
        parcel = self._kept.get(position)
        if parcel is None or not self._gathers(worker):
            return None
        seated = {seat.member.id for seat in self._seats.values()}
        return parcel if len(seated.intersection(parcel.holders)) >= parcel.needed else None

    def on_news(self, worker: Worker, news: RelayNews, shares: Collection[Share]) -> None:
        """`shares` are this worker's."""
        seat = self._seats.get(worker)
        if news.event == "stuck":
            self._rescue(worker, news, shares)
        if news.event == "wrong":
            self._note_accusation(worker, news.sender)
        elif seat and news.event == "held":
            seat.unconfirmed.discard(news.parcel)
        elif seat:
            seat.gathers = news.event == "linked"

    def _gathers(self, worker: Worker) -> bool:
        return worker in self._seats and self._seats[worker].gathers

    def _pays(self, holders: int) -> bool:
        matrix_bytes = self._layout.height * self._layout.size * self._layout.item_bytes
        return is_worth_relaying(holders, self._spare, matrix_bytes)

    def _book(self, worker: Worker, shares: int) -> bool:
        panel_bytes = self._layout.panel_bytes
        needed = worker_bytes(shares * self._layout.share_bytes, panel_bytes)
        return self._workers.try_to_book(worker, needed + relay_bytes(panel_bytes))

    def _seat(self, generations: dict[Worker, int]) -> None:
        before, job = self._seats, self._workers.job
        if generations == {worker: seat.generation for worker, seat in before.items()}:
            return
        self._seats = {}
        # By name, since the order of the shares could tell of their rows.
        for worker in sorted(generations, key=lambda worker: worker.name):
            seat = before.get(worker)
            if seat is None or seat.generation != generations[worker]:
                hello, member_id = worker.hello, next(self._workers.task_ids)
                member = Member(member_id, hello.listens_at, hello.fingerprint)
                seat, self._names[member_id] = _Seat(member, generations[worker]), worker.name
            self._seats[worker] = seat
        for worker, seat in self._seats.items():
            others = tuple(other.member for other in self._seats.values() if other is not seat)
            self._send(worker, Circle(job, seat.member.id, others, self._spare))
        for worker in before:
            if worker not in self._seats:
                self._send(worker, Circle(job))

    def _to_make_room(self, piece_bytes: int) -> list[int]:
        """The positions whose pieces must go, for a holder to keep one more."""
        room, outdated = kept_bytes(self._layout.panel_bytes) - piece_bytes, []
        for position, parcel in reversed(self._kept.items()):
            room -= parcel.piece_shape[0] * parcel.piece_shape[1]
            if room < 0:
                outdated.append(position)
        return outdated[::-1]

    def _on_cut(
        self,
        position: int,
        seats: dict[Worker, _Seat],
        made: tuple[list[Array], tuple[bytes, ...]] | Exception,
        _: float,
    ) -> None:
        self._cutting, self._newest = False, position
        if isinstance(made, Exception):  # the panel then goes out whole
            log("cannot cut a panel", logging.WARNING, job=self._history.job, reason=repr(made))
            return
        (pieces, digests), parcel_id = made, next(self._workers.task_ids)
        holders = tuple(seat.member.id for seat in seats.values())
        needed = len(holders) - self._spare
        self._kept[position] = Parcel(parcel_id, needed, pieces[0].shape, holders, digests)
        self._positions[parcel_id] = position
        self._history.relays = max(self._history.relays, len(holders))
        job, oldest = self._workers.job, next(iter(self._kept.values())).id
        for (worker, seat), piece in zip(seats.items(), pieces, strict=True):
            if self._seats.get(worker) is seat:
                seat.unconfirmed.add(parcel_id)
                self._send(worker, Piece(job, parcel_id, oldest, arrays={"bytes": piece}))

    def _rescue(self, worker: Worker, news: RelayNews, shares: Collection[Share]) -> None:
        """Once for a step, so that asking again and again gains a worker nothing."""
        position = self._positions.get(news.parcel)
        tasks = {t for share in shares for t, (at, _) in share.in_flight.items() if at == position}
        if position is not None and tasks - self._rescued_tasks:
            self._rescued_tasks |= tasks
            arrays = self._stage.panel_arrays(position)
            self._send(worker, WholePanel(self._workers.job, news.parcel, arrays=arrays))
            waits, said_s = self._history.fed_by_master, min(_WAIT_MAX_S, news.waited_s)
            waits[worker.name] = max(waits.get(worker.name, 0.0), said_s)

    def _note_accusation(self, witness: Worker, sender_id: int) -> None:
        """It cannot be proved, so it is only recorded. The witness alone shuns the sender."""
        sender = self._names.get(sender_id)
        if sender is None or witness.name not in self._names.values():
            return
        witnesses = self._history.wrong_pieces.setdefault(sender, [])
        if witness.name not in witnesses:
            witnesses.append(witness.name)
            job = self._history.job
            log("wrong piece", logging.WARNING, job=job, worker=sender, witness=witness.name)

    def _send(self, worker: Worker, message: Message) -> None:
        self._workers.actions.append(Send(worker.peer, message, self._workers.job))


def _cut_and_digest(
    arrays: dict[str, Array], count: int, needed: int
) -> tuple[list[Array], tuple[bytes, ...]]:
    pieces = cut(arrays, count, needed)
    return pieces, tuple(map(digest, pieces))

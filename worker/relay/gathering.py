"""Collects the pieces of the panels that a worker's next steps need.

It asks every holder, and uses the first pieces to come, so it waits for no slow one. Only when too
few can still come does it turn to the master, which then feeds it until its links have recovered.
"""

from collections import defaultdict
from dataclasses import dataclass, field

from codedinv.protocol.arrays import Array
from codedinv.protocol.relay.pieces import digest
from codedinv.protocol.wire.codec import ArraySpec, Specs, allocate
from codedinv.protocol.wire.messages import Circle, Parcel, Piece, PieceWanted, RelayNews
from codedinv.worker.relay.contract import ASKS_MAX, TICK_S, Peers, Tell

_PATIENCE_S = 2.0
_SLOWEST_BYTES_PER_S = 2e6  # holders that are alive and send less than this are given up on
_REST_TICKS_MAX = 128


@dataclass
class Gathered:
    parcel: Parcel
    pieces: dict[int, Array] = field(default_factory=dict)
    whole: dict[str, Array] | None = None
    """The panel itself, if the master had to send it."""
    without: set[int] = field(default_factory=set)
    """Holders that no longer have their piece."""
    ticks: int = 0
    given_up: bool = False

    @property
    def is_complete(self) -> bool:
        return self.whole is not None or len(self.pieces) >= self.parcel.needed

    @property
    def is_overdue(self) -> bool:
        rows, row_bytes = self.parcel.piece_shape
        sending_s = self.parcel.needed * rows * row_bytes / _SLOWEST_BYTES_PER_S
        return self.ticks * TICK_S > _PATIENCE_S + sending_s

    def add(self, holder: int, piece: Array) -> None:
        if not self.is_complete:
            self.pieces[holder] = piece


class Gathering:
    def __init__(self, circle: Circle, peers: Peers, tell: Tell) -> None:
        self.open: dict[int, Gathered] = {}
        self._circle, self._peers, self._tell = circle, peers, tell
        self._asked: dict[int, dict[int, Parcel]] = defaultdict(dict)
        self._liars: set[int] = set()
        self._rest_ticks, self._ticks_to_rest = 1, 0
        self._fed_by_master = False

    def set_circle(self, circle: Circle) -> None:
        self._circle = circle
        self.review()

    def begin(self, parcel: Parcel, own_piece: Array | None) -> None:
        if parcel.id not in self.open:
            self.open[parcel.id] = gathered = Gathered(parcel)
            own_id = self._circle.own_id
            if own_piece is not None and _is_genuine(own_piece, parcel, own_id):
                gathered.add(own_id, own_piece)
            self.review()

    def admit(self, sender: int, piece: Piece, specs: Specs) -> dict[str, Array] | None:
        parcel = self._asked[sender].get(piece.parcel)
        if parcel and specs == {"bytes": ArraySpec("|u1", parcel.piece_shape, False)}:
            return allocate(specs)
        self._accuse(sender, piece.parcel)
        self.review()
        return None

    def take(self, sender: int, piece: Piece) -> None:
        """One that comes too late is checked all the same, so that a slow liar is named too."""
        parcel, gathered = self._asked[sender].pop(piece.parcel, None), self.open.get(piece.parcel)
        values = piece.arrays.get("bytes")
        if parcel is None or not (values is None or _is_genuine(values, parcel, sender)):
            self._accuse(sender, piece.parcel)
        elif gathered and values is None:
            gathered.without.add(sender)
        elif gathered and values is not None:
            gathered.add(sender, values)
        self.review()

    def on_link_lost(self, member: int) -> None:
        self._asked.pop(member, None)

    def review(self) -> None:
        for gathered in list(self.open.values()):
            if not (gathered.is_complete or gathered.given_up):
                self._pursue(gathered)

    def tick(self) -> None:
        for gathered in self.open.values():
            gathered.ticks += 1
        self.review()
        self._ticks_to_rest -= 1
        if self._fed_by_master and self._ticks_to_rest <= 0:
            others = {member.id for member in self._circle.members}
            up = sum(self._peers.state(member) == "up" for member in others - self._liars)
            if others and up >= len(others) - self._circle.spare:
                self._fed_by_master = False
                self._tell(RelayNews(self._circle.job, "linked"))

    def _pursue(self, gathered: Gathered) -> None:
        parcel, hoped_for = gathered.parcel, 0
        for holder in parcel.holders:
            if holder in gathered.pieces or holder in gathered.without or holder in self._liars:
                continue
            state = self._peers.state(holder)
            hoped_for += state != "down"
            if state == "up":
                self._ask(holder, parcel)
        if len(gathered.pieces) + hoped_for < parcel.needed or gathered.is_overdue:
            gathered.given_up = True
            waited_s = gathered.ticks * TICK_S
            self._tell(RelayNews(self._circle.job, "stuck", parcel.id, waited_s=waited_s))
            if not self._fed_by_master:  # each relapse costs a wait, so they are spaced out
                self._fed_by_master, self._ticks_to_rest = True, self._rest_ticks
                self._rest_ticks = min(2 * self._rest_ticks, _REST_TICKS_MAX)

    def _ask(self, holder: int, parcel: Parcel) -> None:
        asked = self._asked[holder]
        if parcel.id not in asked and len(asked) < ASKS_MAX:
            asked[parcel.id] = parcel
            self._peers.ask(holder, PieceWanted(parcel.id))

    def _accuse(self, sender: int, parcel: int) -> None:
        if sender not in self._liars:
            self._liars.add(sender)
            self._tell(RelayNews(self._circle.job, "wrong", parcel, sender))


def _is_genuine(piece: Array, parcel: Parcel, holder: int) -> bool:
    return dict(zip(parcel.holders, parcel.digests, strict=True)).get(holder) == digest(piece)

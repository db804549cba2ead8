"""A worker's own pieces, which it hands to any member of the circle that asks."""

from collections import defaultdict
from dataclasses import replace

from codedinv.protocol.arrays import Array
from codedinv.protocol.wire.codec import ProtocolError
from codedinv.protocol.wire.messages import Piece
from codedinv.worker.relay.contract import ASKS_MAX, Peers


class Shelf:
    def __init__(self, job: str, peers: Peers) -> None:
        self._job, self._peers = job, peers
        self._pieces: dict[int, Piece] = {}
        self._newest = 0
        self._early: dict[int, list[int]] = defaultdict(list)
        """By member: the parcels that it has asked for before the master's piece came."""

    def piece_of(self, parcel: int) -> Array | None:
        return self._pieces[parcel].arrays["bytes"] if parcel in self._pieces else None

    def put(self, piece: Piece) -> None:
        self._pieces = {n: kept for n, kept in self._pieces.items() if n >= piece.oldest_kept}
        self._pieces[piece.parcel], self._newest = replace(piece, oldest_kept=0), piece.parcel
        early, self._early = self._early, defaultdict(list)
        for member, parcels in early.items():
            for parcel in parcels:
                self.on_wanted(member, parcel)

    def on_wanted(self, member: int, parcel: int) -> None:
        if parcel <= self._newest:
            self._peers.answer(member, self._pieces.get(parcel) or Piece(self._job, parcel))
        elif len(self._early[member]) < ASKS_MAX:
            self._early[member].append(parcel)
        else:
            raise ProtocolError("it asks for too many pieces at once")

    def forget(self, member: int) -> None:
        self._early.pop(member, None)

    def clear(self) -> None:
        self._pieces.clear()
        self._early.clear()

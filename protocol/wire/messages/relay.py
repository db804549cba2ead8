"""Messages by which workers pass the split scheme's panels to each other."""

from dataclasses import dataclass
from typing import Literal

from codedinv.protocol.wire.messages.connection import Message


@dataclass(frozen=True)
class Member:
    id: int
    """Never used again, and unrelated to the worker's row of the code."""
    address: str
    fingerprint: bytes


@dataclass(frozen=True)
class Parcel:
    """A panel cut into pieces, one for each holder, of which any `needed` rebuild it."""

    id: int
    needed: int
    piece_shape: tuple[int, ...]
    holders: tuple[int, ...]
    digests: tuple[bytes, ...]


# Master to worker


@dataclass(frozen=True, eq=False)
class Circle(Message):
    """The workers that relay for a job from now on. It is empty for one that has to leave."""

    job: str
    own_id: int = 0
    members: tuple[Member, ...] = ()
    spare: int = 0
    """How many pieces of a parcel can be done without."""


@dataclass(frozen=True, eq=False)
class WholePanel(Message):
    """Arrays: those of a panel that the worker could not gather."""

    job: str
    parcel: int


# From the master to a piece's holder, and from there to each worker that asks


@dataclass(frozen=True, eq=False)
class Piece(Message):
    """Arrays: "bytes". A holder sends none if it no longer has the piece."""

    job: str
    parcel: int
    oldest_kept: int = 0
    """From the master: pieces of earlier parcels can go."""


# Worker to worker


@dataclass(frozen=True, eq=False)
class PieceWanted(Message):
    parcel: int


# Worker to master


@dataclass(frozen=True, eq=False)
class RelayNews(Message):
    """
    | Event  | The worker                                                        |
    | ------ | ----------------------------------------------------------------- |
    | held   | has its own piece of the parcel                                   |
    | wrong  | got a piece of it from `sender` that fails its digest             |
    | stuck  | cannot gather it, and wants this and later panels from the master |
    | linked | can gather panels again                                           |
    """

    job: str
    event: Literal["held", "wrong", "stuck", "linked"]
    parcel: int = 0
    sender: int = 0
    waited_s: float = 0.0
    """Before it was stuck."""

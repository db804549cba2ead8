"""What the relay's rules need from the network, so that they can be simulated."""

from collections.abc import Callable
from typing import Literal, Protocol, TypeAlias

from codedinv.protocol.wire.messages import Piece, PieceWanted, RelayNews
from codedinv.protocol.wire.transport import HEARTBEAT_S

LinkState: TypeAlias = Literal["dialing", "up", "down"]
Tell: TypeAlias = Callable[[RelayNews], None]

ASKS_MAX = 2
"""Unanswered, from one worker to another. So nothing piles up for one that is frozen."""
TICK_S = HEARTBEAT_S


class Peers(Protocol):
    """The other members of one circle, by their ids."""

    def state(self, member: int) -> LinkState: ...

    def ask(self, member: int, request: PieceWanted) -> None:
        """Only while its link is up."""

    def answer(self, member: int, piece: Piece) -> None: ...

    def update(self) -> None:
        """Call when the circle has changed: links are opened and closed to match it."""

"""One job's part in the relay: it holds steps back, in order, until their panels are whole."""

from collections import deque
from collections.abc import Callable, Iterable
from dataclasses import replace
from itertools import chain

from codedinv.protocol.relay.pieces import rebuild
from codedinv.protocol.wire.channel import Receiver
from codedinv.protocol.wire.codec import Specs, raw_bytes, specs_of
from codedinv.protocol.wire.messages import Circle, Piece, RelayNews, Step, WholePanel
from codedinv.worker.relay.contract import Peers, Tell
from codedinv.worker.relay.gathering import Gathered, Gathering
from codedinv.worker.relay.shelf import Shelf


class Station:
    def __init__(
        self, job: str, connect: Callable[["Station"], Peers], compute: Receiver, tell: Tell
    ) -> None:
        self.circle = Circle(job)
        self.steps: deque[Step] = deque()
        """The master sends each share two at most."""
        self._compute, self._tell = compute, tell
        self._peers = connect(self)
        self.shelf = Shelf(job, self._peers)
        self.gathering = Gathering(self.circle, self._peers, tell)

    def on_circle(self, circle: Circle) -> None:
        if circle.own_id != self.circle.own_id:
            self.shelf.clear()
        self.circle = circle
        self._peers.update()
        self.gathering.set_circle(circle)

    def on_own_piece(self, piece: Piece) -> None:
        self._tell(RelayNews(piece.job, "held", piece.parcel))
        self.shelf.put(piece)

    def on_step(self, step: Step) -> None:
        self.steps.append(step)
        if step.parcel:  # its own piece was sent ahead of it
            self.gathering.begin(step.parcel, self.shelf.piece_of(step.parcel.id))
        self._pass_on()

    def on_peers_piece(self, sender: int, piece: Piece) -> None:
        self.gathering.take(sender, piece)
        self._pass_on()

    def on_whole_panel(self, panel: WholePanel) -> None:
        if gathered := self.gathering.open.get(panel.parcel):
            gathered.whole, gathered.pieces = panel.arrays, {}
            self._pass_on()

    def cancel(self) -> None:
        self.steps.clear()
        self.gathering.open.clear()

    def close(self) -> None:
        self.cancel()
        self.on_circle(Circle(self.circle.job))

    def _pass_on(self) -> None:
        while self.steps:
            step = self.steps[0]
            gathered = self.gathering.open[step.parcel.id] if step.parcel else None
            if gathered and not gathered.is_complete:
                return
            self.steps.popleft()
            if step.parcel and not any(later.parcel == step.parcel for later in self.steps):
                del self.gathering.open[step.parcel.id]
            self._run(step, gathered)

    def _run(self, step: Step, gathered: Gathered | None) -> None:
        arrays = step.arrays | ((gathered and gathered.whole) or {})
        specs: Specs = specs_of(replace(step, arrays=arrays))
        chunks: Iterable[memoryview] = [raw_bytes(array) for array in arrays.values() if array.size]
        bare = replace(step, parcel=None, arrays={})
        sink = None
        try:
            if gathered and gathered.whole is None:
                number = gathered.parcel.holders.index
                pieces = {number(holder): piece for holder, piece in gathered.pieces.items()}
                panel_specs, panel_chunks = rebuild(pieces)
                specs, chunks = specs | panel_specs, chain(chunks, panel_chunks)
            sink = self._compute.admit(bare, specs)
            assert callable(sink)
            for chunk in chunks:
                sink(chunk)
        except MemoryError:  # the step then fails, where it would otherwise never be answered
            if callable(sink):
                sink(memoryview(b""))
        self._compute.deliver(bare)

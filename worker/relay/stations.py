"""Stands between the master's link and the executor, and takes out what is for the relay."""

from collections.abc import Callable

from codedinv.protocol.wire.channel import Admission, Receiver
from codedinv.protocol.wire.codec import Specs, allocate
from codedinv.protocol.wire.messages import Cancel, Circle, EndJob, Message, Piece, Step, WholePanel
from codedinv.worker.relay.contract import Peers, Tell
from codedinv.worker.relay.station import Station


class Stations:
    def __init__(self, connect: Callable[[Station], Peers], compute: Receiver, tell: Tell) -> None:
        self.by_job: dict[str, Station] = {}
        self._connect, self._compute, self._tell = connect, compute, tell

    def admit(self, message: Message, specs: Specs) -> Admission:
        station = self.by_job.get(getattr(message, "job", ""))
        if isinstance(message, Piece | WholePanel):
            return allocate(specs) if station else None
        if isinstance(message, Step) and station and (message.parcel or station.steps):
            return allocate(specs)
        return self._compute.admit(message, specs)

    def deliver(self, message: Message) -> None:
        station = self.by_job.get(getattr(message, "job", ""))
        match message:
            case Circle():
                station = station or Station(message.job, self._connect, self._compute, self._tell)
                self.by_job[message.job] = station
                station.on_circle(message)
            case Piece() if station:
                station.on_own_piece(message)
            case WholePanel() if station:
                station.on_whole_panel(message)
            case Step() if station and message.arrays:
                station.on_step(message)
            case Piece() | WholePanel():
                pass  # the job's end overtook it
            case _:
                if station and isinstance(message, Cancel):
                    station.cancel()
                elif station and isinstance(message, EndJob):
                    self.by_job.pop(message.job).close()
                self._compute.deliver(message)

    def tick(self) -> None:
        for station in self.by_job.values():
            station.gathering.tick()

    def on_disconnected(self) -> None:
        """Without the master, nobody would say that a member's key has been revoked."""
        while self.by_job:
            self.by_job.popitem()[1].close()

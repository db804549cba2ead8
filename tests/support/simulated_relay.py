"""Simulated workers that listen: the real stations, on links that can be cut or made to lie."""

from collections import deque
from dataclasses import replace
from functools import partial

from codedinv.protocol.wire.codec import allocate, raw_bytes, specs_of
from codedinv.worker.relay.contract import TICK_S
from codedinv.worker.relay.stations import Stations

from support.simulation import Worker, World

DIAL_S = 0.02


def relaying_world(seed, workers, deaf=0):
    """The last `deaf` workers do not listen."""
    world = World(seed, workers=0)
    join = world.scheduler.worker_joined

    def join_listening(peer, name, hello, *rest):
        if isinstance(world.peers[peer], ListeningWorker):
            hello = replace(hello, listens_at=name)
        return join(peer, name, hello, *rest)

    world.scheduler.worker_joined = join_listening
    kinds = [ListeningWorker] * (workers - deaf) + [Worker] * deaf
    world.workers = [kind(world, f"w{number}") for number, kind in enumerate(kinds)]
    return world


class ListeningWorker(Worker):
    """With `cut_off` its links to others stay open and carry nothing. `spoil` changes a piece."""

    def __init__(self, world, name):
        self.cut_off, self.spoil = False, None
        self.from_master, self.from_peers, self.circles = [], [], {}
        self.stations = Stations(partial(Links, self), _WholeMessages(self), self.report)
        super().__init__(world, name)
        self._tick()

    def receive(self, message):
        self.from_master.append(message)
        admission = self.stations.admit(message, specs_of(message)) if message.arrays else {}
        if callable(admission):
            for array in message.arrays.values():
                admission(raw_bytes(array))
            message = replace(message, arrays={})
        if admission is not None:
            self.stations.deliver(message)

    def on_link_lost(self):
        super().on_link_lost()
        self.stations.on_disconnected()

    def _tick(self):
        self.world.after(TICK_S, self._tick)
        if not self.frozen:
            self.stations.tick()


class _WholeMessages:
    """The simulated compute process takes whole arrays, and a rebuilt panel comes in stripes."""

    def __init__(self, worker):
        self.worker, self.specs, self.data = worker, {}, bytearray()

    def admit(self, message, specs):
        self.specs, self.data = specs, bytearray()
        return self.data.extend

    def deliver(self, message):
        arrays, self.specs = allocate(self.specs), {}
        for array in arrays.values():
            raw_bytes(array)[:] = self.data[: array.nbytes]
            del self.data[: array.nbytes]
        assert not self.data
        Worker.receive(self.worker, replace(message, arrays=arrays))


class Links:
    """A silent link is never found to be down, so only the rules can avoid waiting for it."""

    def __init__(self, worker, station):
        self.worker, self.station = worker, station
        self.calls, self.guests, self.own_id = {}, {}, 0

    def state(self, member):
        return self.calls[member].state if member in self.calls else "down"

    def ask(self, member, request):
        call = self.calls[member]
        call.carry(lambda: call.host.station.shelf.on_wanted(call.own_id, request.parcel))

    def answer(self, member, piece):
        if self.worker.spoil and piece.arrays:
            piece = replace(piece, arrays={"bytes": self.worker.spoil(piece.arrays["bytes"])})
        call = self.guests[member]
        call.carry(partial(call.take, piece))

    def update(self):
        circle = self.station.circle
        self.worker.circles[circle.job] = self
        staying = {member.id for member in circle.members if circle.own_id == self.own_id}
        self.own_id = circle.own_id
        for ends in (self.calls, self.guests):
            for member in ends.keys() - staying:
                ends[member].end()
                ends.pop(member, None)
        for member in circle.members:
            if member.id not in self.calls:
                self.calls[member.id] = _Call(self, member)


class _Call:
    def __init__(self, links, member):
        self.links, self.member, self.own_id = links, member, links.own_id
        self.world, self.state, self.host = links.worker.world, "dialing", None
        self.other = next(w for w in self.world.workers if w.name == member.address)
        self.queue = deque()
        self.world.after(DIAL_S, self._dial)

    @property
    def is_silent(self):
        return any(worker.frozen or worker.cut_off for worker in (self.links.worker, self.other))

    def carry(self, arrival):
        self.queue.append(arrival)
        self.world.after(self.world.random.uniform(0.001, 0.02), self._arrive)

    def take(self, piece):
        station, sender = self.links.station, self.member.id
        self.links.worker.from_peers.append(piece)
        if not piece.arrays or station.gathering.admit(sender, piece, specs_of(piece)):
            station.on_peers_piece(sender, piece)

    def end(self):
        if self.state == "up":
            del self.host.guests[self.own_id]
            self.host.station.shelf.forget(self.own_id)
            self.links.station.gathering.on_link_lost(self.member.id)
            self.world.after(0, self.links.station.gathering.review)
        self.state = "down"

    def _dial(self):
        if self.state != "dialing":
            return
        host = self.other.circles.get(self.links.station.circle.job)
        named = host and self.own_id in [member.id for member in host.station.circle.members]
        if named and host.own_id == self.member.id and not self.is_silent:
            self.state, self.host, host.guests[self.own_id] = "up", host, self
            self.links.station.gathering.review()
        else:
            self.world.after(DIAL_S, self._dial)

    def _arrive(self):
        if self.state == "up" and self.is_silent:
            self.world.after(TICK_S / 2, self._arrive)
        elif self.state == "up":
            self.queue.popleft()()

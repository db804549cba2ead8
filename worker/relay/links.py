"""A worker's connections to other workers. Each job has its own, one in each direction.

A worker dials the members that the master names, to ask for their pieces, and lets in only those
members. Both ends hold each other to the certificate that the master has seen.
"""

import asyncio
import contextlib
import logging
import mmap
import resource

import zmq

from codedinv.protocol.errors import ClusterError
from codedinv.protocol.host.logs import log
from codedinv.protocol.keys.identity import Credentials, Identity
from codedinv.protocol.version import RELEASE
from codedinv.protocol.wire.acceptor import Acceptor, Connection, RefusalError
from codedinv.protocol.wire.channel import Admission
from codedinv.protocol.wire.codec import ProtocolError, Specs
from codedinv.protocol.wire.link import Dialer, Link
from codedinv.protocol.wire.messages import Hello, Member, Message, Piece, PieceWanted, Welcome
from codedinv.protocol.wire.transport import Address
from codedinv.worker.relay.contract import ASKS_MAX, LinkState
from codedinv.worker.relay.station import Station

_LINKS_MAX = 300  # each takes three of the 1,023 sockets that ZeroMQ allows
_DESCRIPTORS_FOR_A_LINK = 6
_DESCRIPTORS_SPARED = 256
_BYTES_FOR_A_LINK = 2**20
_BYTES_SPARED = 16 * 2**20
_HOPE_S = 2.0
_SILENT_BEATS_MAX = 4
_DIAL_S = 5.0
_PAUSE_FIRST_S = 0.05
_PAUSE_MAX_S = 10.0


class Exchange(Acceptor):
    """The listening socket, and what all of a worker's jobs share."""

    def __init__(self, identity: Identity, address: Address) -> None:
        self.identity = identity
        self.links_max = _make_room_for_links()
        self.calls: dict[_Call, asyncio.Task[None]] = {}
        """A call that held its own task would keep its link's buffers until a full collection."""
        self.unreachable: set[str] = set()
        """Addresses that failed last time, so that the next job does not wait for them again."""
        self.circles: dict[str, CircleLinks] = {}
        self._guests: dict[Connection, tuple[CircleLinks, int]] = {}
        super().__init__(identity, address, self.links_max, ASKS_MAX)

    def links_for(self, station: Station) -> "CircleLinks":
        return CircleLinks(self, station)

    def _welcome(self, connection: Connection, hello: Hello, credentials: Credentials) -> Welcome:
        job, _, shown_id = hello.instance.partition("/")
        links = self.circles.get(job)
        for member in links.station.circle.members if links else ():
            if links and (str(member.id), member.fingerprint) == (shown_id, hello.fingerprint):
                self._guests[connection] = (links, member.id)
                links.guests[member.id] = connection
                return Welcome(str(links.station.circle.own_id))
        # Not final, since the master's word may still be on its way.
        reason = "the master has not named it for this job"
        raise RefusalError(reason, final=False, level=logging.DEBUG)

    def _admit(self, connection: Connection, message: Message, specs: Specs) -> Admission:
        raise ProtocolError(f"a worker takes no {type(message).__name__} from another")

    def _deliver(self, connection: Connection, message: Message) -> None:
        if not isinstance(message, PieceWanted):
            raise ProtocolError(f"a worker takes no {type(message).__name__} from another")
        links, member = self._guests[connection]
        links.station.shelf.on_wanted(member, message.parcel)

    def _on_left(self, connection: Connection, reason: str) -> None:
        links, member = self._guests.pop(connection)
        del links.guests[member]
        links.station.shelf.forget(member)


class CircleLinks:
    def __init__(self, exchange: Exchange, station: Station) -> None:
        self.station = station
        self.guests: dict[int, Connection] = {}
        self._exchange = exchange
        self._calls: dict[int, _Call] = {}
        self._own_id = 0

    def state(self, member: int) -> LinkState:
        return self._calls[member].state if member in self._calls else "down"

    def ask(self, member: int, request: PieceWanted) -> None:
        if link := self._calls[member].link:
            link.send(request)

    def answer(self, member: int, piece: Piece) -> None:
        if guest := self.guests.get(member):
            guest.channel.send(piece)
            self._exchange.flush(guest.peer)

    def update(self) -> None:
        circle, exchange = self.station.circle, self._exchange
        staying = {member.id for member in circle.members if circle.own_id == self._own_id}
        self._own_id = circle.own_id
        for member in self._calls.keys() - staying:
            self._calls.pop(member).close()
        for member in self.guests.keys() - staying:
            exchange.drop(self.guests[member], "it has left the job")
        if not circle.members:
            exchange.circles.pop(circle.job, None)
        newcomers = [other for other in circle.members if other.id not in self._calls]
        if not newcomers or not _has_memory_for_links(len(newcomers)):
            return
        exchange.circles[circle.job] = self
        for other in newcomers:
            if len(exchange.calls) < exchange.links_max:
                self._calls[other.id] = _Call(exchange, self.station, other)


class _Call:
    """Keeps a link to one member for as long as both are in the circle."""

    def __init__(self, exchange: Exchange, station: Station, member: Member) -> None:
        self.link: Link | None = None
        self._exchange, self._station, self._member = exchange, station, member
        self._loop = asyncio.get_running_loop()
        self._hoping_until = self._loop.time() + _HOPE_S
        exchange.calls[self] = self._loop.create_task(self._until_closed())

    @property
    def state(self) -> LinkState:
        if self.link:
            return "up" if self.link.silent_beats <= _SILENT_BEATS_MAX else "down"
        is_suspect = self._member.address in self._exchange.unreachable
        return "down" if is_suspect or self._loop.time() > self._hoping_until else "dialing"

    def close(self) -> None:
        if self._hoping_until and self._loop.time() > self._hoping_until:
            self._on_unreachable("it does not answer")
        self._exchange.calls.pop(self).cancel()
        self._hang_up()

    def admit(self, message: Message, specs: Specs) -> Admission:
        return self._station.gathering.admit(self._member.id, self._as_piece(message), specs)

    def deliver(self, message: Message) -> None:
        self._station.on_peers_piece(self._member.id, self._as_piece(message))

    def _as_piece(self, message: Message) -> Piece:
        if self.link is None or not isinstance(message, Piece):
            raise ProtocolError(f"a {type(message).__name__} came that was not asked for")
        return message

    async def _until_closed(self) -> None:
        # A task that ends as cancelled keeps the traceback, and with it the link. From Python 3.14
        # the frame of `asyncio.wait` there holds the task too, which closes a cycle.
        with contextlib.suppress(asyncio.CancelledError):
            await self._keep_up()

    async def _keep_up(self) -> None:
        circle, member, pause_s = self._station.circle, self._member, _PAUSE_FIRST_S
        hello = Hello("worker", RELEASE, f"{circle.job}/{circle.own_id}")
        address = Address.parse(member.address)
        dialer = Dialer(address, self._exchange.identity, hello, member.fingerprint)
        while True:
            try:
                await self._use(await dialer.connect(self, _DIAL_S))
            except (ClusterError, zmq.ZMQError) as error:
                self._on_unreachable(str(error))
            self._hoping_until = 0
            self._hang_up()
            self._station.gathering.review()
            await asyncio.sleep(pause_s)
            pause_s = min(2 * pause_s, _PAUSE_MAX_S)

    async def _use(self, link: Link) -> None:
        if link.welcomed.result() != str(self._member.id):  # workers can share a key
            link.close()
            raise ClusterError("another worker answers there")
        self.link, self._hoping_until = link, 0
        self._exchange.unreachable.discard(self._member.address)
        self._station.gathering.review()
        await asyncio.wait([link.ended])

    def _hang_up(self) -> None:
        if self.link:
            self.link.close()
            self.link = None
            self._station.gathering.on_link_lost(self._member.id)

    def _on_unreachable(self, reason: str) -> None:
        unreachable, address = self._exchange.unreachable, self._member.address
        if address not in unreachable:
            log("cannot reach another worker", logging.WARNING, address=address, reason=reason)
            if len(unreachable) >= _LINKS_MAX:
                unreachable.pop()
            unreachable.add(address)


def _has_memory_for_links(count: int) -> bool:
    """ZeroMQ aborts a process that is refused memory, as it can be under `ulimit -v` or `-d`."""
    try:
        mmap.mmap(-1, _BYTES_SPARED + count * _BYTES_FOR_A_LINK, mmap.MAP_PRIVATE).close()
    except OSError:
        log("too little memory to link to other workers", logging.WARNING)
        return False
    return True


def _make_room_for_links() -> int:
    """ZeroMQ aborts a process that runs out of descriptors, and many systems start at 1,024."""
    wanted = _LINKS_MAX * _DESCRIPTORS_FOR_A_LINK + _DESCRIPTORS_SPARED
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if soft < wanted:
        with contextlib.suppress(ValueError, OSError):
            resource.setrlimit(resource.RLIMIT_NOFILE, (min(wanted, hard), hard))
    allowed = min(wanted, resource.getrlimit(resource.RLIMIT_NOFILE)[0])
    return max(0, allowed - _DESCRIPTORS_SPARED) // _DESCRIPTORS_FOR_A_LINK

"""Whom a listening worker lets in and whom it dials, on real sockets."""

import asyncio
import contextlib
import errno
import socket
import weakref
from unittest.mock import Mock

import numpy as np
import pytest

from codedinv.clusters.local.keys import TemporaryKeys
from codedinv.protocol.errors import ClusterError
from codedinv.protocol.keys.identity import Identity
from codedinv.protocol.wire.channel import Channel
from codedinv.protocol.wire.messages import Circle, Member, Piece, PieceWanted
from codedinv.protocol.wire.transport import Address
from codedinv.worker.relay.contract import ASKS_MAX
from codedinv.worker.relay.links import Exchange
from codedinv.worker.relay.stations import Stations

from support.keys import foreign_keys
from support.relay_guests import Guest, unanswered_address, until

PIECE = np.arange(200, dtype=np.uint8).reshape(2, 100)
HOST_ID, FRIEND_ID = 1, 2


@pytest.fixture(scope="module")
def keys(tmp_path_factory):
    ours, theirs = (make(tmp_path_factory.mktemp("keys")) for make in (TemporaryKeys, foreign_keys))
    roles = {"host": "worker", "friend": "worker", "other": "worker", "alice": "client"}
    files = {name: ours.issue(name, role) for name, role in roles.items()}
    files["foreign"] = theirs.issue("friend", "worker")
    return {name: Identity.load(path, roles.get(name, "worker")) for name, path in files.items()}


class Host:
    """A worker's side of the relay, to which the test speaks as the master."""

    def __init__(self, identity):
        self.exchange = Exchange(identity, Address("127.0.0.1", 0))
        self.stations = Stations(self.exchange.links_for, None, lambda _: None)
        address = str(self.exchange.listener.address)
        self.member = Member(HOST_ID, address, identity.credentials.fingerprint)

    def name(self, *members, job="job", own_id=HOST_ID):
        self.stations.deliver(Circle(job, own_id, members))

    def close(self):
        self.stations.on_disconnected()
        self.exchange.listener.close()


@pytest.fixture
def friend(keys):
    with unanswered_address() as address:
        yield Member(FRIEND_ID, address, keys["friend"].credentials.fingerprint)


@pytest.fixture
async def host(keys, friend):
    with contextlib.closing(Host(keys["host"])) as started:
        started.name(friend)
        started.stations.deliver(Piece("job", 7, arrays={"bytes": PIECE}))
        yield started


async def test_a_member_gets_its_piece_until_the_master_stops_naming_it(keys, host):
    async with Guest(keys["friend"], host.member, "job", FRIEND_ID) as guest:
        guest.link.send(PieceWanted(7))
        await until(lambda: guest.delivered)
        assert np.array_equal(guest.delivered[0].arrays["bytes"], PIECE)
        host.name()
        await until(guest.link.ended.done)
    with pytest.raises(ClusterError, match="has not named it"):
        await Guest(keys["friend"], host.member, "job", FRIEND_ID).knock()


async def test_without_its_master_a_worker_serves_nobody(keys, host):
    async with Guest(keys["friend"], host.member, "job", FRIEND_ID) as guest:
        host.stations.on_disconnected()
        await until(guest.link.ended.done)


@pytest.mark.parametrize(
    ("key", "job", "own_id", "reason"),
    [
        ("other", "job", FRIEND_ID, "has not named it"),
        ("other", "job", 3, "has not named it"),
        ("friend", "job", 3, "has not named it"),
        ("friend", "second", FRIEND_ID, "has not named it"),
        ("friend", "unknown", FRIEND_ID, "has not named it"),
        ("alice", "job", FRIEND_ID, "has the role client"),
        ("foreign", "job", FRIEND_ID, "another cluster"),
    ],
)
async def test_only_that_jobs_workers_get_in(keys, host, friend, key, job, own_id, reason):
    host.name(Member(3, friend.address, keys["other"].credentials.fingerprint), job="second")
    with pytest.raises(ClusterError, match=reason):
        await Guest(keys[key], host.member, job, own_id).knock()


@pytest.mark.parametrize(
    ("messages", "reason"),
    [
        ([Piece("job", 8, arrays={"bytes": PIECE})], "takes no Piece"),
        ([PieceWanted(8 + n) for n in range(ASKS_MAX + 1)], "too many pieces"),
    ],
)
async def test_a_member_cannot_fill_a_workers_memory(keys, host, messages, reason):
    async with Guest(keys["friend"], host.member, "job", FRIEND_ID) as guest:
        for message in messages:
            guest.link.send(message)
        await until(guest.link.ended.done)
        assert reason in str(guest.link.ended.result())


async def test_only_the_master_can_have_a_worker_dial(keys, host, friend):
    with socket.create_server(("127.0.0.1", 0)) as server:
        server.setblocking(False)
        third = Member(3, str(Address(*server.getsockname())), friend.fingerprint)
        async with Guest(keys["friend"], host.member, "job", FRIEND_ID) as guest:
            guest.link.send(Circle("job", HOST_ID, (third,)))
            await until(guest.link.ended.done)
            assert "takes no Circle" in str(guest.link.ended.result())
        with pytest.raises(BlockingIOError):
            server.accept()
        host.name(friend, third)
        (await asyncio.get_running_loop().sock_accept(server))[0].close()


@pytest.mark.parametrize(
    ("key", "own_id", "state"),
    [("friend", FRIEND_ID, "up"), ("other", FRIEND_ID, "down"), ("friend", 3, "down")],
)
async def test_a_worker_uses_only_the_peer_that_was_named(keys, host, friend, key, own_id, state):
    with contextlib.closing(Host(keys[key])) as there:
        there.name(host.member, job="second", own_id=own_id)
        host.name(Member(FRIEND_ID, there.member.address, friend.fingerprint), job="second")
        links, unreachable = host.exchange.circles["second"], host.exchange.unreachable
        await until(lambda: links.state(FRIEND_ID) == "up" or there.member.address in unreachable)
        assert links.state(FRIEND_ID) == state


async def test_a_worker_that_is_refused_memory_opens_no_links(keys, friend, monkeypatch):
    with contextlib.closing(Host(keys["host"])) as host:
        with monkeypatch.context() as patch:
            patch.setattr("mmap.mmap", Mock(side_effect=OSError(errno.ENOMEM, "no memory")))
            host.name(friend)
        assert not host.exchange.calls
        with pytest.raises(ClusterError, match="has not named it"):
            await Guest(keys["friend"], host.member, "job", FRIEND_ID).knock()
        host.name(friend)
        assert len(host.exchange.calls) == 1


@pytest.mark.parametrize("is_answered", [True, False])
async def test_an_ended_job_frees_its_links_without_a_collection(
    keys, friend, monkeypatch, no_collections, is_answered
):
    channels = []

    def watched(*arguments, **options):
        channels.append(weakref.ref(channel := Channel(*arguments, **options)))
        return channel

    monkeypatch.setattr("codedinv.protocol.wire.link.Channel", watched)
    with (
        contextlib.closing(Host(keys["host"])) as host,
        contextlib.closing(Host(keys["friend"])) as there,
    ):
        there.name(host.member, own_id=FRIEND_ID if is_answered else 3)
        host.name(Member(FRIEND_ID, there.member.address, friend.fingerprint))
        state = "up" if is_answered else "down"
        await until(lambda: channels and host.exchange.circles["job"].state(FRIEND_ID) == state)
    await until(lambda: not any(channel() for channel in channels))

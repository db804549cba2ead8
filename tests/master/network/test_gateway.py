"""The gateway under strain: links so slow that a frame takes minutes, and no memory."""

import asyncio
from types import SimpleNamespace
from unittest.mock import Mock

import numpy as np
import pytest

from codedinv import AsyncClient
from codedinv.master.actions import Send
from codedinv.master.network.gateway import Gateway
from codedinv.master.records.roster import QUIET_AFTER_S
from codedinv.protocol.keys.identity import Identity
from codedinv.protocol.wire import link as link_module
from codedinv.protocol.wire.codec import allocate
from codedinv.protocol.wire.link import Dialer
from codedinv.protocol.wire.messages import Hello, Upload
from codedinv.protocol.wire.transport import Address

from support.matrices import gaussian, lapack_ratio
from support.relay import Relay

BEATS_PAST_EVERY_LIMIT = 50
VALUES = np.arange(2.0**19)


@pytest.fixture
async def ends(daemons, monkeypatch):
    """A gateway and a link, whose heartbeats the test counts out by hand."""
    monkeypatch.setattr(link_module, "HEARTBEAT_S", 3600)
    master, client = (Identity.load(daemons.key(role, role), role) for role in ("master", "client"))
    scheduler = Mock(admit=lambda _peer, _message, specs, _now: allocate(specs))
    receiver = Mock(admit=lambda _, specs: allocate(specs))
    gateway = Gateway(master, Address("127.0.0.1", 0), 1, scheduler, lambda: None)
    async with Relay(gateway.listener.address) as relay:
        link = await Dialer(relay.address, client, Hello("client", "", "")).connect(receiver, 60)
        yield SimpleNamespace(
            gateway=gateway, scheduler=scheduler, relay=relay, link=link, receiver=receiver
        )
        link.close()
    gateway.listener.close()


def start_transfer(ends, direction):
    """Returns the mock that the message will be delivered to."""
    message = Upload(1, arrays={"values": VALUES})
    if direction == "up":
        ends.link.send(message)
        return ends.scheduler.on_message
    ends.gateway.perform(Send(1, message))
    ends.gateway.flush(1)
    return ends.receiver.deliver


async def until(condition):
    async with asyncio.timeout(60):
        while not condition():
            await asyncio.sleep(0.002)


async def beat(ends, bytes_per_beat):
    ends.relay.bytes_per_tick = bytes_per_beat
    for _ in range(BEATS_PAST_EVERY_LIMIT):
        goal = ends.relay.carried_bytes + bytes_per_beat
        await until(lambda goal=goal: ends.relay.carried_bytes >= goal or ends.link.ended.done())
        ends.gateway.beat()
        ends.link._on_beat()


@pytest.mark.parametrize("directions", [["up"], ["down"], ["up", "down"]], ids="-".join)
async def test_a_transfer_outlives_a_link_that_turns_slow(ends, directions):
    deliveries = [start_transfer(ends, direction) for direction in directions]
    await until(lambda: ends.relay.carried_bytes > 100_000)
    await beat(ends, bytes_per_beat=1000)
    assert not ends.link.ended.done() and not ends.scheduler.peer_left.called
    assert not any(delivery.called for delivery in deliveries)
    ends.relay.bytes_per_tick = 2**20
    await until(lambda: all(delivery.called for delivery in deliveries))
    for delivery in deliveries:
        (message,) = (part for part in delivery.call_args.args if isinstance(part, Upload))
        assert np.array_equal(message.arrays["values"], VALUES)


@pytest.mark.parametrize("bytes_per_beat", [0, 60], ids=["nothing", "a heartbeat's worth"])
async def test_both_ends_give_up_on_a_frame_that_has_stalled(ends, bytes_per_beat):
    ends.relay.bytes_per_tick = bytes_per_beat
    for direction in ("up", "down"):
        start_transfer(ends, direction)
    await beat(ends, bytes_per_beat)
    assert "silent" in str(ends.link.ended.result())
    assert "silent" in ends.scheduler.peer_left.call_args.args[1]


async def test_a_message_that_is_not_admitted_is_skipped_and_the_connection_stays(ends):
    ends.scheduler.admit = lambda _, upload, specs, now: (
        allocate(specs) if upload.number > 1 else None
    )
    delivery = start_transfer(ends, "up")
    ends.link.send(Upload(2, arrays={"values": VALUES[:1]}))
    await until(lambda: delivery.called)
    assert [call.args[1].number for call in delivery.call_args_list] == [2]


@pytest.mark.parametrize("direction", ["up", "down"])
async def test_running_out_of_memory_while_sending_ends_the_connection(ends, direction):
    sender = ends.link if direction == "up" else ends.gateway._members[1]
    sender.channel.next_frame = Mock(side_effect=MemoryError)
    start_transfer(ends, direction)
    await until(lambda: ends.link.ended.done() and ends.scheduler.peer_left.called)
    reasons = {"up": ends.link.ended.result(), "down": ends.scheduler.peer_left.call_args.args[1]}
    assert "no memory left" in str(reasons[direction])


async def test_a_worker_is_not_quiet_while_its_reply_trickles_in(daemons, rng):
    daemons.master()
    a = gaussian(rng, 200)
    async with (
        Relay(daemons.address) as relay,
        AsyncClient(daemons.address, daemons.key("alice", "client")) as client,
    ):
        key = daemons.key("far", "worker")
        daemons.start("far", "worker", "--key", key, "--master", relay.address)
        relay.bytes_per_tick = 4000
        job = asyncio.create_task(client.inv(a, stragglers=0, full_output=True))
        await until(lambda: relay.carried_bytes > 1.1 * a.nbytes)
        relay.bytes_per_tick = 40
        goal = relay.carried_bytes + 4000 * (QUIET_AFTER_S + 1)
        while relay.carried_bytes < goal:
            assert [worker["state"] for worker in (await client.status())["workers"]] == ["busy"]
            await asyncio.sleep(0.1)
        relay.bytes_per_tick = 2**20
        x, report = await job
    assert lapack_ratio(a, x) <= 30 and not report.lost

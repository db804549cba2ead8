"""Everything that crosses the wire in one job, as someone listening would see it."""

import asyncio
from contextlib import AsyncExitStack
from dataclasses import replace

import numpy as np
import pytest

from codedinv import AsyncClient
from codedinv.chaos.inject.proxy import Proxy
from codedinv.chaos.inject.toxics import Recorder
from codedinv.clusters.local.keys import TemporaryKeys
from codedinv.clusters.local.launcher import Launcher
from codedinv.protocol.keys.identity import Identity
from codedinv.protocol.version import RELEASE
from codedinv.protocol.wire.codec import allocate, raw_bytes
from codedinv.protocol.wire.link import Dialer
from codedinv.protocol.wire.messages import Hello, Operand, Step, Task
from codedinv.protocol.wire.transport import Address
from codedinv.worker.compute.holdings import Holdings

RUN_BYTES = 8
SIZE = 101  # no multiple of the threshold, so that the last block is padded
SHIPPED = ["shipped-worker-ash", "shipped-worker-elm"]
INSIDER = "insider-worker-oak"


class Insider:
    """A worker that keeps the plaintext of what it is sent and what it answers."""

    def __init__(self, key):
        self.identity, self.holdings = Identity.load(key, "worker"), Holdings(self.answer)
        self.polynomial = self.reply = b""

    async def connect(self, address):
        hello = Hello("worker", RELEASE, "insider", memory=10**9)
        dialer = Dialer(Address.parse(address), self.identity, hello)
        self.link = await dialer.connect(self, 60)

    def admit(self, message, specs):
        return allocate(specs)

    def deliver(self, message):
        if isinstance(message, Operand | Step) and message.secret:
            self.polynomial = bytes(raw_bytes(message.arrays["values"]))
            message = replace(message, secret=self.identity.unseal(message.secret))
        if isinstance(message, Operand | Task | Step):
            self.job = message.job
            self.holdings.handle(message)

    def answer(self, message):
        if message.arrays:
            self.reply += bytes(raw_bytes(message.arrays["values"]))
        self.link.send(replace(message, job=self.job))


async def record_job(a, scheme):
    """The result, the insider, and the bytes of each peer in each direction."""
    async with AsyncExitStack() as stack:
        await stack.enter_async_context(asyncio.timeout(60))
        launcher = Launcher(len(SHIPPED))
        stack.callback(launcher.close)
        keys = TemporaryKeys(launcher.directory)
        _, master = launcher.start_master(keys.issue("master", "master"), "tcp://127.0.0.1:0")
        addresses, heard = {}, {}
        for name in [*SHIPPED, INSIDER, "client"]:
            proxy = await stack.enter_async_context(Proxy(master))
            addresses[name] = proxy.address
            for direction in ("to_master", "to_worker"):
                stack.enter_context(proxy.applying(recorder := Recorder(), direction))
                heard[name, direction] = recorder.heard
        for name in SHIPPED:
            launcher.start("worker", name, key=keys.issue(name, "worker"), master=addresses[name])
        insider = Insider(keys.issue(INSIDER, "worker"))
        await insider.connect(addresses[INSIDER])
        stack.callback(insider.link.close)
        client = AsyncClient(addresses["client"], keys.issue("client", "client"))
        await stack.enter_async_context(client)
        while [w["state"] for w in (await client.status())["workers"]] != ["idle"] * 3:
            await asyncio.sleep(0.01)
        answered = set()
        while len(answered) < 3:  # on a busy machine, one worker may do another's share
            x, report = await client.inv(
                a, stragglers=0, scheme=scheme, progress=lambda _: None, full_output=True
            )
            answered.update(report.used)
        return x, insider, {place: bytes(data) for place, data in heard.items()}


def runs(data):
    return {data[at : at + RUN_BYTES] for at in range(len(data) - RUN_BYTES + 1)}


def shared_runs(traffic_runs, secret):
    # ZeroMQ's greeting and lengths are mostly zeros, and so is the padding of a block.
    return {run for run in traffic_runs & runs(secret) if run.count(0) < RUN_BYTES // 2}


def frame_lengths(stream):
    lengths, at = [], 64
    while at + 9 < len(stream):
        size = 8 if stream[at] & 2 else 1
        lengths.append(int.from_bytes(stream[at + 1 : at + 1 + size]))
        at += 1 + size + lengths[-1]
    return lengths


@pytest.mark.parametrize("scheme", ["whole", "split"])
async def test_a_listener_learns_no_matrix_reply_or_name(rng, scheme):
    a = rng.standard_normal((SIZE, SIZE))
    x, insider, heard = await record_job(a, scheme)
    np.testing.assert_allclose(a @ x, np.eye(SIZE), atol=1e-9)
    assert len(heard["client", "to_master"]) > a.nbytes
    assert all(len(heard[name, "to_worker"]) > a.nbytes for name in [*SHIPPED, INSIDER])

    secrets = {name: name.encode() for name in [*SHIPPED, INSIDER]}
    secrets |= {"A": a.tobytes(), "A by columns": a.T.tobytes(), "result": x.tobytes()}
    secrets |= {"f(x)": insider.polynomial, "reply": insider.reply}
    traffic = b"".join(heard.values())
    traffic_runs = runs(traffic)
    for name, secret in secrets.items():
        assert not shared_runs(traffic_runs, secret), name
        planted = secret[5 : 5 + RUN_BYTES]
        assert planted in shared_runs(runs(traffic[:999] + planted + traffic[999:2000]), secret)

    if scheme == "whole":  # slices share their frames with whatever else is due
        replies = {max(frame_lengths(heard[name, "to_master"])) for name in [*SHIPPED, INSIDER]}
        assert len(replies) == 1
        assert replies.pop() > a.nbytes / 3

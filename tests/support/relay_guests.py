"""Peers that the test plays itself, over real connections."""

import asyncio
import contextlib
import socket

from codedinv.protocol.version import RELEASE
from codedinv.protocol.wire.codec import allocate
from codedinv.protocol.wire.link import Dialer, Link
from codedinv.protocol.wire.messages import Hello
from codedinv.protocol.wire.transport import Address

LIMIT_S = 60


async def until(condition):
    async with asyncio.timeout(LIMIT_S):
        while not condition():
            await asyncio.sleep(0.005)


@contextlib.contextmanager
def unanswered_address():
    """A port that refuses connections, and that no other test can be given meanwhile."""
    with socket.socket() as sock:
        sock.bind(("127.0.0.1", 0))
        yield str(Address(*sock.getsockname()))


class Caller:
    """Keeps what it is sent, and answers nothing."""

    def __init__(self, dialer):
        self.dialer, self.delivered = dialer, []

    async def __aenter__(self):
        self.link = await self.dialer.connect(self, LIMIT_S)
        return self

    async def __aexit__(self, *_):
        self.link.close()

    async def knock(self):
        """One attempt, which raises the reason if it is turned away."""
        link = Link(self.dialer, self.dialer.address, self)
        await until(lambda: link.welcomed.done() or link.ended.done())
        if link.ended.done():
            raise link.ended.result()
        link.close()

    def admit(self, message, specs):
        return allocate(specs)

    def deliver(self, message):
        self.delivered.append(message)


class Guest(Caller):
    """Calls a member of a circle, as the member `own_id`."""

    def __init__(self, identity, member, job, own_id):
        hello = Hello("worker", RELEASE, f"{job}/{own_id}")
        super().__init__(Dialer(Address.parse(member.address), identity, hello, member.fingerprint))

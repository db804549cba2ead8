"""A closed connection frees its TLS buffers at once. Full collections are rare in a daemon."""

import asyncio
import weakref

import pytest

from codedinv.client.session import Session
from codedinv.protocol.keys.identity import Identity
from codedinv.protocol.version import RELEASE
from codedinv.protocol.wire.channel import Channel
from codedinv.protocol.wire.link import Dialer
from codedinv.protocol.wire.messages import Hello
from codedinv.protocol.wire.transport import Address


@pytest.fixture
def dialer(cluster, no_collections):
    identity = Identity.load(cluster.key, "client")
    return Dialer(Address.parse(cluster.address), identity, Hello("client", RELEASE, "release"))


class Owner:
    def __init__(self, context):
        self.channel = Channel(context, self, server_side=False)


def test_a_closed_channel_needs_no_collection(dialer):
    channel = weakref.ref((owner := Owner(dialer.tls_context)).channel)
    owner.channel.close()
    del owner
    assert channel() is None


async def test_a_closed_link_needs_no_collection(dialer):
    link = await dialer.connect(None, 60)
    channel = weakref.ref(link.channel)
    link.close()
    del link
    for _ in range(3):  # the loop still holds the link's last callbacks
        await asyncio.sleep(0)
    assert channel() is None


async def test_a_closed_session_needs_no_collection(dialer):
    session = Session(dialer.address, dialer.identity, 60)
    channel = weakref.ref((await session.connect(60)).channel)
    session.close()
    del session
    for _ in range(3):
        await asyncio.sleep(0)
    assert channel() is None

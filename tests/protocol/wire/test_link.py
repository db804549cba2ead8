"""Joining a master: clocks that are behind, silent name services, and restarts."""

import socket
import threading
from datetime import timedelta

import pytest

from codedinv import ClusterError
from codedinv.protocol.errors import RefusedError
from codedinv.protocol.keys import authority
from codedinv.protocol.keys.identity import Identity
from codedinv.protocol.wire import transport
from codedinv.protocol.wire.link import Dialer
from codedinv.protocol.wire.messages import Hello
from codedinv.protocol.wire.transport import Address

from support.daemons import wait_for_idle_workers


def dialer(daemons, address=None):
    identity = Identity.load(daemons.key("client", "client"), "client")
    return Dialer(Address.parse(address or daemons.address), identity, Hello("client", "", ""))


def issue_early(daemons, role, seconds):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(authority, "_CLOCK_SKEW", -timedelta(seconds=seconds))
        daemons.key(role, role)


@pytest.mark.parametrize(
    ("role", "clock"), [("master", "this machine's clock"), ("client", "the master's clock")]
)
async def test_a_key_that_is_not_yet_valid_is_no_refusal_and_names_the_clock(daemons, role, clock):
    issue_early(daemons, role, 3600)
    daemons.master()
    with pytest.raises(ClusterError, match=f"not yet valid by {clock}") as caught:
        await dialer(daemons).connect(None, 1.5)
    assert not isinstance(caught.value, RefusedError) and caught.value.cause != "unreachable"
    assert daemons.log("master").count("not yet valid") == (role == "client")


def test_a_worker_joins_once_its_key_has_become_valid(daemons):
    daemons.master()
    issue_early(daemons, "worker", 4)
    daemons.worker("worker")
    with daemons.client() as client:
        wait_for_idle_workers(client, 1)


async def test_a_silent_name_service_holds_up_nothing(daemons, monkeypatch):
    answer, lookups = threading.Event(), []

    def get_stuck(*_, flags, **__):
        if flags & socket.AI_NUMERICHOST:
            raise socket.gaierror
        lookups.append(threading.current_thread())
        answer.wait(60)
        raise socket.gaierror

    monkeypatch.setattr(socket, "getaddrinfo", get_stuck)
    monkeypatch.setattr(transport, "_RESOLVE_S", 0.05)
    stuck = dialer(daemons, "localhost:1")
    for _ in range(3):
        with pytest.raises(ClusterError, match="name service is silent"):
            await stuck.connect(None, 0.05)
    with pytest.raises(OSError, match="does not answer"):
        stuck.address.resolve()
    answer.set()
    assert len(lookups) <= 2 and all(thread.daemon for thread in lookups)


async def test_a_link_tells_a_restarted_master_from_the_same_one(daemons):
    async def instance():
        link = await dialer(daemons).connect(None, 60)
        link.close()
        return link.master_instance

    master = daemons.master()
    first = await instance()
    assert first == await instance()
    master.kill()
    master.wait()
    daemons.master()
    assert first != await instance()

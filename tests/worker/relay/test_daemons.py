"""The relay on real daemons. tests/chaos/test_relay.py strikes its links."""

import asyncio
import contextlib
import signal
from itertools import count

import numpy as np
import psutil
import pytest

import codedinv
from codedinv.clusters.local.keys import TemporaryKeys
from codedinv.clusters.local.launcher import Launcher
from codedinv.protocol.keys.authority import revoke_key
from codedinv.protocol.keys.identity import Identity
from codedinv.protocol.version import RELEASE
from codedinv.protocol.wire.link import Dialer
from codedinv.protocol.wire.messages import Circle, Hello
from codedinv.protocol.wire.transport import Address

from support.daemons import run_cli, wait_for_idle_workers
from support.relay_guests import Caller, Guest, unanswered_address, until

FREE_PORT = "tcp://127.0.0.1:0"
A = np.random.default_rng(0).standard_normal((1000, 1000))
PATIENCE = """
from codedinv.worker.relay import gathering, links
gathering._PATIENCE_S = links._HOPE_S = links._DIAL_S = 600
"""


class Site:
    def __init__(self, launcher):
        self.launcher, self.keys = launcher, TemporaryKeys(launcher.directory)
        _, self.address = launcher.start_master(self.keys.issue("master", "master"), FREE_PORT)
        self.client_key = self.keys.issue("client", "client")
        self.workers, self._numbers = [], count(1)

    def add(self, workers=1, **settings):
        for _ in range(workers):
            name = f"worker-{next(self._numbers)}"
            key = self.keys.issue(name, "worker")
            pid = self.launcher.start("worker", name, key=key, master=self.address, **settings)
            self.workers.append(psutil.Process(pid))
        wait_for_idle_workers(self.client, len(self.workers))

    def invert(self, stragglers, a=A):
        options = {"workers": len(self.workers), "stragglers": stragglers, "scheme": "split"}
        x, report = self.client.inv(a, full_output=True, **options)
        np.testing.assert_allclose(a @ x, np.eye(len(a)), atol=1e-7)
        assert not (report.rejected or report.wrong_pieces or report.refinements)
        return report

    def impersonate(self, name, listens_at):
        """A worker that the test plays."""
        identity = Identity.load(self.keys.issue(name, "worker"), "worker")
        hello = Hello("worker", RELEASE, name, memory=10**9, listens_at=listens_at)
        return Caller(Dialer(Address.parse(self.address), identity, hello))


@pytest.fixture
def site():
    with contextlib.closing(Launcher(12)) as launcher:
        started = Site(launcher)
        with codedinv.Client(started.address, started.client_key) as started.client:
            yield started


@pytest.fixture
def patient_links(tmp_path, monkeypatch):
    """On a few busy cores, 132 handshakes outlast the wait for a link, and the master steps in."""
    (tmp_path / "sitecustomize.py").write_text(PATIENCE)
    monkeypatch.syspath_prepend(tmp_path)


@pytest.mark.usefixtures("patient_links")
@pytest.mark.long
def test_twelve_workers_cost_the_master_three_matrices_and_little_more_with_two_frozen(site):
    site.add(12, listen=FREE_PORT)
    report = site.invert(2)
    assert report.relays == 12
    assert 2 * A.nbytes < report.bytes_to_workers <= 3 * A.nbytes
    wait_for_idle_workers(site.client, 12)
    for worker in site.workers[:2]:
        worker.suspend()
    report = site.invert(2)
    assert report.bytes_to_workers <= 4.5 * A.nbytes
    assert (len(report.used), report.fed_by_master) == (10, {})


def test_a_worker_that_does_not_listen_is_fed_beside_those_that_do(site):
    site.add(3, listen="0.0.0.0:0")
    site.add(1)
    report = site.invert(0, A[:520, :520] + 1j * A[-520:, -520:])
    assert (report.relays, len(report.used), report.fed_by_master) == (3, 4, {})


def test_workers_dial_the_advertised_address_and_do_without_if_it_is_wrong(site):
    with unanswered_address() as nowhere:
        site.add(2, listen=FREE_PORT)
        site.add(1, listen=FREE_PORT, advertise=nowhere)
        report = site.invert(0)
    assert len(report.used) == 3
    assert set(report.fed_by_master) == {"worker-1", "worker-2"}
    log = site.launcher.log_path("worker-1").read_text()
    assert "cannot reach another worker" in log and nowhere in log


async def test_revoking_a_key_ends_its_links_to_other_workers_in_mid_job(site):
    await asyncio.to_thread(site.add, 1, listen=FREE_PORT)
    async with contextlib.AsyncExitStack() as stack:
        nowhere, guests = stack.enter_context(unanswered_address()), []
        # These never answer, and do not hang up when they should.
        played = [site.impersonate(name, nowhere) for name in ("gone", "stays")]
        for worker in played:
            await stack.enter_async_context(worker)
        for compute_process in site.workers[0].children():  # so the job cannot end first
            compute_process.send_signal(signal.SIGSTOP)
        client = await stack.enter_async_context(
            codedinv.AsyncClient(site.address, site.client_key)
        )
        job = asyncio.ensure_future(client.inv(A, scheme="split", workers=3, stragglers=0))
        stack.callback(job.cancel)
        for worker in played:
            await until(lambda worker=worker: circles(worker))
            circle = circles(worker)[0]
            [real] = [member for member in circle.members if member.address != nowhere]
            guest = Guest(worker.dialer.identity, real, circle.job, circle.own_id)
            guests.append(await stack.enter_async_context(guest))
        revoke_key(site.launcher.directory, "gone")
        await until(guests[0].link.ended.done)
        with pytest.raises(codedinv.ClusterError, match="has not named it"):
            await guests[0].knock()
        assert not guests[1].link.ended.done()


def circles(worker):
    return [message for message in worker.delivered if isinstance(message, Circle)]


@pytest.mark.parametrize(
    ("flags", "status", "message"),
    [
        (["--advertise", "node1"], 2, "--advertise needs --listen"),
        (["--listen", "no such thing"], 2, "is not an address"),
        (["--listen", "0", "--advertise", "node1:0"], 2, "cannot be dialed"),
        (["--listen", "MASTER"], 4, "already in use"),
    ],
)
def test_a_bad_address_is_explained(cluster, flags, status, message):
    flags = [cluster.address if flag == "MASTER" else flag for flag in flags]
    key = cluster.key.with_name("worker-1.pem")
    result = run_cli("worker", "--master", cluster.address, "--key", key, *flags)
    assert result.returncode == status
    assert message in result.stderr and "Traceback" not in result.stderr

"""What runs inside a Dask worker: it makes a key, and keeps a worker daemon beside itself."""

import asyncio
import time
from dataclasses import dataclass, field

import psutil
from cryptography import x509
from cryptography.hazmat.primitives.serialization import Encoding, PublicFormat
from distributed import Worker, WorkerPlugin

from codedinv.clusters.dask.routes import host_towards
from codedinv.clusters.local.launcher import Launcher
from codedinv.protocol.host.resources import host_id, memory_group
from codedinv.protocol.keys.authority import new_rsa_key, write_secret
from codedinv.protocol.keys.identity import key_file_bytes
from codedinv.protocol.wire.transport import Address

_WATCH_S = 0.5


@dataclass(frozen=True)
class MemoryLeft:
    """What the master leaves to the workers that share its memory."""

    size: int
    place: tuple[str, str] = field(default_factory=lambda: (host_id(), memory_group()))

    def here(self) -> int:
        """0 on another host, or under another limit."""
        return self.size if self.place == (host_id(), memory_group()) else 0


@dataclass(frozen=True)
class Invitation:
    """All that travels to a Dask worker. It is of no use without that worker's private key."""

    master: str
    certificate: bytes
    authority: bytes
    door_token: bytes = field(repr=False)
    abandon_after_s: float
    memory_left: MemoryLeft


class Sidecar(WorkerPlugin):
    """A plugin, so that Dask tears it down with its worker. The launcher covers a sudden death."""

    def __init__(self, name: str) -> None:
        self.name = name
        self.key = new_rsa_key()
        self._launcher: Launcher | None = None
        self._watcher: asyncio.Task[None] | None = None
        self._removed = False

    @property
    def started(self) -> bool:
        return self._watcher is not None

    async def start(self, worker: Worker, invitation: Invitation) -> None:
        launcher = self._launcher = Launcher(workers=1)
        try:
            threads = worker.state.nthreads
            daemon = await asyncio.to_thread(self._launch, launcher, invitation, threads)
        except BaseException:
            await asyncio.to_thread(launcher.close)
            raise
        if not self._removed:
            watch = self._watch(worker, launcher, daemon, invitation.abandon_after_s)
            self._watcher = asyncio.create_task(watch)

    async def teardown(self, worker: Worker) -> None:
        self._removed = True
        if self._launcher:
            await asyncio.to_thread(self._launcher.close)

    def _launch(self, launcher: Launcher, invitation: Invitation, threads: int) -> psutil.Process:
        own, authority = map(
            x509.load_der_x509_certificate, (invitation.certificate, invitation.authority)
        )
        key, health = launcher.directory / "worker.pem", launcher.directory / "health"
        write_secret(key, key_file_bytes(self.key, own, authority, invitation.door_token))
        settings = {"master": invitation.master, "threads": threads, "health_file": health}
        settings["host_memory"] = invitation.memory_left.here()
        settings["listen"] = _relay_address(invitation.master)
        return psutil.Process(launcher.start("worker", "worker", key=key, **settings))

    async def _watch(
        self, worker: Worker, launcher: Launcher, daemon: psutil.Process, patience_s: float
    ) -> None:
        """Leave once the daemon is dead or has no master. A live cluster then starts another."""
        connected_at = time.monotonic()
        while daemon.is_running() and time.monotonic() - connected_at < patience_s:
            await asyncio.sleep(_WATCH_S)
            if (launcher.directory / "health").exists():
                connected_at = time.monotonic()
        if not self._removed:
            await worker.plugin_remove(self.name)


def _relay_address(master: str) -> Address | None:
    """A free port of the interface that leads to the master, and so most likely to the others."""
    try:
        return Address(host_towards(Address.parse(master)), 0)
    except OSError:
        return None


async def offer_key(cluster: str, dask_worker: Worker) -> bytes | None:
    """The public half of a new key, or None if this cluster has a daemon here already."""
    present = dask_worker.plugins.get(cluster)
    if isinstance(present, Sidecar) and present.started:
        return None
    sidecar = await asyncio.to_thread(Sidecar, cluster)
    await dask_worker.plugin_add(sidecar, cluster, catch_errors=False)
    return sidecar.key.public_key().public_bytes(Encoding.DER, PublicFormat.SubjectPublicKeyInfo)


async def start_daemon(cluster: str, invitation: Invitation, dask_worker: Worker) -> None:
    sidecar = dask_worker.plugins[cluster]
    assert isinstance(sidecar, Sidecar)
    await sidecar.start(dask_worker, invitation)


async def stop_daemon(cluster: str, dask_worker: Worker) -> None:
    if cluster in dask_worker.plugins:
        await dask_worker.plugin_remove(cluster)

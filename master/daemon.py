"""The master daemon: an asyncio shell that feeds the scheduler and carries out its actions."""

import asyncio
import logging
import signal
import time
from dataclasses import dataclass, field
from pathlib import Path
from random import SystemRandom
from typing import TYPE_CHECKING

from threadpoolctl import threadpool_limits

from codedinv.master.actions import Compute, Peer
from codedinv.master.jobs.scheduler import Limits, Scheduler
from codedinv.master.network.gateway import Gateway
from codedinv.master.storage import checked_spool
from codedinv.master.threads import JobThreads
from codedinv.protocol.errors import InputError
from codedinv.protocol.host.allocator import release_buffers, reuse_buffers
from codedinv.protocol.host.health import HealthFile
from codedinv.protocol.host.logs import log
from codedinv.protocol.host.resources import memory_for_jobs
from codedinv.protocol.keys.authority import REVOKED_FILE, read_revoked
from codedinv.protocol.keys.identity import Identity
from codedinv.protocol.wire.messages import STOPPING, Refused
from codedinv.protocol.wire.transport import DEFAULT_PORT, HEARTBEAT_S, Address

if TYPE_CHECKING:
    from codedinv.master.network.metrics import MetricsServer

_TICKS_PER_BEAT = 5


@dataclass(frozen=True)
class MasterSettings:
    key: str
    bind: str = f"tcp://127.0.0.1:{DEFAULT_PORT}"
    revoked: str | None = None
    """By default the file of that name beside the key."""
    max_matrix_bytes: int | None = None
    memory: int = field(default_factory=memory_for_jobs)
    spool: str | None = None
    max_jobs: int = Limits.jobs
    max_connections: int = 1024
    worker_wait: float = Limits.worker_wait_s
    health_file: str | None = None
    metrics: str | None = None


def run_master(settings: MasterSettings) -> None:
    reuse_buffers()
    # The master's products are thin, so BLAS threads would only spin and take cores from TLS.
    with threadpool_limits(1):
        asyncio.run(MasterDaemon(settings).run())


class MasterDaemon:
    def __init__(self, settings: MasterSettings) -> None:
        self._settings = settings
        self._identity = Identity.load(settings.key, "master")
        self._address = Address.parse(settings.bind)
        self._health = HealthFile(settings.health_file)
        self._revoked_file = Path(settings.revoked or self._identity.path.with_name(REVOKED_FILE))
        self._revoked_file_is_sound = True
        spool = checked_spool(Path(settings.spool)) if settings.spool else None
        limits = Limits(
            settings.max_matrix_bytes,
            settings.max_jobs,
            settings.worker_wait,
            settings.memory,
            spool,
        )
        self._scheduler = Scheduler(limits, SystemRandom(), self._traffic)
        self._threads = JobThreads(self._hand_back)
        self._turn_pending = False
        self._metrics: MetricsServer | None = None

    async def run(self) -> None:
        self._loop = asyncio.get_running_loop()
        stop = asyncio.Event()
        for number in (signal.SIGINT, signal.SIGTERM):
            self._loop.add_signal_handler(number, stop.set)
        revoked = read_revoked(self._revoked_file)
        connections_max = self._settings.max_connections
        self._gateway = Gateway(
            self._identity, self._address, connections_max, self._scheduler, self._request_turn
        )
        self._gateway.revoked = revoked
        self._gateway.on_traffic = self._scheduler.count_traffic
        expires = f"{self._identity.credentials.expires:%Y-%m-%d}"
        try:
            self._tick(0)
            self._threads.start()
            self._serve_metrics()
            log("listening", address=self._gateway.listener.address, key_expires=expires)
            await stop.wait()
            self._scheduler.shut_down(time.monotonic())
            log("stopped")
        finally:
            self._timer.cancel()
            self._health.remove()
            self._gateway.close(Refused(STOPPING, final=False))
            self._threads.close()
            if self._metrics:
                self._metrics.close()

    def _serve_metrics(self) -> None:
        if self._settings.metrics:
            from codedinv.master.network.metrics import MetricsServer  # it needs an extra

            status = self._scheduler.status(time.monotonic())
            self._metrics = MetricsServer(self._settings.metrics, status)

    def _traffic(self) -> tuple[int, int]:
        return self._gateway.bytes_to_workers, self._gateway.bytes_from_workers

    def _tick(self, count: int) -> None:
        self._timer = self._loop.call_later(HEARTBEAT_S / _TICKS_PER_BEAT, self._tick, count + 1)
        if count % _TICKS_PER_BEAT == 0:
            self._reload_revoked()
            self._gateway.beat()
            self._health.refresh(str(self._gateway.listener.address))
            self._scheduler.pool.sweep()
            if self._scheduler.idle:
                release_buffers()
            if self._metrics:
                self._metrics.status = self._scheduler.status(time.monotonic())
        self._scheduler.pool.drop_pages()
        self._request_turn()

    def _reload_revoked(self) -> None:
        try:
            self._gateway.revoked = read_revoked(self._revoked_file)
            self._revoked_file_is_sound = True
        except InputError as error:
            if self._revoked_file_is_sound:
                log("keeping the last list of revoked keys", logging.ERROR, reason=error)
            self._revoked_file_is_sound = False

    def _request_turn(self) -> None:
        if not self._turn_pending:
            self._turn_pending = True
            self._loop.call_soon(self._turn)

    def _turn(self) -> None:
        self._turn_pending = False
        peers: dict[Peer, None] = {}
        for action in self._scheduler.take_actions(time.monotonic()):
            if isinstance(action, Compute):
                self._threads.submit(action)
            else:
                self._gateway.perform(action)
                peers[action.peer] = None
        for peer in peers:
            self._gateway.flush(peer)

    def _hand_back(self, action: Compute, value: object) -> None:
        self._loop.call_soon_threadsafe(self._on_computed, action, value)

    def _on_computed(self, action: Compute, value: object) -> None:
        self._scheduler.computed(action, value, time.monotonic())
        self._request_turn()

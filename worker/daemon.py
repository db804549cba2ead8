"""The worker daemon: it stays connected to the master and hands tasks to compute processes."""

import asyncio
import contextlib
import logging
import secrets
import signal
from dataclasses import dataclass, replace

import psutil

from codedinv.protocol.errors import ClusterError, InputError, RefusedError
from codedinv.protocol.host.allocator import release_buffers, reuse_buffers
from codedinv.protocol.host.health import HealthFile
from codedinv.protocol.host.logs import log
from codedinv.protocol.host.resources import host_id, memory_bytes, memory_group, usable_cores
from codedinv.protocol.keys.identity import Identity
from codedinv.protocol.version import RELEASE
from codedinv.protocol.wire.channel import Admission, Receiver
from codedinv.protocol.wire.codec import ProtocolError, Specs
from codedinv.protocol.wire.link import Dialer, Link
from codedinv.protocol.wire.messages import (
    Cancel,
    Draining,
    EndJob,
    Hello,
    Message,
    Operand,
    Step,
    Task,
)
from codedinv.protocol.wire.transport import DEFAULT_RELAY_PORT, Address
from codedinv.worker.compute.executor import Executor
from codedinv.worker.compute.job_process import ProcessOwner
from codedinv.worker.compute.process import ComputeProcess
from codedinv.worker.relay.contract import TICK_S
from codedinv.worker.relay.links import Exchange
from codedinv.worker.relay.stations import Stations

_LOG_UNREACHABLE_EVERY_S = 10.0
_HEALTH_EVERY_S = 1.0


@dataclass(frozen=True)
class WorkerSettings:
    key: str
    master: str
    threads: int = 0
    """0 shares the host's cores equally among the workers on it."""
    drain_seconds: float = 5.0
    health_file: str | None = None
    memory: int = 0
    """0 shares what the host or container allows among the workers in it."""
    host_memory: int = 0
    """What the workers on this host share in that case. 0 is all of its memory."""
    listen: str | None = None
    advertise: str | None = None


def run_worker(settings: WorkerSettings) -> None:
    reuse_buffers()
    asyncio.run(WorkerDaemon(settings).run())


class WorkerDaemon:
    def __init__(self, settings: WorkerSettings) -> None:
        self._settings = settings
        self._identity = Identity.load(settings.key, "worker")
        self._memory_bytes = settings.memory or memory_bytes()
        shared = 0 if settings.memory else settings.host_memory or psutil.virtual_memory().total
        memory = (self._memory_bytes, shared, memory_group())
        hello = Hello("worker", RELEASE, secrets.token_hex(8), host_id(), usable_cores(), *memory)
        self._dialer = Dialer(Address.parse(settings.master), self._identity, hello)
        self._dialer.on_welcome = self._adopt
        self._listen_address = _listen_address(settings)
        self._exchange: Exchange | None = None
        self._stations: Stations | None = None
        self._health = HealthFile(settings.health_file)
        self._link: Link | None = None
        self._draining = False

    async def run(self) -> None:
        loop = asyncio.get_running_loop()
        self._executor = Executor(
            self._start_process, self.report, loop.call_later, self._memory_bytes
        )
        self._intake: Receiver = _Unsealing(self._identity, self._executor)
        try:
            if self._listen_address:
                self._start_relaying(self._listen_address)
            self._serving = asyncio.ensure_future(self._serve())
            loop.add_signal_handler(signal.SIGTERM, self._drain)
            loop.add_signal_handler(signal.SIGINT, self._serving.cancel)
            with contextlib.suppress(asyncio.CancelledError):
                await self._serving
            log("stopped")
        finally:
            self._executor.close()
            if self._exchange:
                self._relay_timer.cancel()
                self._exchange.listener.close()
            self._health.remove()

    def report(self, message: Message) -> None:
        """Send the master what the compute process has to say."""
        if self._link:
            self._link.send(message, getattr(message, "job", None))

    def admit(self, message: Message, specs: Specs) -> Admission:
        return self._intake.admit(message, specs)

    def deliver(self, message: Message) -> None:
        if isinstance(message, Cancel | EndJob) and self._link:
            self._link.abort(message.job)
        self._intake.deliver(message)

    def _start_relaying(self, address: Address) -> None:
        exchange = Exchange(self._identity, address)
        self._intake = self._stations = Stations(exchange.links_for, self._intake, self.report)
        self._exchange, bound = exchange, exchange.listener.address
        self._relay_tick(exchange, self._stations)
        advertise = self._settings.advertise
        advertised = Address.parse(advertise, bound.port) if advertise else bound
        self._dialer.hello = replace(self._dialer.hello, listens_at=str(advertised))
        log("listening", address=bound, advertised=advertised)

    def _relay_tick(self, exchange: Exchange, stations: Stations) -> None:
        loop = asyncio.get_running_loop()
        self._relay_timer = loop.call_later(TICK_S, self._relay_tick, exchange, stations)
        exchange.beat()
        stations.tick()

    def _on_disconnected(self) -> None:
        self._executor.on_disconnected()
        if self._stations:
            self._stations.on_disconnected()

    def _start_process(self, one_thread: bool, owner: ProcessOwner) -> ComputeProcess:
        return ComputeProcess(1 if one_thread else self._settings.threads, owner)

    async def _serve(self) -> None:
        while not self._draining:
            try:
                link = await self._dialer.connect(self, _LOG_UNREACHABLE_EVERY_S)
            except RefusedError:
                raise
            except ClusterError as error:
                log("waiting for the master", logging.WARNING, reason=error)
                continue
            try:
                await self._stay_connected(link)
            finally:
                link.close()
                self._link = None
                self._on_disconnected()
                self._health.remove()

    def _adopt(self, link: Link) -> None:
        """A waiting job's task comes right behind the welcome, and its answer needs the link."""
        if self._link:  # it ended before `connect` could return it
            self._on_disconnected()
        self._link = link
        self._executor.on_connected()

    async def _stay_connected(self, link: Link) -> None:
        log("connected", master=self._dialer.address, name=link.welcomed.result())
        while not link.ended.done():
            self._health.refresh(link.welcomed.result())
            await asyncio.wait([link.ended], timeout=_HEALTH_EVERY_S)
            if not self._executor.jobs:
                release_buffers()
                if link.channel.worn:
                    link.close(ClusterError("renewing the connection's keys"))
        cause = link.ended.result()
        if isinstance(cause, RefusedError):
            raise cause
        if not self._draining:
            log("disconnected", logging.WARNING, reason=cause)

    def _drain(self) -> None:
        """Finish the tasks in hand, after which the master hangs up. A second signal stops now."""
        if self._draining or self._link is None:
            self._serving.cancel()
            return
        log("draining")
        self._draining = True
        self._link.send(Draining())
        asyncio.get_running_loop().call_later(self._settings.drain_seconds, self._serving.cancel)


class _Unsealing:
    """The executor, behind the one step that needs the worker's private key."""

    def __init__(self, identity: Identity, executor: Executor) -> None:
        self._identity, self._executor = identity, executor

    def admit(self, message: Message, specs: Specs) -> Admission:
        if isinstance(message, Operand | Step) and message.secret:
            message = replace(message, secret=self._identity.unseal(message.secret))
        if not isinstance(message, Operand | Task | Step):
            raise ProtocolError(f"a worker takes no {type(message).__name__}")
        return self._executor.admit(message, specs)

    def deliver(self, message: Message) -> None:
        self._executor.deliver(message)


def _listen_address(settings: WorkerSettings) -> Address | None:
    if not settings.listen:
        if settings.advertise:
            raise InputError("--advertise needs --listen")
        return None
    if settings.advertise:
        Address.advertised(settings.advertise)
    return Address.parse(settings.listen, DEFAULT_RELAY_PORT)

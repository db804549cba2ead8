"""The cluster under test: a master, workers that each sit behind a proxy, and a client."""

import asyncio
import contextlib
import json
import os
import signal
import subprocess
import sys
import time
from collections.abc import Awaitable, Callable, Collection, Sequence
from functools import cache, partial
from typing import Self

import psutil

from codedinv.chaos.inject import signals
from codedinv.chaos.inject.lies import Orders
from codedinv.chaos.inject.proxy import Proxy
from codedinv.chaos.inject.toxics import Direction
from codedinv.client.clients import AsyncClient
from codedinv.clusters.local.keys import TemporaryKeys
from codedinv.clusters.local.launcher import Launcher
from codedinv.clusters.local.memory import divide_memory
from codedinv.protocol.errors import ClusterError
from codedinv.protocol.wire.transport import Address

_LIAR_EXIT_S = 2.0
_NO_PORT_YET = "tcp://127.0.0.1:0"
_TRACEBACK = "Traceback (most recent call last)"


class Rig:
    """Workers named in `liars` take orders to lie; the others are the shipped daemon.

    With `relay` each worker listens, behind a second proxy whose address it advertises.
    """

    def __init__(
        self, workers: Sequence[str], liars: Collection[str] = (), *, relay: bool = False
    ) -> None:
        self.workers = workers
        self.processes: dict[str, psutil.Process] = {}
        """The daemons that should be running, by name."""
        self.proxies: dict[str, Proxy] = {}
        self.relay_proxies: dict[str, Proxy] = {}
        self._relay = relay
        self.checkpoint: Callable[[str, Direction], Awaitable[None]] | None = None
        self._liars: dict[str, subprocess.Popen[bytes] | None] = dict.fromkeys(liars)
        self._address = _NO_PORT_YET
        self._master_memory, self._worker_memory = divide_memory(len(workers), spools=False)
        self._log_bytes_read: dict[str, int] = {}

    async def __aenter__(self) -> Self:
        async with contextlib.AsyncExitStack() as stack:
            self._launcher = Launcher(len(self.workers))
            stack.callback(self._launcher.close)
            stack.callback(self._stop_liars)
            keys = TemporaryKeys(self._launcher.directory)
            self._keys = {name: keys.issue(name, "worker") for name in self.workers}
            self._keys["master"] = keys.issue("master", "master")
            await self.start("master")
            self._environment = self.processes["master"].environ()
            for name in self.workers:
                proxy = Proxy(self._address, partial(self._at_checkpoint, name))
                self.proxies[name] = await stack.enter_async_context(proxy)
                if self._relay:
                    self.relay_proxies[name] = await stack.enter_async_context(Proxy(_NO_PORT_YET))
                await self.start(name)
            self._client_key = cache(lambda name: keys.issue(name, "client"))
            self.client = await stack.enter_async_context(self.client_of("client"))
            await self.settle()
            self._cleanup = stack.pop_all()
        return self

    async def __aexit__(self, *_: object) -> None:
        await self._cleanup.aclose()

    def client_of(self, name: str) -> AsyncClient:
        return AsyncClient(self._address, self._client_key(name))

    def orders(self, liar: str) -> Orders:
        return Orders(self._keys[liar])

    async def start(self, name: str) -> None:
        launcher, key = self._launcher, self._keys[name]
        if name == "master":
            pid, self._address = await asyncio.to_thread(
                launcher.start_master, key, self._address, memory=self._master_memory
            )
        elif name in self._liars:
            pid = self._start_liar(name)
        else:
            settings = self._settings_of(name)
            pid = await asyncio.to_thread(launcher.start, "worker", name, key=key, **settings)
        self.processes[name] = psutil.Process(pid)
        if proxy := self.relay_proxies.get(name):
            proxy.target = await self._listening_address(name)

    async def kill(self, name: str) -> int:
        process = self.processes.pop(name)
        if proxy := self.relay_proxies.get(name):
            proxy.target = Address.parse(_NO_PORT_YET)  # its port may go to another program
        await signals.kill(process)
        if liar := self._liars.get(name):
            liar.wait()
        return process.pid

    async def disconnect(self, worker: str) -> None:
        """Cut its connection and wait until the master knows, so that its name is free again."""
        with self.proxies[worker].severed():
            await self.catch_up()
            await self._until_none(
                lambda states: [worker] if states.get(worker, "lost") != "lost" else [],
                "the master never noticed the loss of",
            )

    async def settle(self) -> None:
        """Wait until every worker is back, by its own efforts, and idle."""

        def missing(states: dict[str, str]) -> list[str]:
            for name, process in self.processes.items():
                if not signals.is_alive(process):
                    raise ClusterError(f"{name} exited by itself: {self._last_log_line(name)}")
            return [name for name in self.workers if states.get(name) != "idle"]

        await self._until_none(missing, "with no fault in force, these are not back and idle:")

    async def catch_up(self) -> None:
        """Wait until the master has read what the proxies passed on, and told us its progress."""
        # The master may answer one request before it reads a worker's connection, but not two.
        for _ in range(2):
            await self._worker_states()

    def new_tracebacks(self) -> list[str]:
        """The first uncaught error that each daemon has logged since the last call."""
        found = []
        for name in self._keys:
            with self._launcher.log_path(name).open("rb") as log:
                log.seek(self._log_bytes_read.get(name, 0))
                text = log.read().decode(errors="replace")
                self._log_bytes_read[name] = log.tell()
            lines = [line for line in text.splitlines() if _is_uncaught_error(line)]
            if lines:  # a daemon in trouble can log the same error twice a second
                more = f", and {len(lines) - 1} more" if lines[1:] else ""
                found.append(f"{name} logged {lines[0]}{more}")
        return found

    def _settings_of(self, worker: str) -> dict[str, object]:
        settings = {"master": self.proxies[worker].address, "memory": self._worker_memory}
        if proxy := self.relay_proxies.get(worker):
            settings |= {"listen": _NO_PORT_YET, "advertise": proxy.address}
        return settings

    async def _listening_address(self, worker: str) -> Address:
        """It picks its own port, since one picked here could be taken before it starts."""
        deadline = time.monotonic() + signals.PATIENCE_S
        with contextlib.suppress(psutil.Error):
            while signals.is_alive(self.processes[worker]) and time.monotonic() < deadline:
                for connection in self.processes[worker].net_connections("tcp4"):
                    if connection.status == psutil.CONN_LISTEN:
                        return Address(*connection.laddr)
                await asyncio.sleep(signals.POLL_S)
        raise ClusterError(f"{worker} does not listen: {self._last_log_line(worker)}")

    async def _worker_states(self) -> dict[str, str]:
        """As the master sees them; none while there is no master."""
        with contextlib.suppress(ClusterError):
            return {w["name"]: w["state"] for w in (await self.client.status())["workers"]}
        return {}

    async def _at_checkpoint(self, worker: str, direction: Direction) -> None:
        if self.checkpoint:
            await self.checkpoint(worker, direction)

    async def _until_none(
        self, offenders: Callable[[dict[str, str]], list[str]], failure: str
    ) -> None:
        deadline = time.monotonic() + signals.PATIENCE_S
        while names := offenders(await self._worker_states()):
            if time.monotonic() > deadline:
                raise ClusterError(f"{failure} {', '.join(names)}")
            await asyncio.sleep(signals.POLL_S)

    def _last_log_line(self, name: str) -> str:
        lines = self._launcher.log_path(name).read_text(errors="replace").splitlines()
        return lines[-1] if lines else "it logged nothing"

    def _start_liar(self, name: str) -> int:
        arguments = [str(self._keys[name]), json.dumps(self._settings_of(name)), str(os.getpid())]
        with self._launcher.log_path(name).open("ab") as log:
            liar = self._liars[name] = subprocess.Popen(
                [sys.executable, "-P", "-m", "codedinv.chaos.inject.liar", *arguments],
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                env=self._environment,
                start_new_session=True,
            )
        return liar.pid

    def _stop_liars(self) -> None:
        # SIGINT first, so that a liar reaps its compute process and leaves no zombie behind.
        liars = [liar for liar in self._liars.values() if liar]
        for liar in liars:
            liar.send_signal(signal.SIGINT)
        for liar in liars:
            with contextlib.suppress(subprocess.TimeoutExpired):
                liar.wait(_LIAR_EXIT_S)
            liar.kill()
            liar.wait()


def _is_uncaught_error(line: str) -> bool:
    return _TRACEBACK in line or " internal error " in line

"""The workers that the master has, and has had."""

import math
from collections import Counter, deque
from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import chain, count
from typing import TypeAlias

from codedinv.master.actions import Peer
from codedinv.protocol.host.resources import less_program
from codedinv.protocol.wire.messages import Hello

QUIET_AFTER_S = 3.0
"""Six missed heartbeats. A quiet worker keeps its task, but the master stops counting on it."""

_LOST_REMEMBERED = 256

ProcessId: TypeAlias = tuple[str, str]
"""A key's name and a daemon's random token: the same across that daemon's reconnections."""


@dataclass(eq=False)
class Worker:
    peer: Peer
    name: str
    process: ProcessId
    hello: Hello
    seal: Callable[[bytes], bytes]
    last_heard: float
    key_expires: str = ""
    connected: bool = True
    draining: bool = False
    outcomes: Counter[str] = field(default_factory=Counter)
    cancelled: deque[int] = field(default_factory=lambda: deque(maxlen=4096))
    """Tasks whose answer may still be on its way, and is no offence."""
    last_had_jobs: dict[int, float] = field(default_factory=dict)
    """For a number of jobs, when it last had that many."""

    def responsive(self, now: float) -> bool:
        return self.connected and now - self.last_heard < QUIET_AFTER_S

    def available(self, now: float) -> bool:
        return self.responsive(now) and not self.draining


class Roster:
    def __init__(self) -> None:
        self.connected: dict[Peer, Worker] = {}
        self.known: dict[str, Worker] = {}
        self.per_host: Counter[str] = Counter()
        self.last_growth = 0.0
        self.draining: set[Worker] = set()
        self.changed_at = 0.0
        self.version = 0
        """Changes when a worker joins, leaves or starts to drain."""
        self._per_group: Counter[tuple[str, str]] = Counter()
        self._memory: dict[Worker, int] = {}
        self._available: list[Worker] = []
        self._available_until = -math.inf

    def join(
        self, peer: Peer, key_name: str, hello: Hello, seal: Callable[[bytes], bytes], now: float
    ) -> Worker:
        """Workers that share a key are NAME, NAME#2 and so on. Reconnecting keeps the name."""
        process = (key_name, hello.instance)
        taken = {worker.name for worker in self.connected.values()}
        names = chain(
            (name for name, known in self.known.items() if known.process == process),
            (key_name if n == 1 else f"{key_name}#{n}" for n in count(1)),
        )
        name = next(name for name in names if name not in taken)
        worker = Worker(peer, name, process, hello, seal, now)
        if earlier := self.known.pop(worker.name, None):
            worker.outcomes = earlier.outcomes
        else:
            self.last_growth = now
        self.connected[peer] = self.known[worker.name] = worker
        self.per_host[hello.host] += 1
        self._per_group[hello.host, hello.memory_group] += 1
        self._note_change(now)
        return worker

    def leave(self, peer: Peer, now: float) -> Worker:
        worker = self.connected.pop(peer)
        worker.connected = False
        self.draining.discard(worker)
        self.per_host -= Counter([worker.hello.host])
        self._per_group -= Counter([(worker.hello.host, worker.hello.memory_group)])
        lost = [name for name, known in self.known.items() if not known.connected]
        for name in lost[:-_LOST_REMEMBERED]:
            del self.known[name]
        self._note_change(now)
        return worker

    def drain(self, worker: Worker, now: float) -> None:
        worker.draining = True
        self.draining.add(worker)
        self._note_change(now)

    def hear(self, worker: Worker, now: float) -> None:
        if not worker.responsive(now):
            self._available_until = -math.inf
        worker.last_heard = now

    def available(self, now: float) -> list[Worker]:
        """The same list until it may have changed, so callers must not alter it."""
        if now >= self._available_until:
            self._available = [w for w in self.connected.values() if w.available(now)]
            earliest = min((worker.last_heard for worker in self._available), default=now)
            self._available_until = earliest + QUIET_AFTER_S
        return self._available

    def cores_of(self, worker: Worker) -> float:
        return max(1, worker.hello.cores) / max(1, self.per_host[worker.hello.host])

    def memory_of(self, worker: Worker) -> int:
        if worker not in self._memory:
            self._memory[worker] = self._part_of_memory(worker.hello)
        return self._memory[worker]

    def describe_missing(self, now: float) -> str:
        workers = sorted(self.known.items())
        missing = [name for name, w in workers if not (w.available(now) or w.draining)]
        stopped = [name for name, w in workers if w.draining]
        notes = [f"lost or silent workers: {', '.join(missing)}"] if missing else []
        notes += [f"asked to stop: {', '.join(stopped)}"] if stopped else []
        if notes:
            return "; ".join(notes)
        return "no worker was lost" if self.known else "no worker has connected"

    def _part_of_memory(self, hello: Hello) -> int:
        if not hello.host_memory:
            return hello.memory
        in_group = self._per_group[hello.host, hello.memory_group]
        of_host = hello.host_memory // max(1, self.per_host[hello.host])
        return less_program(min(of_host, hello.memory // max(1, in_group)))

    def _note_change(self, now: float) -> None:
        self.version, self.changed_at = self.version + 1, now
        self._memory.clear()
        self._available_until = -math.inf

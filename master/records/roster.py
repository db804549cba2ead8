"""The workers that the master has, and has had."""

from collections import Counter, deque
from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import count

from codedinv.master.actions import Peer
from codedinv.protocol.wire.messages import Hello

QUIET_AFTER_S = 3.0
"""Six missed heartbeats. A quiet worker keeps its task, but the master stops counting on it."""

_LOST_REMEMBERED = 256


@dataclass(eq=False)
class Worker:
    peer: Peer
    name: str
    hello: Hello
    seal: Callable[[bytes], bytes]
    last_heard: float
    key_expires: str = ""
    connected: bool = True
    draining: bool = False
    outcomes: Counter[str] = field(default_factory=Counter)
    cancelled: deque[int] = field(default_factory=lambda: deque(maxlen=4096))
    """Tasks whose answer may still be on its way, and is no offence."""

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

    def join(
        self, peer: Peer, key_name: str, hello: Hello, seal: Callable[[bytes], bytes], now: float
    ) -> Worker:
        """Workers that share a key are told apart as NAME, NAME#2 and so on."""
        taken = {worker.name for worker in self.connected.values()}
        names = (key_name if n == 1 else f"{key_name}#{n}" for n in count(1))
        worker = Worker(peer, next(name for name in names if name not in taken), hello, seal, now)
        if earlier := self.known.pop(worker.name, None):
            worker.outcomes = earlier.outcomes
        else:
            self.last_growth = now
        self.connected[peer] = self.known[worker.name] = worker
        self.per_host[hello.host] += 1
        return worker

    def leave(self, peer: Peer) -> Worker:
        worker = self.connected.pop(peer)
        worker.connected = False
        self.per_host -= Counter([worker.hello.host])
        lost = [name for name, known in self.known.items() if not known.connected]
        for name in lost[:-_LOST_REMEMBERED]:
            del self.known[name]
        return worker

    def available(self, now: float) -> list[Worker]:
        return [worker for worker in self.connected.values() if worker.available(now)]

    def describe_missing(self, now: float) -> str:
        missing = [name for name, worker in self.known.items() if not worker.available(now)]
        if missing:
            return f"lost or silent workers: {', '.join(sorted(missing))}"
        return "no worker was lost" if self.known else "no worker has connected"

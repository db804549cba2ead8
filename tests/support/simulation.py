"""The real scheduler, plans, executor and solvers, on a simulated clock and network."""

import heapq
from collections import deque
from dataclasses import replace
from functools import partial
from itertools import count, islice
from random import Random

import numpy as np

from codedinv.client.factorization import _Questions
from codedinv.client.request import Factored, Request
from codedinv.client.session import error_of
from codedinv.client.transfers import bands, joined_tiles
from codedinv.master import actions
from codedinv.master.jobs.scheduler import Limits, Scheduler
from codedinv.protocol.wire import messages
from codedinv.protocol.wire.codec import allocate, decode_header, encode_header, raw_bytes, specs_of
from codedinv.protocol.wire.matrices import json_from_array, value_dtype
from codedinv.protocol.wire.tiles import UNREDUCED_TILES_MAX, Region, regions, regions_by_columns
from codedinv.worker.compute.executor import Executor
from codedinv.worker.compute.holdings import Holdings
from codedinv.worker.compute.job_process import Death

BEAT_S = 0.5
TASK_S = 0.2
CHECKPOINT_S = 0.02


class Pipe:
    """One direction of a connection: bulk messages go in order, and the others overtake them."""

    def __init__(self, world, deliver):
        self.world, self.deliver = world, deliver
        self.control, self.bulk = deque(), deque()
        self.blocked = self.moving = False

    def send(self, message, tag=None):
        copy, _ = decode_header(encode_header(message, specs_of(message)))
        copy.arrays.update({name: array.copy("K") for name, array in message.arrays.items()})
        (self.bulk if message.arrays else self.control).append((tag, copy))
        self.move()

    def abort(self, tag):
        self.bulk = deque(item for item in self.bulk if item[0] != tag)

    def move(self):
        if not self.moving and (self.control or self.bulk):
            self.moving = True
            self.world.after(self.world.random.uniform(0.001, 0.01), self.arrive)

    def arrive(self):
        self.moving = False
        if not self.blocked and (self.control or self.bulk):
            self.deliver((self.control or self.bulk).popleft()[1])
            self.move()


class Peer:
    def __init__(self, world):
        self.world, self.peer = world, None

    def open(self):
        self.peer = peer = next(self.world.peer_ids)
        self.up = Pipe(self.world, lambda message: self.world.receive(peer, message))
        self.down = Pipe(self.world, lambda message: self.peer == peer and self.receive(message))
        self.world.peers[peer] = self

    def disconnect(self):
        if self.world.peers.pop(self.peer, None):
            self.world.scheduler.peer_left(self.peer, "gone", self.world.now)
        self.on_link_lost()

    def on_link_lost(self):
        self.peer = None


class Process:
    """A compute process in which every task takes simulated time."""

    def __init__(self, worker, one_thread, owner):
        self.worker, self.one_thread, self.owner = worker, one_thread, owner
        self.holdings = Holdings(lambda message: self.alive and owner.on_message(message))
        self.inbox, self.running, self.cancelled = deque(), None, 0
        self.alive, self.deadlocked = True, False

    def begin(self, message, specs):
        self.arriving = replace(message, arrays=allocate(specs))
        self.unfilled = deque(raw_bytes(a) for a in self.arriving.arrays.values() if a.size)
        self.take_if_whole()

    def write(self, chunk):
        if chunk:
            self.unfilled.popleft()[:] = chunk
            self.take_if_whole()

    def take_if_whole(self):
        if not self.unfilled:
            self.inbox.append(self.arriving)
            self.worker.world.after(0, self.start_next)

    def start_next(self):
        world = self.worker.world
        while self.alive and self.inbox and not (self.running or self.deadlocked):
            message = self.inbox.popleft()
            if not hasattr(message, "task"):
                self.holdings.handle(message)
                continue
            self.running = message
            seconds = TASK_S * self.worker.slowness * world.random.uniform(0.9, 1.1)
            world.after(seconds, partial(self.finish, message))
            self.cancel_through(self.cancelled)

    def finish(self, task):
        if self.alive and self.running is task and not self.deadlocked:
            self.running = None
            if task.task <= self.cancelled:
                self.owner.on_message(messages.TaskFailed(task.task, "cancelled"))
            elif not (self.worker.sabotage and self.worker.sabotage(self, task)):
                self.holdings.handle(task)
            self.start_next()

    def cancel_through(self, task):
        self.cancelled = task
        if self.running and self.running.task <= task:
            self.worker.world.after(CHECKPOINT_S, partial(self.finish, self.running))

    def is_working(self):
        return not self.deadlocked

    def kill(self, *, wait=False):
        self.alive, self.running = False, None

    def crash(self):
        self.kill()
        self.owner.on_death(Death("crashed (Segmentation fault)", by_itself=True))


class Worker(Peer):
    """`lie` changes a reply. `sabotage(process, task)` returns true to take a task's place."""

    def __init__(self, world, name, memory_bytes=10**12):
        super().__init__(world)
        self.name, self.slowness, self.frozen = name, 1.0, False
        self.lie = self.sabotage = None
        self.received, self.lied = [], False
        self.memory_bytes, self.executor, self.processes = memory_bytes, None, []
        self.restart()

    @property
    def running(self):
        return next((process.running for process in self.processes if process.running), None)

    def restart(self):
        """A new daemon with the same key."""
        self.kill()
        self.instance = f"{self.name}-{next(self.world.peer_ids)}"
        self.executor = Executor(
            self.start_process, self.report, self.world.after, self.memory_bytes
        )
        self.connect()

    def kill(self):
        if self.executor:
            self.disconnect()
            self.executor.close()
            self.executor = None

    def connect(self):
        if self.executor is None:
            self.restart()
        elif self.peer is None:
            self.open()
            self.frozen = False
            hello = messages.Hello("worker", "test", self.instance, memory=self.memory_bytes)
            self.world.scheduler.worker_joined(self.peer, self.name, hello, bytes, self.world.now)
            self.executor.on_connected()

    def on_link_lost(self):
        super().on_link_lost()
        if self.executor:
            self.executor.on_disconnected()

    def freeze(self, frozen=True):
        self.frozen = self.up.blocked = self.down.blocked = frozen
        self.up.move()
        self.down.move()

    def crash_compute(self):
        for process in [process for process in self.processes if process.alive]:
            process.crash()

    def start_process(self, one_thread, owner):
        self.processes = [process for process in self.processes if process.alive]
        self.processes.append(Process(self, one_thread, owner))
        return self.processes[-1]

    def receive(self, message):
        self.received.append(message)
        if message.arrays:
            sink = self.executor.admit(message, specs_of(message))
            for array in message.arrays.values():
                if array.size:
                    sink(raw_bytes(array))
        elif isinstance(message, messages.Cancel | messages.EndJob):
            self.up.abort(message.job)
        self.executor.deliver(message)

    def report(self, message):
        job = message.job
        if self.lie and "values" in message.arrays:
            message, self.lied = self.lie(message), True
        if self.peer:
            self.up.send(message, job)


class Exchange:
    """One job on a client's connection."""

    def __init__(self, client, number, request):
        self.client, self.number, self.request, self.world = client, number, request, client.world
        self.outcome, self.progress = None, []

    def result(self):
        """The values and the report, or the job's error raised."""
        assert self.world.run_until(lambda: self.outcome), "the job hung"
        if isinstance(self.outcome, Exception):
            raise self.outcome
        return self.outcome

    @property
    def job(self):
        return self.progress[-1].job if self.progress else ""

    @property
    def phase(self):
        return self.progress[-1].phase if self.progress else ""

    def submit(self):
        self.send(messages.Submit, self.request.spec, earlier_job=self.job)

    def send(self, kind, *fields, **named):
        if self.client.peer:
            self.client.up.send(kind(self.number, *fields, **named))

    def take(self, message):
        self.peer_of_answer = self.client.peer
        match message:
            case messages.Proceed():
                self.upload()
            case messages.Reduced():
                self.send_rows(1)
            case messages.Progress():
                self.progress.append(message)
            case messages.JobFailed() if not self.outcome:
                self.outcome = error_of(message)
                self.figures = json_from_array(message.arrays["json"]) if message.arrays else {}
            case messages.Answer():
                figures = json_from_array(message.arrays["json"]) | {"seconds": self.world.now}
                self.report = self.request.report(figures)
                self.download(message.arrays.get("values"))
            case messages.Tile():
                tile = message.arrays["values"]
                self.result[Region.at(message.row, message.column, tile.shape)] = tile
                self.tiles_due -= 1
                if not self.tiles_due:
                    self.download(self.result)

    def upload(self):
        spec, request = self.request.spec, self.request
        if spec.is_reduced_on_arrival:
            self.tiles = (tile for rows in bands(request) for tile in joined_tiles(request, rows))
            self.send_rows(UNREDUCED_TILES_MAX)
            return
        if self.request.whole_arrays:
            self.send(messages.Upload, arrays=self.request.whole_arrays)
        for name, operand in self.request.tiled.items():
            for region in regions(operand.shape, spec.item_bytes):
                arrays = {"values": operand.read(region, spec.is_complex)}
                self.send(messages.Tile, name, *(s.start for s in region), arrays=arrays)

    def send_rows(self, tiles):
        for row, tile in islice(self.tiles, tiles):
            self.send(messages.Tile, "matrix", row, 0, arrays={"values": tile})

    def download(self, values):
        if values is not None:
            self.outcome = values, self.report
            if self.request.spec.operation != "factor":
                self.send(messages.Release)
            return
        spec = self.request.spec
        self.result = np.empty(spec.result_shape, value_dtype(spec.is_complex), order="F")
        parts = list(regions_by_columns(spec.result_shape, spec.item_bytes))
        self.tiles_due = len(parts)
        for part in parts:
            self.send(messages.Fetch, part.rows.start, part.columns.start, *part.shape)


class Client(Peer, Exchange):
    """A connection for one job. If that is `factor`, questions may follow."""

    def __init__(self, world, request, name="client"):
        Peer.__init__(self, world)
        Exchange.__init__(self, self, 1, request)
        self.name, self.exchanges = name, [self]
        self.connect()

    def connect(self):
        if self.peer is None and (due := [e for e in self.exchanges if e.outcome is None]):
            self.open()
            self.world.scheduler.client_joined(self.peer, self.name)
            for exchange in due:
                exchange.submit()

    def receive(self, message):
        self.exchanges[message.number - 1].take(message)


class Kept(_Questions):
    """A factorization whose methods start a question, and give its `Exchange`."""

    def __init__(self, client):
        request, self.client = client.request, client
        super().__init__(Factored(request._a.outline(), request.spec, client.result()[1], None))

    def close(self):
        self.client.send(messages.Release)

    def _ask(self, prepare):
        exchanges = self.client.exchanges
        exchanges.append(Exchange(self.client, len(exchanges) + 1, prepare()))
        exchanges[-1].submit() if self.client.peer else self.client.connect()
        return exchanges[-1]


class Canceller(Peer):
    """A connection of its own that asks, once, for a job to be cancelled."""

    def __init__(self, world, job, name):
        super().__init__(world)
        self.answer = None
        self.open()
        world.scheduler.client_joined(self.peer, name)
        self.up.send(messages.CancelRequest(1, job))

    def connect(self):
        """After a restart the master has no such job."""

    def receive(self, message):
        self.answer = error_of(message) if isinstance(message, messages.JobFailed) else "cancelled"


class World:
    def __init__(self, seed=0, workers=6, limits=None):
        self.random = Random(seed)
        self.now, self.limits = 0.0, limits or Limits(matrix_bytes=10**9)
        self.peer_ids, self.peers, self.clients = count(1), {}, []
        self._events, self._order = [], count()
        self.scheduler = Scheduler(self.limits, self.random, lambda: (0, 0))
        self.workers = [Worker(self, f"w{index}") for index in range(workers)]
        self.after(BEAT_S, self._beat)

    def after(self, seconds, function):
        heapq.heappush(self._events, (self.now + seconds, next(self._order), function))

    def submit(self, operation, a, b=None, *, client="client", **options):
        size = {"workers": len(self.workers)}
        self.clients.append(Client(self, Request(operation, a, b, options, size), client))
        return self.clients[-1]

    def run(self, operation, a, b=None, **options):
        return self.submit(operation, a, b, **options).result()

    def factor(self, a, **options):
        return Kept(self.submit("factor", a, **options))

    def run_until(self, condition, limit_s=200):
        deadline = self.now + limit_s
        while not condition() and self.now < deadline:
            self.now, _, function = heapq.heappop(self._events)
            function()
            for action in self.scheduler.take_actions(self.now):
                self._perform(action)
        return condition()

    def restart_master(self):
        self.scheduler = Scheduler(self.limits, self.random, lambda: (0, 0))
        for peer in self.peers.values():
            peer.on_link_lost()
            self.after(self.random.uniform(0, 0.5), peer.connect)
        self.peers = {}

    def receive(self, peer, message):
        if peer in self.peers:
            self.scheduler.heard_from(peer, self.now)
            specs = specs_of(message)
            if not specs or self.scheduler.admit(peer, message, specs, self.now):
                self.scheduler.on_message(peer, message, self.now)

    def _perform(self, action):
        if isinstance(action, actions.Compute):
            scheduler, seconds = self.scheduler, self.random.uniform(0, 0.02)
            self.after(seconds, lambda: scheduler.computed(action, action.run(), self.now))
        elif peer := self.peers.get(action.peer):
            match action:
                case actions.Send():
                    if isinstance(action.message, messages.JobFailed) and isinstance(peer, Client):
                        peer.exchanges[action.message.number - 1].honest_worker_at_failure = any(
                            w.peer and not (w.lied or w.frozen) for w in self.workers
                        )
                    peer.down.send(action.message, action.tag)
                case actions.Abort():
                    peer.down.abort(action.tag)
                case actions.Dismiss():
                    peer.disconnect()

    def _beat(self):
        self.after(BEAT_S, self._beat)
        for worker in self.workers:
            if worker.peer and not worker.frozen:
                self.scheduler.heard_from(worker.peer, self.now)


def world_of(memories, seed=0, **limits):
    """With a worker for each size."""
    world = World(seed, workers=0, limits=Limits(**limits))
    world.workers += [Worker(world, f"w{i}", memory) for i, memory in enumerate(memories)]
    return world


def received(worker, kind):
    return [message for message in worker.received if isinstance(message, kind)]


def _altered(change):
    def lie(outcome):
        outcome.arrays["values"] = change(outcome.arrays["values"].copy("K"))
        return outcome

    return lie


def _one_part_in_a_million(values):
    values[np.unravel_index(np.argmax(np.abs(values)), values.shape)] *= 1 + 1e-6
    return values


def _false_proof(outcome):
    values, vectors = outcome.arrays["values"], 1 if "witness" in outcome.arrays else 2
    proof = np.ones((len(values), vectors), values.dtype)
    return messages.TaskFailed(outcome.task, "singular", job=outcome.job, arrays={"proof": proof})


LIES = {
    "noise": _altered(lambda values: values + 1e-3 * np.abs(values).max() + 1e-9),
    "nan": _altered(lambda values: values * np.nan),
    "huge": _altered(lambda values: values + 1e300),
    "shape": _altered(lambda values: np.vstack([values, values])),
    "tiny": _altered(_one_part_in_a_million),
    "singular": lambda outcome: messages.TaskFailed(outcome.task, "singular", job=outcome.job),
    "false proof": _false_proof,
    "old task": lambda outcome: replace(outcome, task=outcome.task - 10**6),
}

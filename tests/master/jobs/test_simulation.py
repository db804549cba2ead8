"""Seeded fault schedules against the real state machine, for one job and for many at once.

Replay one with: CODEDINV_SEED=17 pytest tests/master/jobs/test_simulation.py
"""

from collections import Counter
from functools import partial
from random import Random

import numpy as np

from codedinv import ClusterError
from codedinv.client.request import Request
from codedinv.master.records.roster import QUIET_AFTER_S
from codedinv.master.schemes.choosing import worker_needs
from codedinv.master.schemes.needs import master_needs
from codedinv.protocol.errors import InputError
from codedinv.protocol.wire.messages import OPERATOR

from support.matrices import gaussian
from support.seeded import (
    PARTS_OF_AN_INVERSE,
    array_bytes,
    disturb_for_a_while,
    draw_job,
    had_only_the_liar,
    in_batches,
    judge,
    replayably,
    strike,
)
from support.simulation import LIES, Canceller, Client, Worker, World, world_of

FAULTS_END_S = 4.0


def heal(world):
    for worker in world.workers:
        if worker.slowness > 1:
            worker.kill()
        worker.slowness, worker.lie = 1.0, None
        worker.connect()
        worker.freeze(False)


def assert_nothing_waited(world, outcome, options):
    if "scheme" not in options:
        assert world.now < QUIET_AFTER_S, "the job waited for a straggler"
    elif not isinstance(outcome, Exception):
        assert not {task.reason for task in outcome[1].tasks} & {"shortage", "timeout"}


def simulate(seed):
    world = World(seed, workers=1 + seed % 8)
    random, workers = world.random, world.workers
    stragglers = random.randrange(len(workers))
    job, options, wanted = draw_job(random)
    within_promise = random.random() < 0.5
    if within_promise:
        victims = random.sample(workers, stragglers)
    else:
        victims = random.choices(workers, k=random.randint(1, 2 * len(workers)))
        world.after(FAULTS_END_S, partial(heal, world))
        if random.random() < 0.3:
            world.after(random.uniform(0, 1), world.restart_master)
    for worker in victims:
        strike(world, worker, 2.0 if "scheme" in options else 0.4)
    client = world.submit(*job, stragglers=stragglers, **options)
    assert world.run_until(lambda: client.outcome, limit_s=90), "the job hung"
    if within_promise:
        if job[0] == "slogdet" and len(workers) - stragglers == 1:
            assert world.now < 8, "the job waited too long for a second word"
        else:
            assert_nothing_waited(world, client.outcome, options)
    elif isinstance(client.outcome, ClusterError):
        # Only a cluster of nothing but liars may fail a job, and only until it is healed.
        assert not client.honest_worker_at_failure, client.outcome
        world.run_until(lambda: world.now > FAULTS_END_S)
        client = world.submit(*job, stragglers=stragglers, **options)
        assert world.run_until(lambda: client.outcome, limit_s=30), "the job hung after healing"
    judge(client.outcome, wanted)
    assert world.run_until(lambda: not world.scheduler.status(world.now)["jobs"], limit_s=1)


def disturb(world):
    """A fault that passes, at any point of a split job. The first worker never lies."""
    random, worker = world.random, world.random.choice(world.workers)
    seconds = random.choice([0.001, 0.02, 0.3, 4, 25, 70])
    match random.choice(
        ["cut", "cut", "freeze", "kill", "crash", "stall", "lie", "join", "master"]
    ):
        case "cut" | "kill" as kind:
            worker.disconnect() if kind == "cut" else worker.kill()
            world.after(seconds if worker is not world.workers[0] else 0.3, worker.connect)
        case "freeze":
            worker.freeze()
            world.after(min(seconds, 4), partial(worker.freeze, False))
        case "crash":
            worker.crash_compute()
        case "stall":
            for process in worker.processes:
                process.deadlocked = True
        case "lie" if worker is not world.workers[0]:
            worker.lie = random.choice(list(LIES.values()))
        case "join":
            world.workers.append(Worker(world, f"w{len(world.workers)}"))
        case "master":
            world.restart_master()


def simulate_long_split_job(seed):
    world, rng = World(seed, workers=2 + seed % 5), np.random.default_rng(seed)
    random, size = world.random, 40
    a = gaussian(rng, size) / size**0.5 + 3 * np.eye(size)
    b = random.choice([None, gaussian(rng, size, 3), gaussian(rng, size, 70)])
    job = ("inv" if b is None else "solve", a, b)
    options = {"scheme": "split", "stragglers": random.randrange(len(world.workers))}
    for _ in range(random.randint(1, 10)):
        world.after(random.uniform(0, 8), partial(disturb, world))
    if random.random() < 0.3:  # what an abandoned job leaves on its way must not spoil the next
        world.submit(job[0], 2 * a, b, timeout=random.uniform(0.1, 4), **options)
    outcome = world.run(*job, **options)
    judge(outcome, np.linalg.solve(a, np.eye(size) if b is None else b))
    assert set(outcome[1].rejected) <= {worker.name for worker in world.workers if worker.lied}
    assert world.run_until(lambda: not any(w.executor and w.executor.jobs for w in world.workers))


class Crowd:
    """Clients that come at any time to daemons on which the largest job only just fits."""

    def __init__(self, seed, spool):
        random, self.size = Random(seed), 2 + seed % 5
        self.has_faults, self.has_liar = seed % 3 > 0, seed % 3 == 2 and self.size > 2
        self.orders = [self.draw_order(random) for _ in range(random.randint(3, 9))]
        specs, size = [request.spec for request, _ in self.orders], self.size
        by_scheme = [worker_needs(spec, size, size - spec.stragglers) for spec in specs]
        on_worker = max(min(sizes.values()) for sizes in by_scheme)
        needs = [
            master_needs(spec, size, size - spec.stragglers, 10**9, min(sizes, key=sizes.get))
            for spec, sizes in zip(specs, by_scheme, strict=True)
        ]
        on_master = max(need.working + need.spoolable for need in needs)
        unspoolable = max(need.when_spooled for need in needs)
        self.world = world_of(
            [int(on_worker * random.choice([1, 1, 1.3, 2.5])) for _ in range(size)],
            seed,
            memory_bytes=max(unspoolable, int(on_master * random.choice([0.95, 1.5, 4, 4]))),
            spool=spool,
        )
        self.clients, self.cancellers, self.seen = {}, {}, Counter()

    def draw_order(self, random):
        job, options, wanted = draw_job(random, random.choice([(1, 3), (10, 20), (36, 44)]))
        options["stragglers"] = random.randrange(self.has_liar, self.size)
        size = random.choice([{}, {"workers": self.size}])
        return Request(*job, options | {"progress": print}, size), wanted

    def run(self):
        world, random = self.world, self.world.random
        for number in range(len(self.orders)):
            at = random.uniform(0, random.choice([0.1, 3]))
            world.after(at, partial(self.submit, number))
            if random.random() < 0.3:
                world.after(at + random.expovariate(1), partial(self.cancel, number))
        for _ in range(random.randint(1, 6) * self.has_faults):
            world.after(random.uniform(0, 5), partial(disturb_for_a_while, world, self.clients))
        if self.has_liar:
            world.workers[-1].lie = random.choice(list(LIES.values()))
        world.after(0, self.watch)
        assert world.run_until(self.is_done, limit_s=600), "a job hung"
        for number, (_, wanted) in enumerate(self.orders):
            self.judge(number, wanted)
        assert world.run_until(self.is_empty), "something of a job was kept"

    def submit(self, number):
        self.clients[number] = Client(self.world, self.orders[number][0], f"user{number}")

    def cancel(self, number):
        name = self.world.random.choice([f"user{number}", OPERATOR, "stranger"])
        self.cancellers[number] = name, Canceller(self.world, self.clients[number].job, name)

    def watch(self):
        world = self.world
        world.after(0.1, self.watch)
        jobs = {job["id"]: job for job in world.scheduler.status(world.now)["jobs"]}
        places = [job["place"] for job in jobs.values() if job["place"]]
        assert places == sorted(set(places))
        self.seen.update({job["waiting_for"] for job in jobs.values()})
        for worker in (worker for worker in world.workers if worker.peer and not worker.frozen):
            own = [p.holdings for p in worker.processes if p.alive and p.owner.name in jobs]
            if len(own) > 1:
                self.seen["side by side"] += 1
                assert sum(map(array_bytes, own)) <= worker.memory_bytes, "overbooked"

    def is_done(self):
        outcomes = [client.outcome for client in self.clients.values()]
        return len(outcomes) == len(self.orders) and all(outcomes)

    def is_empty(self):
        workers = (worker.executor.jobs for worker in self.world.workers if worker.executor)
        return self.world.scheduler.idle and not (
            self.world.scheduler.pool.storages or any(workers)
        )

    def judge(self, number, wanted):
        world, outcome = self.world, self.clients[number].outcome
        name, canceller = self.cancellers.get(number, ("", None))
        if getattr(outcome, "cause", "") == "cancelled":
            assert name in (f"user{number}", OPERATOR)
            self.seen["cancelled"] += 1
            return
        assert name != "stranger" or canceller.answer != "cancelled"
        if isinstance(outcome, InputError | ClusterError) and self.has_faults:
            # Too few workers were there for so large a job. With all of them it must run.
            if "the job needs" not in str(outcome):
                assert "no worker could give a right reply" in str(outcome), outcome
                assert self.has_liar and had_only_the_liar(self.clients[number]), outcome
            assert world.run_until(lambda: world.now > 25)
            self.submit(number)
            outcome = world.run_until(lambda: self.clients[number].outcome)
        judge(outcome, wanted)
        if wanted is not None:
            assert set(outcome[1].rejected) <= {w.name for w in world.workers if w.lied}
            self.seen.update([outcome[1].operation, outcome[1].scheme])


@in_batches(*range(100, 1001, 100))
def test_never_wrong_and_done_once_faults_stop(seeds):
    replayably(simulate, seeds)


@in_batches(10, 50)
def test_a_long_split_job_outlives_any_run_of_passing_faults(monkeypatch, seeds):
    monkeypatch.setattr("codedinv.master.schemes.split.sizing._LOAD_BYTES_MAX", 5000)
    replayably(simulate_long_split_job, seeds)


@in_batches(6, 90)
def test_many_clients_with_little_memory_all_get_their_own_results(monkeypatch, tmp_path, seeds):
    # Scaled down, so that these matrices fall into several classes, and the largest are swept.
    monkeypatch.setattr("codedinv.master.jobs.admission.SIZE_CLASSES", (10**4, 10**5))
    monkeypatch.setattr("codedinv.master.operations.entries.SMALL_ORDER", 32)
    seen = Counter()

    def simulate_crowd(seed):
        crowd = Crowd(seed, tmp_path)
        crowd.run()
        seen.update(crowd.seen)

    replayably(simulate_crowd, seeds)
    operations = {"inv", "pinv", "solve", *PARTS_OF_AN_INVERSE, "slogdet"}
    waits = {"the workers' memory", "the master's memory", "other jobs of its size", "earlier jobs"}
    if len(seeds) > 50:  # a few crowds need not meet every case
        assert operations | waits | {"whole", "split", "side by side", "cancelled"} <= {*seen}

"""Seeded fault schedules against the real state machine, under both schemes.

Replay one with: CODEDINV_SEED=17 pytest tests/master/jobs/test_simulation.py
"""

import os
from functools import partial

import numpy as np
import pytest
import scipy.sparse

from codedinv import ClusterError
from codedinv.master.records.roster import QUIET_AFTER_S
from codedinv.protocol.errors import SingularError

from support.matrices import gaussian, relative_error, with_singular_values
from support.simulation import LIES, Worker, World

FAULTS_END_S = 4.0
REPLAY = os.environ.get("CODEDINV_SEED")
BATCHES = (
    [[int(REPLAY)]] if REPLAY else [range(start, start + 100) for start in range(0, 1000, 100)]
)


def draw_job(random):
    rng = np.random.default_rng(random.getrandbits(32))
    operation = random.choice(["inv", "inv", "solve", "pinv"])
    rows = random.randint(1, 12)
    square = operation == "inv" or (operation == "solve" and random.random() < 0.6)
    columns = rows if square else random.randint(1, 12)
    values = rng.uniform(1, 4, min(rows, columns))
    a = with_singular_values(rng, rows, columns, values, random.random() < 0.2)
    options = {
        "code": random.choice(["brs", "brs", "cyclic", "rateless"]),
        "combine": random.choice(["before", "before", "after"]),
    }
    sparse = random.random() < 0.1
    if operation != "pinv" and square and not sparse and random.random() < 0.5:
        options = {"scheme": "split", "code": random.choice(["brs", "cyclic", "orthonormal"])}
    if operation == "pinv":
        options["rounds"] = random.randint(1, 3)
    b = (
        rng.standard_normal((rows, random.choice([1, 2, 5, 9, 70])))
        if operation == "solve"
        else None
    )
    wanted = np.linalg.pinv(a) if b is None else np.linalg.pinv(a) @ b
    if operation == "inv" and rows > 1 and random.random() < 0.1:
        a[-1], wanted = a[0], None
    return (
        (operation, scipy.sparse.csc_array(a) if sparse else a, b),
        options,
        wanted,
    )


def strike(world, worker, within_s):
    random = world.random
    faults = [
        worker.disconnect,
        worker.kill,
        worker.freeze,
        worker.crash_compute,
        partial(setattr, worker, "slowness", random.choice([5, 50, 1000])),
        partial(setattr, worker, "lie", random.choice(list(LIES.values()))),
    ]
    world.after(random.uniform(0, within_s), random.choice(faults))


def heal(world):
    for worker in world.workers:
        if worker.slowness > 1:
            worker.kill()
        worker.slowness, worker.lie = 1.0, None
        worker.connect()
        worker.freeze(False)


def judge(outcome, wanted):
    if wanted is None:
        assert isinstance(outcome, SingularError), outcome
    else:
        assert not isinstance(outcome, Exception), outcome
        assert relative_error(outcome[0], wanted) < 1e-10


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
        assert_nothing_waited(world, client.outcome, options)
    elif isinstance(client.outcome, ClusterError):
        # Only a cluster of nothing but liars may fail a job, and only until it is healed.
        assert not world.honest_worker_at_failure, client.outcome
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


def replayably(simulation, seeds):
    for seed in seeds:
        try:
            simulation(seed)
        except Exception as error:
            error.add_note(f"replay with CODEDINV_SEED={seed}")
            raise


@pytest.mark.parametrize("seeds", BATCHES, ids=lambda seeds: f"from-{seeds[0]}")
def test_never_wrong_and_done_once_faults_stop(seeds):
    replayably(simulate, seeds)


def test_a_long_split_job_outlives_any_run_of_passing_faults(monkeypatch):
    monkeypatch.setattr("codedinv.master.plans.split.sizing._LOAD_BYTES_MAX", 5000)
    replayably(simulate_long_split_job, BATCHES[0][:50])

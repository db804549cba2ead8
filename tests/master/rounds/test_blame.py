"""A job that harms its workers ends once, with the cause, and the next job runs."""

from itertools import count

import numpy as np
import pytest

from codedinv import ClusterError
from codedinv.master.rounds.blame import RULES
from codedinv.protocol.wire import messages

from support.matrices import gaussian, lapack_ratio
from support.simulation import TASK_S, Worker, World, received


def on_large_jobs(worker, harm):
    """The worker comes to harm whenever it gets to work on a matrix of more than one row."""

    def sabotage(process, task):
        operands = received(worker, messages.Operand)
        if poisonous := any(operand.job == task.job and operand.rows > 1 for operand in operands):
            harm(worker, process)
        return poisonous

    worker.sabotage = sabotage


def drop_the_link(worker, _):
    worker.disconnect()
    worker.world.after(0.05, worker.connect)


def kill_the_daemon(worker, _):
    worker.kill()
    worker.world.after(2, worker.restart)


@pytest.mark.parametrize("workers, stragglers", [(1, 0), (3, 1), (6, 2)])
@pytest.mark.parametrize(
    "harm, fault, words",
    [
        (drop_the_link, "lost", r"w\d disconnected 4 times"),
        (kill_the_daemon, "lost", r"w\d disconnected 4 times"),
        (lambda _, process: process.crash(), "crashed", r"w\d failed 3 times.*Segmentation fault"),
    ],
)
def test_a_job_that_keeps_harming_workers_fails_once(rng, workers, stragglers, harm, fault, words):
    world = World(workers=workers)
    for worker in world.workers:
        on_large_jobs(worker, harm)
    poison = world.submit("inv", gaussian(rng, 24), stragglers=stragglers)
    world.run_until(lambda: any(worker.running for worker in world.workers))
    harmless = world.submit("inv", [[4.0]], stragglers=stragglers)
    world.run_until(lambda: poison.outcome)
    jobs = [task.job for worker in world.workers for task in received(worker, messages.Task)]
    assert 0 < jobs.count(poison.progress[0].job) <= workers * RULES[fault].tries
    with pytest.raises(ClusterError, match=words):
        raise poison.outcome
    assert np.allclose(world.run_until(lambda: harmless.outcome)[0], 0.25)


def test_workers_that_come_back_under_new_names_do_not_keep_a_job_alive(rng):
    world, numbers = World(workers=2), count()

    def replace_the_machine(worker, _):
        worker.kill()
        world.workers.append(Worker(world, f"spot{next(numbers)}"))
        on_large_jobs(world.workers[-1], replace_the_machine)

    for worker in world.workers:
        on_large_jobs(worker, replace_the_machine)
    with pytest.raises(ClusterError, match="12 workers were lost"):
        world.run("inv", gaussian(rng, 24))


def test_a_flaky_worker_that_gets_on_between_its_losses_finishes(rng):
    a, world, attempts = gaussian(rng, 128), World(workers=1), count()

    def fail_two_tasks_in_three(process, _):
        if failing := next(attempts) % 3 < 2:
            drop_the_link(world.workers[0], process)
        return failing

    world.workers[0].sabotage = fail_two_tasks_in_three
    x, report = world.run("inv", a, code="rateless")
    assert lapack_ratio(a, x) <= 30
    assert sum(task.outcome == "lost" for task in report.tasks) > RULES["lost"].tries


@pytest.mark.parametrize("small", [1, 3])
def test_workers_without_the_memory_fail_only_a_job_that_has_no_others(rng, small):
    a, world = gaussian(rng, 50), World(workers=0)
    world.workers += [Worker(world, f"w{i}", 10**4 if i < small else 10**9) for i in range(3)]
    if small == 3:
        with pytest.raises(ValueError, match=r"needs 17\.2 kB of memory on each of its 3 workers"):
            world.run("inv", a)
    else:
        x, report = world.run("inv", a)
        assert lapack_ratio(a, x) <= 30 and report.used == ["w1", "w2"]


def test_a_drained_worker_is_neither_lost_nor_blamed(rng):
    world = World(workers=3)
    leaver = world.workers[0]
    world.after(TASK_S / 3, lambda: leaver.up.send(messages.Draining()))
    world.after(TASK_S / 2, leaver.kill)
    _, report = world.run("inv", gaussian(rng, 24))
    assert report.lost == [] and [t.outcome for t in report.tasks if t.worker == "w0"] == ["left"]
    for worker in world.workers[1:]:
        worker.kill()
    with pytest.raises(ClusterError, match=r"lost or silent workers: w1, w2; asked to stop: w0$"):
        world.run("inv", np.eye(2))

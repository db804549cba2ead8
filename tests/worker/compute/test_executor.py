"""What a job holds on a worker, and what ends it. The real executor, on simulated time."""

import errno

import pytest
import scipy.sparse

from codedinv.protocol.errors import ClusterError
from codedinv.protocol.wire import messages
from codedinv.worker.compute.executor import ORPHANED_S
from codedinv.worker.compute.job_process import STALLED_S

from support.matrices import gaussian, lapack_ratio, relative_error
from support.simulation import TASK_S, Worker, World, received


def test_a_cancelled_straggler_keeps_its_process_and_operands_for_later_rounds(rng):
    a, world = gaussian(rng, 60, 12), World(workers=5)
    straggler = world.workers[0]
    straggler.slowness, (process,) = 1e6, straggler.processes
    client = world.submit("pinv", a, stragglers=1, rounds=3)
    world.run_until(lambda: received(straggler, messages.Cancel))
    straggler.slowness = 0.1
    x, report = world.run_until(lambda: client.outcome)
    assert relative_error(x @ a @ x, x) < 1e-12
    assert [task.outcome for task in report.tasks if task.worker == "w0"] == [
        "late",
        "used",
        "used",
    ]
    shares = [operand for operand in received(straggler, messages.Operand) if operand.rows > 12]
    assert len(shares) == 1 and process.alive


def test_a_worker_that_reconnects_is_not_sent_the_matrix_again(rng):
    a, world = gaussian(rng, 24), World(workers=1)
    (worker,) = world.workers
    world.after(TASK_S / 2, worker.disconnect)
    world.after(2, worker.connect)
    x, report = world.run("inv", a)
    assert lapack_ratio(a, x) <= 30
    assert [task.outcome for task in report.tasks] == ["lost", "used"]
    assert len(received(worker, messages.Operand)) == 1


@pytest.mark.parametrize("comes_back", [False, True])
def test_a_job_that_ended_while_its_worker_was_away_is_freed(rng, comes_back):
    world = World(workers=2)
    away = world.workers[0]
    world.after(TASK_S / 2, away.disconnect)
    world.run("inv", gaussian(rng, 24), stragglers=1)
    assert away.executor.jobs
    if comes_back:
        away.connect()
    assert world.run_until(lambda: not away.executor.jobs, 1 if comes_back else ORPHANED_S + 1)


def test_a_worker_back_too_late_says_what_it_lacks_and_gets_it(rng):
    a, world = gaussian(rng, 24), World(workers=1)
    world.after(TASK_S / 2, world.workers[0].disconnect)
    world.after(ORPHANED_S + 5, world.workers[0].connect)
    x, report = world.run("inv", a, timeout=2 * ORPHANED_S)
    assert lapack_ratio(a, x) <= 30
    assert [task.outcome for task in report.tasks] == ["lost", "failed", "used"]


def test_after_a_crash_the_job_goes_on_with_one_thread_and_the_next_job_does_not(rng):
    a, world, threads_used = gaussian(rng, 24), World(workers=1), []

    def crash_if_threaded(process, _):
        threads_used.append("one" if process.one_thread else "many")
        if not process.one_thread:
            process.crash()
        return not process.one_thread

    world.workers[0].sabotage = crash_if_threaded
    for _ in range(2):
        assert lapack_ratio(a, world.run("inv", a)[0]) <= 30
    assert threads_used == ["many", "one", "many", "one"]


@pytest.mark.parametrize("deadlocked", [False, True])
def test_only_a_process_that_uses_no_cpu_is_replaced(rng, deadlocked):
    world = World(workers=1)
    (worker,) = world.workers
    worker.slowness, worker.processes[0].deadlocked = 3 * STALLED_S / TASK_S, deadlocked
    _, report = world.run("inv", gaussian(rng, 9))
    assert [task.outcome for task in report.tasks] == ["failed"] * deadlocked + ["used"]


def test_a_worker_whose_processes_die_unprovoked_stops_instead_of_spinning():
    (worker,) = World(workers=1).workers
    with pytest.raises(SystemExit, match="no compute process stays alive"):
        for _ in range(100):
            worker.crash_compute()


class WorkerUnderLimit(Worker):
    processes_max = 1

    def start_process(self, one_thread, owner):
        if sum(process.alive for process in self.processes) >= self.processes_max:
            raise OSError(errno.EAGAIN, "Resource temporarily unavailable")
        return super().start_process(one_thread, owner)


@pytest.mark.parametrize("scheme", ["whole", "split"])
def test_a_refused_replacement_fails_jobs_with_the_limit_until_it_eases(rng, scheme):
    a, world = gaussian(rng, 24), World(workers=0)
    world.workers += [WorkerUnderLimit(world, f"w{index}") for index in range(3)]
    for worker in world.workers:
        worker.processes_max = 0
        worker.crash_compute()
    with pytest.raises(ClusterError, match="cannot start a compute process: the process limit"):
        world.run("inv", a, stragglers=1, scheme=scheme)
    for worker in world.workers[1:]:
        worker.processes_max = 1
    x, report = world.run("inv", a, stragglers=1, scheme=scheme)
    assert lapack_ratio(a, x) <= 30
    assert "rejected" not in [task.outcome for task in report.tasks]


def test_a_job_that_was_refused_a_process_takes_one_that_falls_idle():
    worker = WorkerUnderLimit(World(workers=0), "w0")
    executor, (process,) = worker.executor, worker.processes
    first, second = (messages.Operand(job, "a", 1, 1, False) for job in ("first", "second"))
    process.begin = lambda message, _: process.inbox.append(message)
    executor.admit(first, {})
    executor.admit(second, {})
    executor.deliver(messages.EndJob("first"))
    executor.admit(second, {})
    assert [message.job for message in process.inbox] == ["first", "first", "second"]


def test_a_straggler_holds_one_right_hand_side_however_many_strips_there_are(rng):
    line = scipy.sparse.diags_array([-1.0, 3.0, -1.0], offsets=[-1, 0, 1], shape=(200, 200))
    b, memory, world = gaussian(rng, 200, 600), 400_000, World(workers=0)
    world.workers += [Worker(world, f"w{index}", memory) for index in range(4)]
    follower, stuck = world.workers[:2]
    follower.slowness, (process,) = 3.0, stuck.processes
    process.deadlocked, process.is_working = True, lambda: True  # as in one long LAPACK call
    client, most = world.submit("solve", line, b), 0
    while not client.outcome and world.now < 100:
        world.run_until(lambda: False, limit_s=0.05)
        for holdings in (process.holdings for process in follower.processes):
            most = max(most, len(holdings._workbench._operands))
    assert relative_error(line @ client.outcome[0], b) < 1e-13
    assert len(received(follower, messages.Operand)) > 8 and most == 3  # with matrix and probes
    assert sum(a.nbytes for message in process.inbox for a in message.arrays.values()) < b.nbytes

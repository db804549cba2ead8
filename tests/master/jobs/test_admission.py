"""What fits is run, in memory or through files, and what does not is refused before its upload."""

import errno
import re
import weakref
from collections import namedtuple
from unittest.mock import DEFAULT, Mock

import numpy as np
import pytest
import scipy.sparse

from codedinv import ClusterError
from codedinv.client.request import Request
from codedinv.master import storage
from codedinv.master.jobs import scheduler, transfers
from codedinv.master.jobs.admission import claim_for
from codedinv.master.jobs.patience import GATHER_S
from codedinv.protocol.job import JobSpec
from codedinv.protocol.wire import messages

from support.matrices import dense, gaussian, positive_definite, relative_error
from support.simulation import LIES, Client, Worker, World, received, world_of

SIZE = 300
TINY = 1_000_000  # less than two copies of the matrix
Usage = namedtuple("Usage", "total free")


def refusal(world, operation, *operands, **options):
    client = world.submit(operation, *operands, **options)
    world.run_until(lambda: client.outcome)
    assert isinstance(client.outcome, ValueError), client.outcome
    assert "uploading" not in [event.phase for event in client.progress]
    return str(client.outcome)


def submit_to_any_workers(world, operation, a, **options):
    """As a client of a standing cluster does, which names no number of workers."""
    return Client(world, Request(operation, a, None, options, {}))


def run_until_uploading(world, client):
    assert world.run_until(lambda: "uploading" in [event.phase for event in client.progress])


@pytest.fixture
def files(monkeypatch):
    spy = Mock(wraps=storage._nameless_file)
    monkeypatch.setattr(storage, "_nameless_file", spy)
    return spy


def leontief(rng):
    flows = np.triu(rng.random((SIZE, SIZE)) * (rng.random((SIZE, SIZE)) < 0.03), 1) / 20
    return np.eye(SIZE) - flows


def grid(_):
    line = scipy.sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(20, 20))
    return scipy.sparse.csc_array(scipy.sparse.kronsum(line, line))


@pytest.mark.parametrize("columns", [None, 2, 150])
@pytest.mark.parametrize(
    ("make", "options"),
    [
        (lambda rng: gaussian(rng, SIZE), {"scheme": "split"}),
        (lambda rng: gaussian(rng, SIZE), {"scheme": "whole", "combine": "after"}),
        (lambda rng: gaussian(rng, 200, 200, True), {"code": "rateless"}),
        (lambda rng: positive_definite(rng, SIZE), {"scheme": "split"}),
        (leontief, {"scheme": "split"}),
        (grid, {"solver": "cg", "rtol": 1e-12}),
        (grid, {}),
    ],
)
def test_a_job_beyond_the_masters_memory_goes_through_files(
    rng, tmp_path, files, make, options, columns
):
    a, world = make(rng), world_of([10**9] * 4, memory_bytes=1_200_000, spool=tmp_path)
    world.workers[1].lie = LIES["noise"]
    b = np.eye(a.shape[0]) if columns is None else gaussian(rng, a.shape[0], columns)
    x, report = world.run(*(("inv", a) if columns is None else ("solve", a, b)), **options)
    expected = np.linalg.solve(dense(a), b)
    assert relative_error(x, expected) < 1e-9
    assert set(report.rejected) <= {"w1"} and not report.caution
    if columns is None:
        assert np.array_equal(x == 0, expected == 0)
        assert np.array_equal(x, x.T) == np.array_equal(dense(a), dense(a).T)
    assert files.called == (columns != 2 or isinstance(a, np.ndarray))
    assert not list(tmp_path.iterdir())


def test_a_small_job_never_touches_the_disk(rng, tmp_path, files):
    world_of([10**9] * 3, memory_bytes=TINY, spool=tmp_path).run("inv", gaussian(rng, 60))
    assert not files.called


def test_files_are_freed_without_waiting_for_a_collection(rng, tmp_path, no_collections):
    world = world_of([10**9] * 3, memory_bytes=TINY, spool=tmp_path)
    client, pool = world.submit("inv", gaussian(rng, SIZE), scheme="split"), world.scheduler.pool
    world.run_until(lambda: any(held.on_disk > TINY for held in pool.storages))
    (held,) = pool.storages
    assert world.run_until(lambda: client.outcome and not held.on_disk, limit_s=60)


@pytest.mark.parametrize("scheme", ["whole", "split"])
def test_an_ended_job_is_freed_without_waiting_for_a_collection(rng, scheme, no_collections):
    world = world_of([10**9] * 3)
    client = world.submit("inv", gaussian(rng, SIZE), scheme=scheme)
    world.run_until(lambda: world.scheduler.pool.storages)
    (job,) = (weakref.ref(job) for job in world.scheduler._jobs.values())
    assert world.run_until(lambda: client.outcome and job() is None, limit_s=60)


def test_small_workers_make_a_sparse_inverse_in_strips():
    a, memory = grid(None), 500_000
    world = world_of([memory] * 4)
    client = world.submit("inv", a, progress=print)
    world.run_until(lambda: client.outcome)
    assert relative_error(client.outcome[0], np.linalg.inv(a.toarray())) < 1e-12
    tasks = received(world.workers[0], messages.Task)
    widths = [task.work.stop_column - task.work.first_column for task in tasks]
    assert len(tasks) > 3 and max(widths) * a.shape[0] * 8 < memory
    assert len(received(world.workers[0], messages.Operand)) == 1
    assert max(event.done for event in client.progress) > 0.7
    assert [name for name, _ in client.outcome[1].phases].count("inverse") == 1


def test_the_number_of_workers_in_the_advice_is_the_least_that_works(rng):
    a, memory = gaussian(rng, SIZE), 250_000
    advice = refusal(world_of([memory] * 3), "inv", a)
    count = int(re.search(r"(\d+) workers of that size would do", advice)[1])
    refusal(world_of([memory] * (count - 1)), "inv", a)
    x, report = world_of([memory] * count).run("inv", a)
    assert report.scheme == "split" and relative_error(x, np.linalg.inv(a)) < 1e-9


def test_workers_that_are_too_small_are_left_out(rng):
    world = world_of([10**9, 10**4, 10**9, 10**4])
    _, report = world.run("pinv", gaussian(rng, 80, 50))
    assert {task.worker for task in report.tasks} == {"w0", "w2"}


def test_a_job_waits_for_workers_that_are_still_joining(rng):
    world = world_of([250_000] * 2)
    world.after(2, lambda: world.workers.extend(Worker(world, f"n{i}", 250_000) for i in range(5)))
    assert world.run("inv", gaussian(rng, SIZE), workers=7)[1].workers == 7


def test_each_refusal_says_what_is_needed_and_what_would_help(rng, tmp_path, monkeypatch):
    a, large = gaussian(rng, SIZE), [10**9] * 16
    text = refusal(world_of(large, memory_bytes=TINY), "inv", a)
    assert re.search(r"needs [\d.]+ MB on the master, and its --memory is 1 MB.*--spool", text)
    text = refusal(world_of([250_000] * 16), "inv", a, scheme="whole")
    assert "use auto" in text
    tall, limits = gaussian(rng, 2000, 50), {"memory_bytes": 7 * TINY, "spool": tmp_path}
    text = refusal(world_of(large, **limits), "pinv", tall, rounds=3)
    assert "even with a spool folder" in text and "rounds 1" in text
    assert world_of(large, **limits).run("pinv", tall, rounds=1)[1].rank == 50
    monkeypatch.setattr("shutil.disk_usage", lambda _: Usage(10 * TINY, TINY))
    text = refusal(world_of(large, memory_bytes=TINY, spool=tmp_path), "inv", a)
    assert re.search(r"needs 2\.52 MB of disk.*has 1 MB free", text)


@pytest.mark.parametrize("budget", [10**9, 2 * 10**9, 4 * 10**9])
def test_the_page_tables_of_the_spool_are_booked_and_not_lent_out(tmp_path, monkeypatch, budget):
    monkeypatch.setattr("shutil.disk_usage", lambda _: Usage(10**12, 10**12))
    monkeypatch.setattr("mmap.PAGESIZE", 4096)
    spec, team = (
        JobSpec("inv", 100_000, 100_000),
        Mock(schemes=["split"], workers=range(16), threshold=14),
    )
    claim = claim_for(spec, team, pool := storage.Pool(budget, tmp_path))
    assert claim.working_bytes + 546_875_000 == claim.memory_bytes <= budget
    assert storage.Storage(pool, claim).room == budget - claim.memory_bytes
    with pytest.raises(ValueError, match="needs 777 MB of the master's memory even with a spool"):
        claim_for(spec, team, storage.Pool(500_000_000, tmp_path))


def test_jobs_wait_with_their_clients_until_there_is_room(rng):
    world, a = world_of([10**9] * 3, memory_bytes=TINY), gaussian(rng, 70)
    clients, pool = [world.submit("inv", a) for _ in range(3)], world.scheduler.pool
    while not all(client.outcome for client in clients):
        assert world.now < 60 and len(pool.storages) <= 1 and pool.unclaimed_memory >= 0
        world.run_until(lambda: False, limit_s=0.01)
    assert all(relative_error(c.outcome[0], np.linalg.inv(a)) < 1e-10 for c in clients)


def test_a_disk_that_fills_up_fails_only_that_job(rng, tmp_path, monkeypatch):
    world = world_of([10**9] * 3, memory_bytes=TINY, spool=tmp_path)
    full = OSError(errno.ENOSPC, "No space left on device")
    monkeypatch.setattr(storage, "reserve", Mock(wraps=storage.reserve))
    storage.reserve.side_effect = [DEFAULT, full]
    with pytest.raises(ClusterError, match=r"cannot write 720 kB to .*No space left") as failure:
        world.run("inv", gaussian(rng, SIZE))
    assert failure.value.cause == "disk"
    storage.reserve.side_effect = None
    assert world.run("inv", gaussian(rng, SIZE))[1].digits > 8


@pytest.mark.parametrize(("module", "what"), [(transfers, "the upload"), (scheduler, "a reply")])
def test_a_message_without_room_fails_its_job_once(monkeypatch, module, what):
    monkeypatch.setattr(module, "allocate", Mock(side_effect=MemoryError))
    with pytest.raises(ClusterError, match=rf"master ran out of memory: it needed .* for {what}"):
        World().run("inv", grid(None))


def test_a_worker_lost_during_the_upload_is_a_straggler_even_with_no_room_to_spare(rng):
    world, a = world_of([250_000] * 7), gaussian(rng, SIZE)
    refusal(world_of([250_000] * 6), "inv", a)
    client = submit_to_any_workers(world, "inv", a)
    run_until_uploading(world, client)
    world.workers[0].kill()
    x, report = world.run_until(lambda: client.outcome)
    assert (report.workers, report.threshold) == (6, 6) and report.shortfall
    assert relative_error(x, np.linalg.inv(a)) < 1e-9


def test_the_first_worker_to_reconnect_does_not_get_a_job_refused(rng):
    world, a = world_of([250_000] * 7), gaussian(rng, SIZE)
    world.run_until(lambda: False, limit_s=2 * GATHER_S)
    for index, worker in enumerate(world.workers):
        worker.disconnect()
        world.after(1 + index / 10, worker.connect)
    client = submit_to_any_workers(world, "inv", a)
    x, _ = world.run_until(lambda: client.outcome)
    assert relative_error(x, np.linalg.inv(a)) < 1e-9


def test_a_job_that_lost_its_only_large_worker_holds_up_no_other(rng):
    world = world_of([10**9, 200_000, 200_000])
    large = submit_to_any_workers(world, "pinv", gaussian(rng, SIZE), timeout=150)
    run_until_uploading(world, large)
    world.workers[0].kill()
    assert world.run("inv", np.eye(4))[1].workers == 2 and large.outcome is None
    world.workers[0].restart()
    assert world.run_until(lambda: large.outcome)[1].rank == SIZE


def test_files_that_linger_or_are_being_made_count_as_room_to_wait_for(tmp_path, monkeypatch):
    pool, free, seen = storage.Pool(TINY, tmp_path), [10 * TINY], []

    def reserve(descriptor, size, real=storage.reserve):
        real(descriptor, size)
        free[0] -= size
        seen.append(pool.disk_bytes())

    monkeypatch.setattr("shutil.disk_usage", lambda _: Usage(10 * TINY, *free))
    monkeypatch.setattr(storage, "reserve", reserve)
    claim = storage.Claim(1000, 1000, 16, disk_bytes=8 * TINY)
    cancelled = storage.Storage(pool, claim)
    still_in_use = cancelled.zeros((TINY,), float)
    cancelled.release()
    assert [*seen, pool.disk_bytes()] == [free[0] + still_in_use.nbytes] * 2
    assert not pool.has_disk_for(claim)


def test_a_spool_folder_that_reports_no_size_is_used(rng, tmp_path, files, monkeypatch):
    monkeypatch.setattr("shutil.disk_usage", lambda _: Usage(0, 0))
    a = gaussian(rng, SIZE)
    x, _ = world_of([10**9] * 3, memory_bytes=TINY, spool=tmp_path).run("inv", a)
    assert files.called and relative_error(x, np.linalg.inv(a)) < 1e-9


def test_a_refusal_does_not_wait_behind_the_queue(rng):
    world, a = world_of([10**9] * 3, memory_bytes=TINY), gaussian(rng, 70)
    for worker in world.workers:
        worker.slowness = 1000
    earlier = [world.submit("inv", a) for _ in range(2)]
    world.run_until(lambda: False, limit_s=1)
    refusal(world, "inv", gaussian(rng, SIZE))
    assert not any(client.outcome for client in earlier)


def test_fewer_stragglers_are_advised_where_they_would_do(rng):
    a = gaussian(rng, SIZE)
    assert "these with 0 stragglers" in refusal(world_of([250_000] * 6), "inv", a)
    assert world_of([250_000] * 6).run("inv", a, stragglers=0)[1].digits > 8


def test_a_bug_in_admission_fails_that_job_and_no_other(rng, monkeypatch):
    def claim_unless_odd(spec, *rest):
        return claim_for(spec, *rest) if spec.rows % 2 == 0 else 1 / 0

    monkeypatch.setattr("codedinv.master.jobs.queue.claim_for", claim_unless_odd)
    world, a = World(), gaussian(rng, 4)
    unlucky = world.submit("inv", gaussian(rng, 3))
    assert relative_error(world.run("inv", a)[0], np.linalg.inv(a)) < 1e-10
    assert "internal error in the master: ZeroDivisionError" in str(unlucky.outcome)


def test_least_squares_takes_the_scheme_for_which_the_master_has_room(rng):
    a, b = gaussian(rng, 39, 41), gaussian(rng, 39, 70)
    small, large = 100_000, 250_000
    for on_master, scheme in [(10**6, "split"), (large, "whole")]:
        world = world_of([small, large, large], memory_bytes=on_master)
        x, report = world.run("solve", a, b, stragglers=1)
        assert report.scheme == scheme and relative_error(x, np.linalg.pinv(a) @ b) < 1e-9

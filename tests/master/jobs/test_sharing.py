"""Who runs and who waits, on the simulated cluster. Order is judged by events, never by time."""

from functools import partial

import numpy as np
import pytest

from codedinv import ClusterError, InputError
from codedinv.client.request import Request
from codedinv.master.records.bookings import JOBS_OF_A_SIZE
from codedinv.master.rounds.job_workers import GAVE_WAY
from codedinv.master.schemes.choosing import worker_needs
from codedinv.master.schemes.needs import whole_worker_bytes
from codedinv.protocol.wire.messages import OPERATOR, CancelRequest

from support.matrices import gaussian, relative_error
from support.simulation import Canceller, Client, World, world_of

LARGE, MEDIUM, SMALL = 200, 60, 3


def submit(world, size, operation="inv", **options):
    rng = np.random.default_rng(len(world.clients))
    a = gaussian(rng, size) / size**0.5 + 3 * np.eye(size)
    client = world.submit(operation, a, **{"scheme": "whole", "progress": print} | options)
    client.matrix = a
    return client


def finish(world, *clients):
    """Their reports, once each has its right result."""
    assert world.run_until(lambda: all(client.outcome for client in clients)), "a job hung"
    for client in clients:
        assert not isinstance(client.outcome, Exception), client.outcome
        assert relative_error(client.outcome[0], np.linalg.inv(client.matrix)) < 1e-12
    return [client.outcome[1] for client in clients]


def least_memory(size, scheme="whole", workers=3, stragglers=1, operation="inv"):
    spec = Request(operation, np.eye(size), None, {"scheme": scheme}, {}).spec
    return worker_needs(spec, workers, workers - stragglers)[scheme]


def full_after(size, scheme="whole", **limits):
    """Three workers that such a job fills."""
    return world_of([least_memory(size, scheme)] * 3, **limits)


def start(world, size, **options):
    client = submit(world, size, **options)
    assert world.run_until(lambda: any(event.state == "computing" for event in client.progress))
    return client


def start_endless(world, size, **options):
    """Only its own processes are slow. `wake` lets it go on."""
    client = start(world, size, **options)
    held = []

    def hold(process, task):
        if task.job == client.job:
            held.append(partial(process.holdings.handle, task))
        return task.job == client.job

    def wake():
        for worker in world.workers:
            worker.sabotage = None
        for task in held:
            task()

    for worker in world.workers:
        worker.sabotage = hold
    client.wake = wake
    return client


def queue(world):
    jobs = world.scheduler.status(world.now)["jobs"]
    return {job["id"]: (job["place"], job["waiting_for"]) for job in jobs if job["place"]}


def cancel(world, job, name="client"):
    canceller = Canceller(world, job, name)
    return world.run_until(lambda: canceller.answer)


def test_jobs_that_fit_run_side_by_side():
    world = World(workers=3)
    clients = [submit(world, LARGE, scheme=scheme) for scheme in ("whole", "split", "whole")]
    assert world.run_until(lambda: all(len(w.executor.jobs) == 3 for w in world.workers))
    finish(world, *clients)
    assert not any(event.place for client in clients for event in client.progress)


@pytest.mark.parametrize("scheme", ["whole", "split"])
def test_a_small_job_ends_while_a_long_one_has_all_the_memory(scheme, tmp_path):
    world = full_after(LARGE, scheme, memory_bytes=1_200_000, spool=tmp_path)
    long = start_endless(world, LARGE, scheme=scheme)
    waiting = submit(world, LARGE, scheme=scheme)
    finish(world, submit(world, SMALL))
    assert long.outcome is None and list(queue(world)) == [waiting.job]
    long.wake()
    assert [report.scheme for report in finish(world, long, waiting)] == [scheme] * 2


def keep_coming(world, size, every_s):
    world.after(every_s, partial(keep_coming, world, size, every_s))
    if len(world.scheduler.status(world.now)["jobs"]) < 6:
        submit(world, size)


@pytest.mark.parametrize("short_of", ["the workers' memory", "the master's memory"])
def test_a_stream_of_lesser_jobs_does_not_starve_a_large_one(short_of):
    on_master = short_of == "the master's memory"
    world = world_of([10**9] * 3, memory_bytes=5_200_000) if on_master else full_after(LARGE)
    keep_coming(world, MEDIUM, 0.07)
    world.run_until(lambda: len(world.clients) > 5)
    large = submit(world, LARGE)
    assert world.run_until(lambda: large.outcome or len(world.clients) > 40)
    assert large.outcome, "it starved"
    assert short_of in {event.waiting_for for event in large.progress}
    finish(world, *world.clients)


def test_a_stream_of_large_jobs_does_not_starve_a_lesser_one():
    world = full_after(LARGE)
    keep_coming(world, LARGE, 0.07)
    world.run_until(lambda: len(world.clients) > 2)
    medium = submit(world, MEDIUM)
    world.run_until(lambda: len(world.clients) > 5)
    later = world.clients[world.clients.index(medium) + 1 :]
    finish(world, medium)
    assert later and not any(client.outcome for client in later)


def test_a_job_overtakes_only_into_room_that_the_waiting_one_cannot_use():
    spec = Request("inv", np.eye(LARGE), None, {"scheme": "whole"}, {}).spec
    world = world_of([whole_worker_bytes(spec, 2, LARGE) * 7 // 4] * 3)
    first = start_endless(world, LARGE)
    second = submit(world, LARGE)
    world.run_until(lambda: queue(world))
    finish(world, submit(world, MEDIUM))
    assert first.outcome is None and list(queue(world)) == [second.job]


def test_only_so_many_jobs_of_a_size_run_at_once():
    world = World(workers=3)
    clients = [submit(world, MEDIUM) for _ in range(JOBS_OF_A_SIZE + 2)]
    world.run_until(lambda: len(queue(world)) == 2)
    assert {need for _, need in queue(world).values()} == {"other jobs of its size"}
    finish(world, *clients)


def test_waiting_jobs_show_their_places_and_move_up():
    world = full_after(LARGE)
    running, waiting = start_endless(world, LARGE), []
    for _ in range(2):
        waiting.append(submit(world, LARGE))
        world.run_until(lambda: waiting[-1].progress and waiting[-1].progress[-1].place)
    need = "the workers' memory"
    assert queue(world) == {waiting[0].job: (1, need), waiting[1].job: (2, need)}
    assert {event.phase for client in waiting for event in client.progress} == {"queued"}
    cancel(world, waiting[0].job)
    assert world.run_until(lambda: waiting[1].progress[-1].place == 1)
    running.wake()
    finish(world, running, waiting[1])
    told = [(event.place, event.waiting_for) for event in waiting[1].progress if event.place]
    assert told == [(2, need), (1, need)]


def test_a_timeout_in_the_queue_names_that_cause():
    world = full_after(LARGE)
    start_endless(world, LARGE)
    waiting = submit(world, LARGE, timeout=3)
    error = world.run_until(lambda: waiting.outcome)
    assert str(error).endswith("at place 1 in the queue, waiting for the workers' memory")
    assert (error.cause, error.crowded) == ("timeout", True)


def test_a_timeout_after_the_queue_says_how_long_that_took():
    world = full_after(LARGE)
    running = start_endless(world, LARGE)
    waiting = submit(world, LARGE, timeout=4)
    world.after(3.9, partial(Canceller, world, running.job, "client"))
    error = world.run_until(lambda: waiting.outcome)
    assert "s in the queue behind other jobs" in str(error) and error.crowded


def test_waiting_for_other_jobs_is_not_waiting_for_workers():
    world = full_after(LARGE, worker_wait_s=2)
    running = start_endless(world, LARGE)
    waiting = submit(world, LARGE)
    world.after(10, running.wake)
    finish(world, running, waiting)


def test_of_two_jobs_that_each_need_the_others_memory_the_later_gives_way(monkeypatch):
    # Large strips would book so much that a second share fitted in their place.
    monkeypatch.setattr("codedinv.master.schemes.split.sizing._LOAD_BYTES_MAX", 40_000)
    share_bytes = 8 * LARGE * LARGE // 2
    world = world_of([4 * share_bytes] * 2)
    earlier, later = (start(world, LARGE, scheme="split", stragglers=0) for _ in range(2))
    world.workers[0].kill()
    details = [{task.detail for task in r.tasks} for r in finish(world, earlier, later)]
    assert [GAVE_WAY in found for found in details] == [False, True]


def test_a_determinant_waits_for_a_second_word_from_a_worker_that_is_full():
    world = world_of([least_memory(LARGE, workers=1, stragglers=0)] * 3)
    other = start_endless(world, LARGE, workers=1, stragglers=0)
    client = start(world, MEDIUM, operation="slogdet", workers=2, stragglers=0)
    next(w for w in world.workers if client.job in w.executor.jobs).kill()
    world.after(3, other.wake)
    values, report = world.run_until(lambda: client.outcome)
    assert len(report.used) == 2 and not report.caution
    assert np.allclose(values[:, 0], np.linalg.slogdet(client.matrix))


@pytest.mark.parametrize("scheme", ["whole", "split"])
@pytest.mark.parametrize("phase", ["queued", "uploading", "encoding", "inverse", "decoding"])
def test_cancelling_in_any_phase_frees_the_room(phase, scheme):
    world = full_after(LARGE, scheme)
    first = start(world, LARGE, scheme=scheme)
    victim = submit(world, LARGE, scheme=scheme)
    world.run_until(lambda: victim.job)
    last = submit(world, LARGE, scheme=scheme)
    canceller = Canceller(world, "none", "client")

    def phases():
        return {job["id"]: job["phase"] for job in world.scheduler.status(world.now)["jobs"]}

    assert world.run_until(lambda: phases()[victim.job] == phase)
    world.receive(canceller.peer, CancelRequest(2, victim.job))
    finish(world, first, last)
    assert victim.outcome.cause == "cancelled"
    assert world.run_until(lambda: not any(worker.executor.jobs for worker in world.workers))
    assert world.run_until(lambda: world.scheduler.idle)
    assert world.scheduler.status(world.now)["jobs_ended"] == {"done": 2, "cancelled": 1}


@pytest.mark.parametrize(("name", "by"), [("alice", "alice"), (OPERATOR, "an operator")])
def test_only_its_own_client_or_an_operator_cancels_a_job(name, by):
    world = World(workers=3)
    client = start_endless(world, MEDIUM, client="alice")
    refusal = cancel(world, client.job, "bob")
    assert isinstance(refusal, ClusterError) and "belongs to alice" in str(refusal)
    assert client.outcome is None and cancel(world, client.job, name) == "cancelled"
    assert str(world.run_until(lambda: client.outcome)).endswith(f"was cancelled by {by}")
    assert isinstance(cancel(world, client.job, name), InputError)


def test_a_client_that_missed_the_news_cannot_bring_its_job_back():
    world = World(workers=3)
    client = start_endless(world, MEDIUM)
    client.down.blocked = True
    cancel(world, client.job, OPERATOR)
    client.disconnect()
    client.connect()
    assert world.run_until(lambda: client.outcome).cause == "cancelled"


def test_a_job_that_names_no_number_of_workers_makes_do_with_most_of_them():
    world = world_of([least_memory(LARGE, workers=2, stragglers=1)] * 5)
    start_endless(world, LARGE, workers=2, stragglers=1)
    client = Client(world, Request("inv", np.eye(LARGE), None, {"scheme": "whole"}, {}))
    client.matrix = np.eye(LARGE)
    assert finish(world, client)[0].workers == 3


def test_jobs_on_a_worker_too_small_for_a_share_do_not_prolong_the_wait_for_workers():
    large = least_memory(LARGE, "split", 2, 0)
    world = world_of([large, large, large // 2], worker_wait_s=2)
    client = start(world, LARGE, scheme="split", workers=2, stragglers=0)
    other = start_endless(world, MEDIUM, workers=1, stragglers=0)
    world.workers[0].kill()
    error = world.run_until(lambda: client.outcome, limit_s=20)
    assert error and error.cause == "no_workers" and other.outcome is None

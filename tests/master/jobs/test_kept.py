"""Kept factorizations on the simulated cluster: what they hold, survive and give back."""

from functools import partial

import numpy as np
import pytest
import scipy.sparse

from codedinv import ClusterError, InputError, SingularError
from codedinv.master.jobs.scheduler import Limits
from codedinv.protocol.wire import messages

from support import hard
from support.matrices import gaussian, relative_error
from support.simulation import LIES, TASK_S, Canceller, Worker, World, received, world_of

FORMS = {
    "split": (np.array, {}),
    "whole": (np.array, {"scheme": "whole"}),
    "sparse": (scipy.sparse.csr_array, {}),
}
each_form = pytest.mark.parametrize("form", FORMS)


def kept(world, a, form, **options):
    convert, more = FORMS[form]
    return world.factor(convert(a), **{"stragglers": len(world.workers) // 3} | more | options)


def assert_solves(f, a, b, **options):
    x, report = f.solve(b, **options).result()
    assert relative_error(x, np.linalg.solve(a, b)) < 1e-11
    return report


def matrices_received(worker):
    """As f(x): whole, or the start of a share."""
    steps = [step for step in received(worker, messages.Step) if step.layout.factoring]
    return sum(bool(m.secret) for m in [*received(worker, messages.Operand), *steps])


def assert_nothing_is_held(world):
    world.run_until(lambda: False, limit_s=3)
    scheduler = world.scheduler
    assert not scheduler.status(world.now)["jobs"] and not scheduler.pool.storages
    assert not scheduler._dispatch._bookings._on_worker
    assert not any(worker.executor.jobs for worker in world.workers if worker.executor)


@each_form
@pytest.mark.parametrize("is_complex", [False, True])
def test_every_question_is_answered_and_the_matrix_travels_once(rng, form, is_complex):
    a, world = hard.in_mixed_units(rng, gaussian(rng, 70, 70, is_complex), 1), World()
    f, inverse = kept(world, a, form), np.linalg.inv(a)
    for columns in (1, 5, 200):
        for b in (gaussian(rng, 70, columns), gaussian(rng, 70, columns, is_complex=True)):
            for trans, wanted in {"N": inverse, "T": inverse.T, "H": inverse.conj().T}.items():
                x, report = f.solve(b, trans).result()
                assert relative_error(x, wanted @ b) < 1e-11 and report.digits > 8
    assert relative_error(f.inv().result()[0], inverse) < 1e-11
    assert relative_error(f.inv_diagonal().result()[0][:, 0], inverse.diagonal()) < 1e-11
    entries = f.inv_entries(np.eye(70, k=3)).result()[0][:, 0]
    assert relative_error(entries, inverse.diagonal(3)) < 1e-11
    assert f.slogdet().result()[0][:, 0] == pytest.approx(np.linalg.slogdet(a))
    assert [matrices_received(worker) for worker in world.workers] == [1] * 6
    f.close()
    assert_nothing_is_held(world)


@each_form
def test_large_enough_for_the_sweep(rng, form):
    a = hard.tridiagonal(530, -1, 3, -1.5)
    f, inverse = kept(World(workers=3), a, form), np.linalg.inv(a)
    assert relative_error(f.inv_diagonal().result()[0][:, 0], inverse.diagonal()) < 1e-12
    pattern = np.eye(530, k=430)
    assert np.allclose(f.inv_entries(pattern).result()[0][:, 0], inverse.diagonal(430), atol=1e-14)


@pytest.mark.parametrize("family", hard.SQUARE, ids=lambda family: family.__name__)
@pytest.mark.parametrize("scheme", ["whole", "split"])
def test_hard_families_keep_the_promise(family, scheme):
    for seed in range(100, 104):
        case = hard.Case.draw(family, seed, 15, scheme)
        trans = "T" if case.b is not None and seed % 2 else "N"
        a = case.a.T if trans == "T" else case.a
        a = scipy.sparse.csr_array(a) if case.sparse else a
        f = World(seed).factor(a, stragglers=2, scheme=scheme, code=case.code)
        for _ in range(2):
            x, report = (f.inv() if case.b is None else f.solve(case.b, trans)).result()
            case.assert_accurate(x)
            case.assert_honest(x, report.digits)


@each_form
def test_it_survives_the_loss_of_every_worker_in_turn_and_at_once(rng, form):
    a, b, world = gaussian(rng, 40), gaussian(rng, 40, 70), World()
    f = kept(world, a, form)
    for number in range(6):
        world.workers[number].kill()
        assert_solves(f, a, b)
        world.workers.append(Worker(world, f"new{number}"))
    for worker in world.workers:
        worker.kill()
    world.workers.append(Worker(world, "last"))
    assert assert_solves(f, a, b).used == ["last"]


def test_the_master_answers_small_questions_with_no_worker_at_all(rng):
    a, world = gaussian(rng, 40), World()
    f = kept(world, a, "split")
    for worker in world.workers:
        worker.kill()
    assert not assert_solves(f, a, gaussian(rng, 40, 3)).tasks
    with pytest.raises(ClusterError, match="no workers for 30 s"):
        f.inv().result()
    assert f.slogdet().result()[0][:, 0] == pytest.approx(np.linalg.slogdet(a))


@each_form
@pytest.mark.parametrize("columns", [1, 70])
def test_no_question_waits_for_stragglers_or_believes_a_liar(rng, form, columns):
    a, b, world = gaussian(rng, 40), gaussian(rng, 40, columns), World()
    f = kept(world, a, form)
    began = world.now
    assert_solves(f, a, b)
    calm_s, began = world.now - began, world.now
    world.workers[0].freeze()
    world.workers[1].lie, world.workers[1].slowness = LIES["tiny"], 0.1
    report = assert_solves(f, a, b)
    assert world.now - began < 1.5 * calm_s + TASK_S
    assert report.rejected == (["w1"] if report.tasks else [])


def test_a_slow_worker_gets_the_matrix_once_and_nothing_queues_behind_it(rng):
    a, world = gaussian(rng, 40), World(workers=3)
    slow = world.workers[0]
    slow.down.blocked = True
    f = kept(world, a, "sparse")
    queued = len(slow.down.bulk)
    for _ in range(5):
        assert_solves(f, a, a[:, :1])
    assert 0 < len(slow.down.bulk) == queued
    slow.freeze(False)
    world.run_until(lambda: False, limit_s=2)
    for worker in world.workers[1:]:
        worker.kill()
    assert assert_solves(f, a, a[:, :1]).used == ["w0"] and matrices_received(slow) == 1


def test_closing_stops_a_matrix_that_is_still_on_its_way(rng):
    world = World(workers=3)
    world.workers[0].down.blocked = True
    kept(world, gaussian(rng, 40), "sparse").close()
    world.run_until(lambda: world.scheduler.idle and not world.scheduler.pool.storages)
    world.workers[0].freeze(False)
    assert_nothing_is_held(world)


@each_form
@pytest.mark.parametrize("ending", ["closed", "client gone", "cancelled"])
def test_its_end_frees_everything_and_ends_its_questions(rng, form, ending):
    a, world = gaussian(rng, 70), World()
    f = kept(world, a, form)
    (job,) = world.scheduler.status(world.now)["jobs"]
    assert (job["operation"], job["phase"], job["id"]) == ("factor", "kept", f.report.job)
    questions = [f.inv(), f.inv()]
    world.run_until(lambda: any(worker.running for worker in world.workers))
    assert world.scheduler.status(world.now)["jobs"][1]["factorization"] == job["id"]
    if ending == "closed":
        f.close()
    elif ending == "cancelled":
        Canceller(world, job["id"], "client")
    else:
        f.client.disconnect()
    assert_nothing_is_held(world)
    for question in (f.slogdet(), *questions):
        with pytest.raises(ClusterError, match=job["id"]):
            question.result()


@each_form
def test_a_question_that_is_cut_short_at_any_moment_spoils_no_later_one(rng, form):
    a, world = hard.in_mixed_units(rng, gaussian(rng, 70), 2), World()
    f = kept(world, a, form)
    for tenths in range(1, 12):
        question = f.inv()
        world.after(tenths**2 / 100, lambda question=question: question.send(messages.Release))
        assert relative_error(f.solve(a[:, :2]).result()[0], np.eye(70, 2)) < 1e-13


def test_another_client_cannot_ask_it(rng):
    world = World()
    mine, theirs = (world.factor(gaussian(rng, 5)) for _ in range(2))
    theirs._factored = mine._factored
    with pytest.raises(ClusterError, match="no longer has the factorization"):
        theirs.inv().result()


def test_idle_ones_leave_the_workers_to_other_jobs(rng):
    a, world = gaussian(rng, 20), World(workers=3)
    many = [kept(world, (number + 1) * a, "sparse") for number in range(8)]
    assert relative_error(world.run("inv", a)[0], np.linalg.inv(a)) < 1e-11
    for number, f in enumerate(many):
        assert_solves(f, (number + 1) * a, a[:, :1])


@pytest.mark.parametrize("place", ["master", "workers"])
def test_a_job_that_it_keeps_out_gets_an_error_that_names_it(rng, place):
    a = gaussian(rng, 200)
    limits = {"memory_bytes": 6 * 10**6} if place == "master" else {}
    world = world_of([10**9 if limits else 10**6] * 3, **limits)
    f = kept(world, a, "whole")
    with pytest.raises(ClusterError, match=f"only kept factorizations.*{f.report.job}") as caught:
        world.run("inv", a, scheme="whole")
    assert caught.value.cause == "memory"
    waiting = world.submit("inv", a, scheme="whole")
    assert_solves(f, a, a[:, :1])
    f.close()
    assert relative_error(waiting.result()[0], np.linalg.inv(a)) < 1e-9


def test_a_question_too_large_beside_it_is_refused_at_once(rng):
    a, world = gaussian(rng, 100), World(limits=Limits(memory_bytes=5 * 10**6))
    f, began = world.factor(a), world.now
    with pytest.raises(InputError, match="of which the factorization leaves"):
        f.solve(np.ones((100, 4000))).result()
    assert world.now - began < 1
    assert_solves(f, a, a[:, :1])


@each_form
def test_a_singular_matrix_is_refused_and_leaves_nothing(form):
    world = World()
    with pytest.raises(SingularError):
        kept(world, np.array([[1.0, 2, 1], [-2, -3, 1], [3, 5, 0]]), form)
    assert_nothing_is_held(world)


def test_what_a_second_attempt_found_is_kept(rng):
    a = np.eye(90) - 0.9 * np.tril(np.ones((90, 90)), -1)
    a[:, -1] = 1
    world = World()
    f = world.factor(a)
    assert "by QR" in f.report.second_attempt
    sent, x = sum(map(matrices_received, world.workers)), gaussian(rng, 90, 2)
    found, report = f.solve(a @ x).result()
    assert relative_error(found, x) < 1e-13 and not report.second_attempt
    assert sum(map(matrices_received, world.workers)) == sent


def test_questions_do_not_pile_up_at_a_worker_that_is_still_factoring(rng):
    a, world = gaussian(rng, 20), World(workers=3)
    f, busy = kept(world, a, "sparse"), world.workers[0]
    (process,) = busy.processes
    process.deadlocked, process.is_working = True, lambda: True
    for _ in range(30):
        assert_solves(f, a, a[:, :1])
    assert sum(isinstance(message, messages.Task) for message in process.inbox) <= 6
    process.deadlocked = False
    process.start_next()
    world.run_until(lambda: False, limit_s=2)
    assert "w0" in {task.worker for task in assert_solves(f, a, a[:, :1]).tasks}
    assert matrices_received(busy) == 1


def again_and_again(world, ask, every_s):
    ask()
    world.after(every_s, lambda: again_and_again(world, ask, every_s))


def test_jobs_that_it_keeps_out_fail_in_time_even_while_it_is_asked(rng):
    a, world = gaussian(rng, 200), world_of([10**6] * 3)
    f, began = kept(world, a, "whole"), world.now
    again_and_again(world, lambda: f.solve(a[:, :1]), every_s=5)
    for waiting in [world.submit("inv", a, scheme="whole") for _ in range(3)]:
        with pytest.raises(ClusterError, match="only kept factorizations"):
            waiting.result()
    assert 30 < world.now - began < 35


@pytest.mark.parametrize("stream", ["jobs", "questions"])
@pytest.mark.parametrize("waiter", ["job", "question"])
def test_no_stream_of_later_ones_starves_what_would_fit_beside_it(rng, waiter, stream):
    a, world = gaussian(rng, 30), world_of([10**9] * 3, memory_bytes=4 * 10**6)
    f, g = kept(world, a, "whole"), kept(world, a, "whole")
    ballast = kept(world, gaussian(rng, 110), "split")
    later = {"jobs": partial(world.submit, "solve", a), "questions": g.solve}[stream]
    again_and_again(world, partial(later, gaussian(rng, 30, 700)), every_s=0.15)
    world.run_until(lambda: False, limit_s=1)
    ask = {"job": partial(world.submit, "solve", a), "question": f.solve}[waiter]
    ask(gaussian(rng, 30, 1700), timeout=6).result()
    ballast.slogdet().result()


def test_jobs_and_questions_make_do_with_the_room_that_it_leaves(monkeypatch, rng):
    monkeypatch.setattr("codedinv.master.jobs.placement._PROCESS_BYTES", 0)
    a, b, world = gaussian(rng, 200), gaussian(rng, 200, 100), world_of([10**6] * 3)
    for f in [kept(world, a, "whole") for _ in range(2)]:
        assert not assert_solves(f, a, b).shortfall
    f.close()
    assert relative_error(world.run("solve", a, b, scheme="whole")[0], np.linalg.solve(a, b)) < 1e-9

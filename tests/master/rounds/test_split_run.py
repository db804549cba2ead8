"""The split scheme under faults, on simulated time."""

import json
from collections import Counter

import numpy as np
import pytest

from codedinv import ClusterError
from codedinv.master.records.history import POSITIONS_MAX
from codedinv.master.records.roster import QUIET_AFTER_S
from codedinv.protocol.codes.decoding import RowSet
from codedinv.protocol.wire import messages
from codedinv.report import Report

from support.cases import long_after
from support.matrices import gaussian, lapack_ratio, relative_error
from support.simulation import LIES, Worker, World, received

SIZE, STEPS = 96, 8


@pytest.fixture
def a(rng):
    return gaussian(rng, SIZE)


def start(world, a, **options):
    return world.submit("inv", a, scheme="split", progress=print, **options)


def run_to_step(world, client, step):
    assert world.run_until(lambda: client.progress and client.progress[-1].step >= step)


def finish(world, client, a):
    assert world.run_until(lambda: client.outcome, limit_s=2000), "the job hung"
    if isinstance(client.outcome, Exception):
        raise client.outcome
    x, report = client.outcome
    assert lapack_ratio(a, x) <= 30 and report.scheme == "split"
    return report


def seconds_without_faults(a, workers, stragglers):
    world = World(workers=workers)
    finish(world, start(world, a, stragglers=stragglers), a)
    return world.now


def loads(worker):
    return [step for step in received(worker, messages.Step) if step.position == 0]


def test_no_worker_gets_more_than_its_share_of_the_matrix(a):
    world = World()
    finish(world, start(world, a, stragglers=2), a)
    for worker in world.workers:
        assert not received(worker, messages.Operand)
        steps = received(worker, messages.Step)
        assert sum(step.arrays.get("values", np.empty(0)).nbytes for step in steps) == a.nbytes / 4
        assert len({step.arrays["coefficients"].tobytes() for step in steps}) == 1


@pytest.mark.parametrize("fault", ["freeze", "kill", "disconnect", "crash_compute"])
@pytest.mark.parametrize("step", long_after(1, [4, 1, STEPS]))
def test_s_faults_in_any_step_cost_nothing(a, fault, step):
    world = World()
    client = start(world, a, stragglers=2)
    run_to_step(world, client, step)
    for worker in world.workers[:2]:
        getattr(worker, fault)()
    report = finish(world, client, a)
    assert {task.reason for task in report.tasks} <= {"first", "replacement"}
    assert world.now < 1.1 * seconds_without_faults(a, 6, 2)


def test_a_straggler_catches_up_and_then_stands_in_for_another(a):
    world = World(workers=3)
    first, second = world.workers[:2]
    client = start(world, a, stragglers=1)
    first.freeze()
    run_to_step(world, client, 4)
    first.slowness = 0.1
    first.freeze(False)
    run_to_step(world, client, 6)
    second.freeze()
    report = finish(world, client, a)
    assert report.used == ["w0", "w1", "w2"] and {t.reason for t in report.tasks} == {"first"}
    assert world.now < 1.1 * seconds_without_faults(a, 3, 1)
    caught_up_on = [step for step in received(first, messages.Step) if step.position == 2]
    assert not caught_up_on[0].slice_wanted, "it was asked for a slice that was long decoded"


def test_nothing_piles_up_for_a_frozen_worker(a):
    world = World(workers=3)
    world.workers[0].freeze()
    client = start(world, a, stragglers=1)
    run_to_step(world, client, STEPS)
    assert len(world.workers[0].down.bulk) <= 2


@pytest.mark.parametrize("seed", range(8))
def test_a_worker_that_reconnects_keeps_its_share(a, seed):
    world = World(seed, workers=2)
    flaky = world.workers[0]
    client = start(world, a, stragglers=0)
    for _ in range(3):
        until = world.now + world.random.uniform(0.8, 1.5)
        world.run_until(lambda: world.now > until)  # noqa: B023
        flaky.disconnect()
        world.after(0.05, flaky.connect)
    report = finish(world, client, a)
    assert len(loads(flaky)) == 1
    assert [t.outcome for t in report.tasks if t.worker == "w0"] == ["lost"] * 3 + ["used"]


def test_every_worker_is_replaced_in_turn_during_one_job(a):
    world = World(workers=4)
    originals = list(world.workers)
    client = start(world, a, stragglers=1)
    for index, worker in enumerate(originals):
        run_to_step(world, client, 1 + 2 * index)
        worker.kill()
        world.workers.append(Worker(world, f"new{index}"))
        world.workers[-1].slowness = 0.2
    report = finish(world, client, a)
    assert report.lost == ["w0", "w1", "w2", "w3"]
    assert all(len(loads(worker)) <= 1 for worker in world.workers)


@pytest.mark.parametrize("fault", ["kill", "freeze", "stall"])
def test_one_worker_with_the_memory_finishes_alone(a, fault):
    world = World()
    client = start(world, a, stragglers=2)
    run_to_step(world, client, 4)
    for worker in world.workers[1:]:
        setattr(worker, "slowness", 1e6) if fault == "stall" else getattr(worker, fault)()
    report = finish(world, client, a)
    further = [task for task in report.tasks if task.reason != "first"]
    assert {task.worker for task in further} == {"w0"} and len(further) == 3


@pytest.mark.parametrize("relieved", [False, True])
def test_workers_without_room_for_more_wait_for_a_newcomer_and_then_say_so(a, relieved):
    world = World(workers=0)
    world.workers += [Worker(world, f"w{index}", 70_000) for index in range(3)]
    client = start(world, a, stragglers=1)
    run_to_step(world, client, 3)
    for worker in world.workers[1:]:
        worker.kill()
    if relieved:
        world.after(20, lambda: world.workers.append(Worker(world, "new")))
        assert "new" in finish(world, client, a).used
    else:
        with pytest.raises(ClusterError, match=r"room for only 1 of the 2 shares.*36.9 kB.*w1, w2"):
            finish(world, client, a)


@pytest.mark.parametrize("lie", LIES)
@pytest.mark.parametrize("step", long_after(1, [5, 1, "result"]))
def test_a_liar_in_any_step_is_named(a, lie, step):
    world = World()
    client = start(world, a, stragglers=2)
    liars = world.workers[:2]
    for worker in liars:
        worker.slowness = 0.3
    if step == "result":
        run_to_step(world, client, STEPS)
        world.run_until(lambda: client.progress[-1].position > 0.7)
    else:
        run_to_step(world, client, step)
    for worker in liars:
        worker.lie = LIES[lie]
    assert finish(world, client, a).rejected == ["w0", "w1"]


def test_only_liars_give_an_error_that_blames_them(a):
    world = World(workers=3)
    for worker in world.workers:
        worker.lie = LIES["noise"]
    with pytest.raises(ClusterError, match="no worker could give a right reply: w"):
        finish(world, start(world, a), a)


@pytest.mark.parametrize("columns", [None, 3, 70])
def test_the_master_mends_a_badly_conditioned_set_without_its_stragglers(rng, a, columns):
    generator = np.array([[1, 1, 0], [1, 1 + 1e-6, 0], [0, 1, 1], [1, 0, 2]])
    world = World(workers=4)
    b = columns and gaussian(rng, SIZE, columns)
    client = world.submit("solve" if columns else "inv", a, b, scheme="split", code=generator)
    world.run_until(lambda: all(map(loads, world.workers)))
    rows = {w: loads(w)[0].arrays["coefficients"] for w in world.workers}
    straggler = max(rows, key=lambda worker: rows[worker][2])
    straggler.freeze()
    assert not RowSet([row for w, row in rows.items() if w is not straggler], 3).determined
    x, report = world.run_until(lambda: client.outcome)
    assert relative_error(x, np.linalg.solve(a, np.eye(SIZE) if b is None else b)) < 1e-11
    assert report.amplification < 10 and {task.reason for task in report.tasks} == {"first"}


def test_a_job_that_kills_each_worker_at_one_step_fails_once(a):
    world = World(workers=3)

    def crash_at_the_fourth_panel(process, step):
        if fatal := step.position == step.layout.first_forward + 3:
            process.crash()
        return fatal

    for worker in world.workers:
        worker.sabotage = crash_at_the_fourth_panel
    with pytest.raises(ClusterError, match="Segmentation fault"):
        finish(world, start(world, a), a)


def test_progress_rises_to_the_end_with_a_fair_forecast(a):
    world = World()
    client = start(world, a, stragglers=2)
    run_to_step(world, client, STEPS)
    began, forecast = world.now, next(e for e in client.progress[::-1] if e.seconds_left)
    finish(world, client, a)
    done = [event.done for event in client.progress if event.steps]
    assert done == sorted(done) and done[0] == 0 and done[-1] > 0.9
    assert 1 / 3 < forecast.seconds_left / (world.now - began) < 3


def test_the_report_stays_small_over_hundreds_of_steps_and_shows_a_pause(rng, monkeypatch):
    monkeypatch.setattr("codedinv.master.schemes.split.sizing.PANEL_COLUMNS_MAX", 2)
    a, world = gaussian(rng, 300), World(workers=3)
    for worker in world.workers:
        worker.slowness = 0.1
    client = start(world, a, stragglers=1)
    run_to_step(world, client, 50)
    world.workers[0].freeze()
    world.after(QUIET_AFTER_S / 2, lambda: world.workers[0].freeze(False))
    report = finish(world, client, a)
    assert client.progress[-1].steps == 150 and len(report.tasks) == 3
    assert all(len(task.positions) <= POSITIONS_MAX for task in report.tasks)
    stored = json.dumps(report.to_dict())
    assert len(stored) < 6000 and Report.from_dict(json.loads(stored)) == report
    (trail,) = [task.positions for task in report.tasks if task.worker == "w0"]
    gaps, gains = np.diff(trail, axis=0).T
    assert (gaps[gains < 0.02] > 1).any()


def test_a_client_hears_of_each_step_and_then_of_the_k_slices_used_in_it(a):
    world = World()
    client = start(world, a, stragglers=2)
    world.workers[0].freeze()
    finish(world, client, a)
    used = [event for event in client.progress if event.slice_used]
    assert Counter(event.slice_used for event in used) == dict.fromkeys(range(1, 2 * STEPS + 1), 4)
    assert all(event.step == min(event.slice_used, STEPS) for event in used)
    assert "w0" not in {event.worker for event in used}


@pytest.mark.parametrize("slowness", [20, 200])
def test_steps_that_are_long_for_everybody_make_nobody_overdue(a, slowness):
    world = World()
    for worker in world.workers:
        worker.slowness = slowness
    report = finish(world, start(world, a, stragglers=2), a)
    assert [task.reason for task in report.tasks] == ["first"] * 6


def test_a_newcomer_relieves_a_worker_that_had_to_take_a_second_share(a):
    def seconds(*, with_newcomer):
        world = World(workers=2)
        client = start(world, a, stragglers=0)
        run_to_step(world, client, 2)
        world.workers[0].kill()
        if with_newcomer:
            world.after(0.3, lambda: world.workers.append(Worker(world, "new")))
        assert ("new" in finish(world, client, a).used) == with_newcomer
        return world.now

    assert seconds(with_newcomer=True) < 0.7 * seconds(with_newcomer=False)


@pytest.mark.parametrize(("slowness", "replaced"), [(2, False), (12, True)])
def test_a_needed_worker_that_crawls_does_not_set_the_pace(a, slowness, replaced):
    """Each of its steps is too short to be overdue by itself."""
    world = World(workers=4)
    world.workers[0].slowness = slowness
    report = finish(world, start(world, a, stragglers=0), a)
    assert [task.reason for task in report.tasks[4:]] == ["timeout"] * replaced
    assert world.now < 3 * seconds_without_faults(a, 4, 0)


def test_a_further_share_goes_to_a_worker_that_is_well_ahead(a):
    world = World(workers=4)
    world.workers[0].slowness = 2.5
    client = start(world, a, stragglers=1)
    run_to_step(world, client, 6)
    for worker in world.workers[2:]:
        worker.kill()
    report = finish(world, client, a)
    assert [task.worker for task in report.tasks[4:]] == ["w1"]


def test_a_worker_is_not_called_slow_for_carrying_several_shares(a):
    world = World(workers=7)
    for worker in world.workers:
        worker.slowness = 10
    client = start(world, a, stragglers=0)
    run_to_step(world, client, 5)
    for worker in world.workers[2:]:
        worker.kill()
    report = finish(world, client, a)
    assert [task.reason for task in report.tasks[7:]] == ["shortage"] * 5


def test_a_result_far_wider_than_its_matrix_takes_few_messages(rng):
    a, b, world = gaussian(rng, 20), gaussian(rng, 20, 9001), World(workers=4)
    x, report = world.run("solve", a, b, scheme="split")
    assert report.scheme == "split" and np.abs(a @ x - b).max() < 1e-10
    assert len(world.workers[0].received) < 150


def test_a_worker_that_was_given_up_as_slow_finishes_when_it_is_the_last(a):
    world = World(workers=2)
    world.workers[0].slowness = 12
    client = start(world, a, stragglers=0)
    assert world.run_until(lambda: any(event.reason == "timeout" for event in client.progress))
    world.workers[1].kill()
    assert finish(world, client, a).used == ["w0"]


@pytest.mark.parametrize("returns", [True, False])
def test_liars_end_no_job_while_its_honest_worker_may_come_back(a, returns):
    world = World(workers=3)
    honest, *liars = world.workers
    for liar in liars:
        liar.lie = LIES["nan"]
    client = world.submit("inv", a, scheme="split", stragglers=1)
    assert world.run_until(lambda: all(liar.lied for liar in liars))
    honest.disconnect()
    if returns:
        world.after(3, honest.connect)
    assert world.run_until(lambda: client.outcome, limit_s=60)
    if returns:
        assert relative_error(client.outcome[0], np.linalg.inv(a)) < 1e-10
    else:
        assert "no worker could give a right reply" in str(client.outcome)

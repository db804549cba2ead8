"""A second attempt earns its cost, says why it is made, and never loses the result in hand."""

import numpy as np
import pytest

from codedinv.master.factorization import attempts
from codedinv.protocol.wire import messages

from support import hard
from support.matrices import gaussian, relative_error, with_singular_values
from support.simulation import World, world_of


@pytest.fixture
def always_short(monkeypatch):
    """Every result looks as if the whole scheme would do better."""
    monkeypatch.setattr(attempts, "SEVERAL_DIGITS", -1)


def test_the_progress_and_the_report_say_why():
    client = World().submit("inv", np.eye(7) - 1000 * np.eye(7, k=1))
    told = client.result()[1].second_attempt
    assert told.startswith("in balanced units, since the matrix")
    assert [e.second_attempt for e in client.progress if e.phase == "second attempt"] == [told]


@pytest.mark.parametrize("trouble", ["all workers die", "all run out of memory", "time runs out"])
def test_the_result_in_hand_stands(rng, always_short, trouble):
    a, world = gaussian(rng, 30), World()
    client = world.submit("inv", a, scheme="split", timeout=20)
    assert world.run_until(lambda: client.phase == "second attempt")
    began = world.now
    for worker in world.workers:
        if trouble == "all workers die":
            worker.kill()
        elif trouble == "time runs out":
            worker.slowness = 1000
        else:
            worker.executor._memory_bytes = 1
    x, report = client.result()
    assert relative_error(x, np.linalg.inv(a)) < 1e-12 and report.scheme == "split"
    assert "it was given up, and the first stands" in report.second_attempt
    assert world.now - began < (11 if trouble == "time runs out" else 1)


@pytest.mark.parametrize("is_killed", [False, True])
def test_none_is_made_on_a_worker_that_could_be_a_straggler(rng, always_short, is_killed):
    a = with_singular_values(rng, 160, 160, np.logspace(0, -12, 160))
    world = world_of([150_000] * 5 + [10**9])
    client = world.submit("slogdet", a, scheme="split", stragglers=2)
    if is_killed:
        world.after(1, world.workers[5].kill)
    values, report = client.result()
    assert values[:, 0] == pytest.approx(np.linalg.slogdet(a), abs=0.1)
    assert (report.scheme, report.second_attempt) == ("split", "") and world.now < 15


@pytest.mark.parametrize("scheme", ["whole", "split"])
def test_a_saddle_point_is_inverted_once_and_is_right_in_any_units(rng, scheme):
    border, diagonal = gaussian(rng, 130, 400), 10 ** rng.uniform(-6, 6, 400)
    a = np.block([[np.diag(diagonal), border.T], [border, np.zeros((130, 130))]])
    x, report = World().run("inv", a, stragglers=2, scheme=scheme)
    assert not report.second_attempt and report.refinements <= 3
    sizes = np.abs(a) @ np.abs(x) @ np.ones(530)
    assert np.abs((a @ x - np.eye(530)) / sizes[:, None]).max() < 1e-12


@pytest.mark.parametrize("scheme", ["whole", "split"])
def test_units_cost_a_large_inverse_no_digits_and_no_second_attempt(rng, scheme):
    plain, (rows, columns) = hard.leontief(rng, 520), hard.units(rng, (2, 520), 4)
    x, report = World().run("inv", rows[:, None] * plain * columns, stragglers=2, scheme=scheme)
    assert hard.worst_error(columns[:, None] * x * rows, np.linalg.inv(plain)) < 5e-13
    assert not report.second_attempt


def test_one_that_was_cut_short_is_made_again_for_the_next_question(rng, request):
    a, world = gaussian(rng, 30), World()
    f = world.factor(a, scheme="split")
    request.getfixturevalue("always_short")
    question = f.solve(a[:, :1])
    assert world.run_until(lambda: question.phase == "second attempt")
    assert world.run_until(lambda: any(worker.running for worker in world.workers))
    question.send(messages.Release)
    assert f.solve(a[:, :1]).result()[1].scheme == "whole"


def test_a_passing_lack_of_memory_does_not_keep_later_questions_from_better_units(monkeypatch):
    a = np.eye(7) - 100 * np.eye(7, k=1)
    with monkeypatch.context() as patch:
        patch.setattr(attempts, "_BALANCING_BYTES_EACH", 10**15)
        f = World().factor(a)
        assert "balanced" not in f.slogdet().result()[1].second_attempt
    assert f.slogdet().result()[1].second_attempt.startswith("in balanced units")


def test_entries_of_a_gaussian_matrix_stay_in_the_split_scheme(rng):
    a, pattern = gaussian(rng, 520), rng.random((520, 520)) < 0.01
    for seed in range(3):
        _, report = World(seed).run("inv_entries", a, pattern, stragglers=2, scheme="split")
        assert (report.scheme, report.second_attempt) == ("split", "")

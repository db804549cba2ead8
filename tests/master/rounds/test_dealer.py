"""The report says why each row was dealt, which is how a wait shows without a stopwatch."""

import pytest

from support.matrices import gaussian
from support.simulation import TASK_S, World, world_of


@pytest.mark.parametrize(
    "fault, stragglers, further",
    [
        ("freeze", 1, set()),
        ("kill", 1, set()),
        ("freeze", 0, {"timeout"}),
        ("kill", 0, {"shortage"}),
    ],
)
def test_only_faults_beyond_s_bring_further_rows(rng, fault, stragglers, further):
    world = World(workers=4)
    world.after(TASK_S / 2, getattr(world.workers[0], fault))
    _, report = world.run("inv", gaussian(rng, 24), stragglers=stragglers)
    assert {task.reason for task in report.tasks} == {"first"} | further


@pytest.mark.parametrize("dead, words", [(0, ""), (1, "could do without 1"), (2, "without any")])
def test_a_job_with_fewer_stragglers_than_asked_says_so(rng, dead, words):
    world = World(workers=6)
    for worker in world.workers[:dead]:
        worker.kill()
    _, report = world.run("inv", gaussian(rng, 24), stragglers=2)
    assert words in report.shortfall and ("2 asked for" in report.shortfall) == bool(dead)
    assert report.shortfall.startswith(f"only {6 - dead} workers were available") == bool(dead)


@pytest.mark.parametrize("dead", [0, 1])
def test_workers_that_are_too_small_are_not_called_absent(rng, dead):
    world = world_of([10**9] * 5 + [1000])
    for worker in world.workers[:dead]:
        worker.kill()
    _, report = world.run("inv", gaussian(rng, 24), stragglers=2)
    assert report.shortfall.startswith(f"of {6 - dead} available workers, 1 had too little memory,")

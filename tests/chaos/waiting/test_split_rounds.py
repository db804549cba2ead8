"""The check that no step of the split scheme waited: on made-up events, and on real jobs."""

import pytest

from codedinv import chaos
from codedinv.chaos.judge.history import JobHistory, SliceEvent, Strike, TaskEvent
from codedinv.chaos.judge.waiting.promise import check_waiting
from codedinv.chaos.scenario.model import Fault, Scenario
from codedinv.chaos.scenario.schedule import Cue
from codedinv.report import Report, TaskReport


def strike(worker, step, kind="delay", **keys):
    cue = Cue(Fault(kind, **keys), worker, "solve", 0.0, "noise", 0, split=True, step=step)
    return Strike(cue, start=0.0)


def judged(steps, strikes, spare=None, for_conditioning=False):
    """Workers a to c are held to s = 1. Each step is the order in which their slices were used."""
    tasks = [TaskReport(name, 1, 0, [0], 0, 0, 0, 9, "used", "", "first") for name in "abc"]
    figures = {"workers": 3, "stragglers": 1, "threshold": 2, "tasks": tasks}
    history = JobHistory(1, strikes, report=Report("inv", (32, 32), "", "", "", **figures))
    history.steps = [TaskEvent(0.0, 1, 1, "a", "receiving", "first", 1, 8)]
    if spare:
        reason, time = spare
        history.steps.append(TaskEvent(time, 1, 1, "a", "receiving", reason, len(steps), 8))
    for step, names in enumerate(steps, 1):
        history.slices += [SliceEvent(0.1, 1, 1, n, step, step, for_conditioning) for n in names]
    return check_waiting(history, Scenario(1, workers=3, stragglers=1))


def test_a_victims_slice_is_waited_for_only_if_all_the_others_were_in():
    assert judged(["ab", "ac", "cb"], [strike("c", 2)]) == []
    assert judged(["ab", "abc"], [strike("c", 2)], for_conditioning=True) == []
    [violation] = judged(["ab", "abc"], [strike("c", 2)])
    assert "in step 2, every healthy worker stood idle until c answered" in violation


@pytest.mark.parametrize(
    ("first", "promised"),
    [
        (strike("b", 1, until_step=2), True),
        (strike("b", 1, "restart"), True),
        (strike("b", 1, until_step=3), False),
        (strike("b", 1, "restart", duration=1), False),
        (strike("b", 1, "kill"), False),
    ],
)
def test_the_promise_is_for_s_faults_at_a_time(first, promised):
    assert judged(["ac", "ab"], [first, strike("c", 2)]) == ([] if promised else None)


@pytest.mark.parametrize(
    ("in_hand", "spare", "waited"),
    [
        ("ab", ("replacement", 4), False),
        ("ab", ("timeout", 4), True),
        ("a", ("shortage", 0.2), True),
        ("a", ("timeout", 4), False),  # b has long owed its slice too, which makes two stragglers
    ],
)
def test_a_spare_share_is_waiting_unless_more_than_s_were_overdue(in_hand, spare, waited):
    found = judged(["ab", in_hand], [strike("c", 2)], spare)
    assert ["in step 2, a got a spare share" in text for text in found] == [True] * waited


def test_jobs_that_really_run_without_stragglers_are_caught(without_stragglers):
    signs = {"freeze": "stopped waiting", "kill": "too few rows", "delay": "stood idle until"}
    turns = [{"kind": kind, "step": 3, "first": n, "every": 3} for n, kind in enumerate(signs, 1)]
    turns[2] |= {"seconds": 0.05}
    scenario = {"format_version": 1, "workers": 3, "stragglers": 1, "jobs": 3, "fault": turns}
    result = chaos.run(scenario | {"job": {"size": 48, "scheme": "split"}})
    for job, sign in zip(result.jobs, signs.values(), strict=True):
        granted, waited = job.violations
        assert job.residual < 1e-12
        assert "ran with 0 stragglers, though 1 were asked for" in granted
        assert waited.startswith("round 1 waited") and sign in waited

"""The check that nothing waited: on made-up records, and on jobs that really have to wait."""

import asyncio
import contextlib

import pytest

from codedinv import chaos
from codedinv.chaos.inject import faults
from codedinv.chaos.inject.toxics import Hold
from codedinv.chaos.judge.history import JobHistory, Strike
from codedinv.chaos.judge.waiting.promise import check_waiting
from codedinv.chaos.scenario.model import Fault, Scenario
from codedinv.chaos.scenario.schedule import Cue
from codedinv.master.records.roster import QUIET_AFTER_S
from codedinv.report import Report, TaskReport


def task(worker, ended, outcome="used", reason="first", assigned=0.0, round=1, started=True):
    """Its reply, if it has one, arrives 10 ms before it ends."""
    computed = ended - 0.01 if outcome == "used" else None
    times = assigned, assigned if started else None, computed, ended
    return TaskReport(worker, round, 0, [0], *times, outcome, "", reason)


def strike(worker, kind="freeze", **keys):
    return Strike(Cue(Fault(kind, **keys), worker, "solve", 0.0, "noise", 0), start=0.0)


def judged(tasks, strikes=None, **figures):
    """Three workers, a to c, are held to s = 1. Unless said otherwise, c is frozen."""
    figures = {"workers": 3, "stragglers": 1, "threshold": 2, "tasks": tasks} | figures
    report = Report("inv", (32, 32), "auto", "brs", "before", **figures)
    history = JobHistory(1, [strike("c")] if strikes is None else strikes, report=report)
    return check_waiting(history, Scenario(1, workers=3, stragglers=1))


def with_spare(reason, at, b_ends, **more):
    """a answers at once, c never does, and a gets a spare row."""
    tasks = [task("a", 0.1, **more), task("b", b_ends, **more), task("c", 9, "late", **more)]
    return [*tasks, task("a", at + 0.1, reason=reason, assigned=at, **more)]


def test_the_first_k_replies_are_no_waiting_however_long_they_take():
    assert judged([task("a", 0.1), task("b", 500), task("c", 500, "late")]) == []


@pytest.mark.parametrize(
    ("reason", "sign"), [("timeout", "stopped waiting"), ("shortage", "too few rows")]
)
def test_a_spare_row_for_want_of_replies_is_waiting(reason, sign):
    [violation] = judged(with_spare(reason, at=1.3, b_ends=0.1))
    assert violation.startswith("round 1 waited") and sign in violation


def test_a_spare_row_for_conditioning_is_not():
    assert judged(with_spare("conditioning", at=0.1, b_ends=0.1)) == []


def test_an_honest_reply_that_was_held_up_is_one_straggler_more():
    held_up = with_spare("timeout", at=3.0, b_ends=3.1)
    assert judged(held_up) == []
    assert judged(held_up, threshold=3), "its reply would not have been enough"
    assert judged(with_spare("timeout", at=0.2, b_ends=0.3)), "the master gave it no time"


def test_one_slow_worker_and_no_fault_is_within_s():
    tasks = [task("a", 0.1), task("b", 0.1), task("c", 2, "late")]
    assert judged([*tasks, task("a", 2, reason="timeout", assigned=1.3)], strikes=[])


def test_nothing_is_promised_beyond_s_faults_or_after_a_restart():
    waited = with_spare("timeout", at=1.3, b_ends=0.1)
    assert judged(waited, [strike("b"), strike("c")]) is None
    assert judged(waited, resubmissions=1) is None


@pytest.mark.parametrize(
    ("earlier", "violations"),
    [(strike("b", round=1), 1), (strike("b"), 0), (strike("b", "kill", round=1), 0)],
)
def test_only_a_fault_that_is_healed_with_its_round_leaves_the_next_round_its_s(
    earlier, violations
):
    first = [task("a", 0.1), task("c", 0.1), task("b", 0.1, "late")]
    second = with_spare("timeout", at=1.3, b_ends=0.1, round=2)
    found = judged(first + second, [earlier, strike("c", round=2)])
    assert [text[:14] for text in found] == ["round 2 waited"] * violations


def test_a_worker_just_thawed_may_still_count_as_quiet():
    tasks = with_spare("timeout", at=0.1, b_ends=0.3, round=2, started=False)
    assert judged(tasks, [strike("b", round=1), strike("c", round=2)]) == []


def test_a_victims_reply_is_waited_for_only_if_everyone_else_was_done():
    assert judged([task("a", 0.1), task("b", 0.5, "late"), task("c", 0.5)]) == []
    [violation] = judged([task("a", 0.1), task("b", 0.2), task("c", 0.5)])
    assert "idle until c answered" in violation


def test_the_rateless_code_may_leave_no_gap():
    def next_row_at(moment):
        tasks = [task("a", 0.1, reason="rateless"), task("c", 2, "late", "rateless")]
        return judged([*tasks, task("a", 2, reason="rateless", assigned=moment)])

    assert next_row_at(0.1) == []
    assert "idle before a got another row" in next_row_at(1.5)[0]


def test_a_whole_cluster_must_grant_the_stragglers_asked_for():
    tasks = [task("a", 0.1), task("b", 0.1)]
    assert "ran with 0 stragglers" in judged(tasks, stragglers=0, shortfall="one was missing")[0]
    assert judged(tasks, [strike("c", "kill", at=0)], stragglers=0) == []


def test_jobs_that_really_run_without_stragglers_are_caught(without_stragglers):
    signs = {"freeze": "stopped waiting", "partition": "stopped waiting", "kill": "too few rows"}
    turns = [{"kind": kind, "count": 2, "first": n, "every": 3} for n, kind in enumerate(signs, 1)]
    scenario = {"format_version": 1, "workers": 5, "stragglers": 2, "jobs": 3, "fault": turns}
    result = chaos.run(scenario | {"job": {"size": 64}})
    assert not result.passed
    for job, sign in zip(result.jobs, signs.values(), strict=True):
        granted, waited = job.violations
        assert job.residual < 1e-12
        assert "ran with 0 stragglers, though 2 were asked for" in granted
        assert waited.startswith("round 1 waited") and sign in waited


def test_the_injectors_own_slowness_is_not_blamed_on_the_master(monkeypatch):
    @contextlib.asynccontextmanager
    async def slow_to_strike(rig, cue, confirm):
        """Honest replies are held meanwhile, and so are the heartbeats behind them."""
        await asyncio.sleep(QUIET_AFTER_S + 0.5)
        with rig.proxies["worker-2"].applying(Hold(), "to_master"):  # let worker-1 go first
            async with freeze(rig, cue, confirm):
                yield

    freeze = faults.FAULTS["freeze"]
    monkeypatch.setitem(faults.FAULTS, "freeze", slow_to_strike)
    scenario = {"format_version": 1, "workers": 3, "stragglers": 1, "jobs": 1, "job": {"size": 64}}
    result = chaos.run(scenario | {"fault": [{"kind": "freeze", "among": [3], "phase": "reply"}]})
    [job] = result.jobs
    assert "timeout" in [task.reason for task in job.report.tasks]
    assert result.passed and job.waiting_judged, result.violations

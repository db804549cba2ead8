"""The checker must be able to fail."""

import contextlib
from dataclasses import replace
from typing import get_args

import numpy as np
import pytest

from codedinv import chaos
from codedinv.chaos.inject import faults
from codedinv.chaos.judge.checker import judge
from codedinv.chaos.judge.history import JobHistory, SliceEvent, Strike, TaskEvent
from codedinv.chaos.judge.residuals import check_result
from codedinv.chaos.scenario.model import Fault, HardMatrix, Scenario, Workload
from codedinv.chaos.scenario.problems import Problem
from codedinv.chaos.scenario.schedule import Cue
from codedinv.report import Report, TaskReport

from support import exact

SMALL = {"format_version": 1, "workers": 2, "stragglers": 0, "jobs": 1, "job": {"size": 32}}


def answer(problem):
    x = np.linalg.pinv(problem.a.toarray() if problem.workload.sparse else problem.a)
    return x if problem.b is None else x @ problem.b


@pytest.mark.parametrize("operation", ["inv", "pinv", "solve"])
@pytest.mark.parametrize("sparse", [False, True])
@pytest.mark.parametrize("solver", ["direct", "cg"])
def test_one_entry_wrong_by_a_millionth_fails(rng, operation, sparse, solver):
    problem = Problem.draw(Workload(operation, 64, sparse, solver=solver), rng)
    x = answer(problem)
    assert check_result(problem, x).violations == []
    x.flat[np.abs(x).argmax()] *= 1 + 1e-6
    assert "wrong result" in check_result(problem, x).violations[0]


@pytest.mark.parametrize("spoil", [lambda x: x * np.nan, lambda x: x[1:], lambda x: 0 * x])
def test_a_result_that_is_no_inverse_at_all_fails(rng, spoil):
    problem = Problem.draw(Workload(size=32), rng)
    assert "wrong result" in check_result(problem, spoil(answer(problem))).violations[0]


def test_a_left_inverse_that_is_not_the_pseudoinverse_fails(rng):
    problem = Problem.draw(Workload("pinv", 32), rng)
    x = np.hstack([np.linalg.inv(problem.a[:16]), np.zeros((16, 16))])
    assert "Penrose" in check_result(problem, x).violations[0]


@pytest.mark.parametrize("family", get_args(HardMatrix))
@pytest.mark.parametrize("operation", ["inv", "solve"])
def test_a_hard_matrix_is_judged_column_by_column_against_its_true_answer(rng, family, operation):
    problem = Problem.draw(Workload(operation, 32, matrix=family), rng)
    x = exact.solve(problem.a, np.eye(32) if problem.b is None else problem.b)
    assert check_result(problem, x).forward_error < 1e-14
    x[:, np.abs(x).max(axis=0).argmin()] *= 1 + 1e-9
    assert "error in the user's units is 1e-09" in check_result(problem, x).violations[0]


@pytest.mark.parametrize("family", get_args(HardMatrix))
def test_hard_matrices_hide_a_lost_column_from_lapacks_test(rng, family):
    problem = Problem.draw(Workload(size=32, matrix=family), rng)
    x = problem.answer.copy()
    x[:, np.abs(x).max(axis=0).argmin()] = 0
    result = check_result(problem, x)
    assert result.lapack_ratio < 30 and result.violations


@pytest.mark.parametrize(("digits", "violations"), [(12.5, 0), (15, 1)])
def test_digits_beyond_the_true_error_fail(rng, digits, violations):
    problem = Problem.draw(Workload(size=32, matrix="graded"), rng)
    report = Report("inv", (32, 32), "auto", "brs", "before", digits=digits)
    history = JobHistory(1, [], report=report)
    judge(problem, problem.answer * (1 + 1e-12), history, Scenario(1, stragglers=0))
    assert ["claims 15.0 digits" in text for text in history.violations] == [True] * violations


def test_a_job_under_another_scheme_than_the_scenarios_fails(rng):
    problem, history = Problem.draw(Workload(size=32, scheme="split"), rng), JobHistory(1, [])
    judge(problem, answer(problem), history, Scenario(1))
    assert "it did not run under the split scheme" in history.violations


def test_a_run_fails_on_a_wrong_result(monkeypatch):
    submit = Problem.submit

    async def spoiling(*arguments):
        x, report = await submit(*arguments)
        x[0, 0] *= 1 + 1e-6
        return x, report

    monkeypatch.setattr(Problem, "submit", spoiling)
    result = chaos.run(SMALL)
    assert not result.passed
    assert result.violations[0].startswith("job 1: wrong result")


def test_a_run_fails_on_a_fault_that_only_claims_to_strike(monkeypatch):
    @contextlib.asynccontextmanager
    async def harmless(rig, cue, confirm):
        confirm("so it says")
        yield

    monkeypatch.setitem(faults.FAULTS, "kill", harmless)
    result = chaos.run(SMALL | {"fault": [{"kind": "kill", "count": 2}]})
    assert "never struck: the master used a reply" in result.violations[0]


def test_a_run_fails_on_a_daemon_that_dies_by_itself(monkeypatch):
    @contextlib.asynccontextmanager
    async def fatal(rig, cue, confirm):
        rig.processes[cue.worker].kill()
        await rig.disconnect(cue.worker)
        confirm("slowed")
        yield

    monkeypatch.setitem(faults.FAULTS, "delay", fatal)
    result = chaos.run(SMALL | {"jobs": 2, "fault": [{"kind": "delay", "among": [1]}]})
    assert len(result.jobs) == 1
    assert "worker-1 exited by itself" in result.violations[0]


def history_of(kind, outcome, detail="", **seen):
    cue = Cue(Fault(kind), "worker-1", "solve", 0.0, "noise", 0)
    strike = replace(Strike(cue, start=0.2, attempt=1, confirmed=0.3), **seen)
    task = TaskReport("worker-1", 1, 0, [0], 0.0, None, None, 0.5, outcome, detail)
    report = Report("inv", (32, 32), "auto", "brs", "before", tasks=[task])
    return JobHistory(1, [strike], [TaskEvent(0.5, 1, 1, "worker-1", outcome)], [0.1], 1.0, report)


def in_step_3(kind, outcome, last_slice, took_effect_in=3):
    history = history_of(kind, outcome, step=took_effect_in)
    [strike] = history.strikes
    strike.cue = replace(strike.cue, split=True, step=3)
    history.steps = [replace(event, step=3, steps=8) for event in history.steps]
    history.slices = [SliceEvent(0.1, 1, 1, "worker-1", last_slice, last_slice)]
    return history


def unanswered(error):
    return replace(history_of("kill", "lost"), report=None, error=error)


def unnamed_liar():
    history = history_of("lie", "rejected")
    return replace(history, report=replace(history.report, tasks=[]))


@pytest.mark.parametrize(
    ("history", "expect", "complaint"),
    [
        (history_of("kill", "lost"), "result", None),
        (history_of("lie", "rejected"), "result", None),
        (unanswered("timed out; lost: worker-1"), "timeout", None),
        (history_of("delay", "late", start=None, confirmed=None), "result", "did not come"),
        (history_of("delay", "late", confirmed=None), "result", "touched nothing"),
        (history_of("delay", "late", confirmed=0.05), "result", "in flight"),
        (history_of("delay", "late", confirmed=1.5), "result", "in flight"),
        (history_of("master-restart", "used"), "result", "not submitted again"),
        (history_of("lie", "used"), "result", "was not rejected"),
        (history_of("lie", "late"), "result", "was not rejected"),
        (history_of("memory", "failed", "out of memory: it needed 9 MB"), "result", None),
        (history_of("memory", "failed", "its compute process died"), "result", "not reported as"),
        (in_step_3("freeze", "used", last_slice=2), "result", None),
        (in_step_3("freeze", "used", last_slice=3), "result", "the master used a reply"),
        (in_step_3("freeze", "used", 2, took_effect_in=4), "result", "in step 4 instead"),
        (in_step_3("lie", "rejected", last_slice=2), "result", None),
        (in_step_3("lie", "rejected", last_slice=3), "result", "was not rejected"),
        (in_step_3("restart", "lost", last_slice=2), "result", "did not give the new worker"),
        (unnamed_liar(), "result", "not named in the report"),
        (history_of("delay", "rejected"), "result", "honest worker-1 was rejected"),
        (unanswered("it hung"), "result", "no result: it hung"),
        (history_of("kill", "lost"), "timeout", "should have timed out"),
        (unanswered("timed out; lost: worker-12"), "timeout", "does not say that worker-1"),
    ],
)
def test_histories_are_judged(rng, history, expect, complaint):
    judge(
        Problem.draw(Workload(size=32), rng),
        None,
        history,
        Scenario(1, stragglers=0, expect=expect),
    )
    assert [complaint in text for text in history.violations] == ([True] if complaint else [])

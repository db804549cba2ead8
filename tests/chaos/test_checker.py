"""The checker must be able to fail."""

import contextlib
from dataclasses import replace

import numpy as np
import pytest

from codedinv import chaos
from codedinv.chaos.inject import faults
from codedinv.chaos.judge.checker import judge
from codedinv.chaos.judge.history import JobHistory, Strike, TaskEvent
from codedinv.chaos.judge.residuals import check_result
from codedinv.chaos.scenario.model import Fault, Scenario, Workload
from codedinv.chaos.scenario.problems import Problem
from codedinv.chaos.scenario.schedule import Cue
from codedinv.report import Report, TaskReport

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

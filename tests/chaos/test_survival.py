"""What the system survives, on real daemons. The checker fails a job that waits within s faults,
and test_waiting.py shows that it does."""

import sys
from typing import get_args

import pytest

from codedinv import chaos
from codedinv.chaos.scenario.model import RELAY_FAULTS, Kind, Lie

from support.cases import long_after

PHASES = ["broadcast", "solve", "reply"]


def one_a_job(faults, **settings):
    turns = [fault | {"first": n, "every": len(faults)} for n, fault in enumerate(faults, 1)]
    scenario = {"format_version": 1, "workers": 4, "stragglers": 1, "job": {"size": 64}}
    return passing(scenario | {"jobs": len(faults), "fault": turns} | settings)


def passing(scenario, **settings):
    result = chaos.run(scenario, seed=3, **settings)
    assert result.passed, result.violations
    return result


def victims(job):
    return {strike.cue.worker for strike in job.strikes}


def test_up_to_s_slow_dead_or_cut_off_workers_are_not_waited_for():
    kinds = [
        {"kind": "kill"},
        {"kind": "freeze"},
        {"kind": "partition"},
        {"kind": "delay", "seconds": 3600},
        {"kind": "bandwidth", "bytes_per_second": 1},
    ]
    faults = [kind | {"phase": phase, "count": 2} for kind in kinds for phase in PHASES]
    for job in one_a_job(faults, workers=5, stragglers=2).jobs:
        cue = job.strikes[0].cue
        struck = [next(t for t in job.report.tasks if t.worker == name) for name in victims(job)]
        assert len(struck) == 2
        assert job.waiting_judged
        healthy = [t for t in job.report.tasks if t.reason == "first" and t not in struck]
        assert len(healthy) == job.report.threshold == 3
        for task in struck:
            assert (task.started is None) == (cue.phase == "broadcast"), cue.label
            assert task.outcome == "lost" if cue.fault.kind == "kill" else task.outcome != "used"


@pytest.mark.parametrize("name", long_after(1, ["kept-sparse", "kept-dense"]))
def test_a_factorization_outlives_every_worker(name):
    jobs = passing(name, jobs=7).jobs
    assert len(set().union(*map(victims, jobs[:6]))) == 6
    assert all(job.waiting_judged for job in jobs)
    assert len({job.residual for job in jobs}) == 7, "each question has its own right-hand sides"
    assert not any(name == "factors" for job in jobs for name, _ in job.report.phases)


@pytest.mark.long
@pytest.mark.parametrize("job", [{"scheme": "split"}, {"sparse": True, "matrix": "hard"}])
def test_no_question_waits_for_a_straggler_or_believes_a_liar(job):
    faults = [{"kind": kind} for kind in ("freeze", "partition", "restart", "damage")]
    faults.append({"kind": "lie", "lies": ["noise"]})
    result = one_a_job(faults, job=job | {"kept": True, "size": 64})
    assert all(job.waiting_judged for job in result.jobs)


def test_damaged_bytes_on_every_link_spoil_no_result():
    result = one_a_job([{"kind": "damage", "count": 4, "phase": phase} for phase in PHASES])
    assert all("flipped a bit" in s.evidence for job in result.jobs for s in job.strikes)
    assert any(job.report.lost for job in result.jobs)


@pytest.mark.parametrize("code", long_after(1, ["brs", "rateless"]))
def test_a_job_finishes_while_one_worker_lives(code):
    faults = [{"kind": "kill", "count": 3}, {"kind": "freeze", "count": 3}]
    for job in one_a_job(faults, job={"size": 64, "code": code}).jobs:
        assert len(job.report.used) == 1
        assert not victims(job) & set(job.report.used)


def test_newly_joined_workers_finish_a_job_that_lost_all_of_its_own():
    [job] = one_a_job([{"kind": "restart", "count": 4, "phase": "solve"}]).jobs
    assert len(job.report.lost) == 4
    assert job.report.replies_used >= 3


def test_with_no_worker_left_a_job_times_out_and_says_who_was_lost():
    faults = [{"kind": "kill", "count": 2, "phase": "broadcast"}]
    [job] = one_a_job(faults, workers=2, expect="timeout", job={"size": 32, "timeout": 4}).jobs
    assert job.seconds >= 4
    assert "worker-1, worker-2" in job.error


def test_every_kind_of_lie_is_rejected_and_named():
    reasons = {
        "noise": "does not solve its equations",
        "nan": "NaN",
        "shape": "wrong shape",
        "one-in-a-million": "does not solve its equations",
        "singular": "singular without proof",
        "fake-proof": "its proof is false",
        "old-task": "a task that is not open",
        "old-numbers": "does not solve its equations",
    }
    assert set(reasons) == set(get_args(Lie))
    result = one_a_job([{"kind": "lie", "lies": [lie], "among": [4]} for lie in reasons])
    for job, reason in zip(result.jobs, reasons.values(), strict=True):
        assert job.report.rejected == ["worker-4"]
        assert "worker-4" not in job.report.used
        assert any(reason in task.detail for task in job.report.tasks if task.outcome == "rejected")


@pytest.mark.long
def test_the_smallest_lie_is_caught_in_each_round_of_a_pseudoinverse():
    lie = {"kind": "lie", "lies": ["one-in-a-million"], "among": [4]}
    faults = [lie | {"round": number} for number in (1, 2, 3)]
    result = one_a_job(faults, job={"size": 64, "operation": "pinv", "rounds": 3})
    for job in result.jobs:
        assert job.number in [t.round for t in job.report.tasks if t.outcome == "rejected"]


def test_a_waiting_client_outlives_a_master_restart_in_each_phase():
    result = one_a_job([{"kind": "master-restart", "phase": phase} for phase in PHASES])
    assert [job.report.resubmissions for job in result.jobs] == [1, 1, 1]


def test_each_round_of_a_pseudoinverse_can_lose_other_workers():
    [job] = passing("three-rounds", jobs=1).jobs
    assert len(victims(job)) == 6
    assert job.waiting_judged
    for strike in job.strikes:
        used = {
            t.round
            for t in job.report.tasks
            if t.worker == strike.cue.worker and t.outcome == "used"
        }
        assert strike.cue.round not in used


def test_a_fault_tied_to_a_time_strikes_no_earlier():
    # The master waits at least a second for worker-2, so the job is still in flight.
    faults = [{"kind": "partition", "among": [2], "phase": "broadcast"}]
    faults += [{"kind": "slow-cpu", "among": [1], "at": 0.2}]
    scenario = {"format_version": 1, "workers": 2, "stragglers": 0, "jobs": 1, "fault": faults}
    [job] = passing(scenario | {"job": {"size": 32, "operation": "solve", "sparse": True}}).jobs
    assert 0.2 <= job.strikes[1].confirmed <= job.seconds


@pytest.mark.parametrize(
    "name", ["kills", "liars", "master-restart", "partition", "stragglers", "three-rounds"]
)
@pytest.mark.long
def test_built_in_scenarios_pass_with_the_rateless_code(name):
    result = passing(name, jobs=4 if name in ("partition", "liars") else 3, code="rateless")
    assert all(job.strikes and job.report.code == "rateless" for job in result.jobs)
    assert result.jobs[0].waiting_judged == (name != "master-restart")


@pytest.mark.long
def test_hard_matrices_come_out_right_under_faults_in_both_schemes():
    jobs = passing("hard-matrices", jobs=6).jobs
    assert {job.report.scheme for job in jobs} == {"whole", "split"}
    assert len({job.matrix for job in jobs}) > 2
    assert max(job.forward_error for job in jobs) < 1e-12


@pytest.mark.long
def test_everything_at_once():
    result = passing("everything", jobs=6)
    struck = {strike.cue.fault.kind for job in result.jobs for strike in job.strikes}
    assert struck == set(get_args(Kind)) - set(RELAY_FAULTS) - (
        set() if sys.platform == "linux" else {"memory"}
    )

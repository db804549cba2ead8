import re
from statistics import mean, median
from typing import get_args

import pytest

from codedinv import chaos
from codedinv.chaos.scenario import loading
from codedinv.chaos.scenario.loading import built_in_names, load_scenario
from codedinv.chaos.scenario.model import Lie
from codedinv.chaos.scenario.schedule import cues_for
from codedinv.protocol.errors import InputError


def with_fault(**fault):
    return {"format_version": 1, "fault": [{"kind": "freeze"}, fault]}


def in_split_job(job=None, **fault):
    return with_fault(**fault) | {"job": {"scheme": "split", "size": 96} | (job or {})}


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({}, "the key format_version is missing"),
        ({"format_version": 2, "new": 1}, "format_version is 2"),
        ({"format_version": True}, "format_version must be a whole number"),
        ({"format_version": 1, "wrokers": 3}, "unknown key wrokers"),
        ({"format_version": 1, "workers": "6"}, "workers must be a whole number"),
        ({"format_version": 1, "workers": 2}, "stragglers must be"),
        ({"format_version": 1, "jobs": 0}, "jobs must be from 1"),
        ({"format_version": 1, "job": 3}, "job must be a table"),
        ({"format_version": 1, "job": {"size": 2}}, "job.size must be from 32"),
        ({"format_version": 1, "workers": 128, "job": {"size": 100_000}}, "job.size needs"),
        ({"format_version": 1, "job": {"rounds": 3}}, "job.rounds applies only to pinv"),
        ({"format_version": 1, "job": {"code": "rs"}}, "job.code must be one of brs"),
        ({"format_version": 1, "fault": {"kind": "kill"}}, "fault must be a list"),
        ({"format_version": 1, "fault": [{"kind": "master-restart"}] * 2}, "fault[2] restarts"),
        (with_fault(), "fault[2].kind is missing"),
        (with_fault(kind="flood"), "fault[2].kind must be one of"),
        (with_fault(kind="kill", seconds=1), "fault[2].seconds does not apply"),
        (with_fault(kind="delay", mean=1), "fault[2].mean does not apply"),
        (with_fault(kind="delay", seconds=float("nan")), "fault[2].seconds must be from"),
        (with_fault(kind="kill", at=1, phase="solve"), "fault[2].at and fault[2].phase"),
        (with_fault(kind="kill", among=[7]), "fault[2].among must hold"),
        (with_fault(kind="memory", phase="reply"), "fault[2].phase does not apply"),
        (with_fault(kind="memory", size=100_000), "fault[2].size needs"),
        (with_fault(kind="lie", lies=[]), "fault[2].lies is empty"),
        (with_fault(kind="lie", lies=["nan", "fib"]), "fault[2].lies[2] must be one of"),
        (with_fault(kind="kill", count=6, first=4), "fault[2].count is 6, and job 4 has 5"),
        (with_fault(kind="kill", step=2), 'step does not apply unless job.scheme is "split"'),
        (with_fault(kind="lie", phase="reply"), "phase does not apply unless job.scheme"),
        (in_split_job({"sparse": True}, kind="kill"), "does not cover a sparse matrix"),
        (in_split_job({"matrix": "hard", "rtol": 1e-6}, kind="kill"), "a hard job.matrix is"),
        (in_split_job(kind="kill", step=9), "fault[2].step is 9, and the job has 8 steps"),
        (in_split_job(kind="kill", step=2, at=1), "fault[2].at and fault[2].step"),
        (in_split_job(kind="kill", step=2, phase="reply"), "step is a part of the solve"),
        (in_split_job(kind="kill", step=2, until_step=3), "until_step does not apply"),
        (in_split_job(kind="freeze", step=3, until_step=3), "until_step needs an earlier"),
        (in_split_job({"operation": "solve"}, kind="kill", phase="reply"), "send no result"),
        (in_split_job(kind="relay-lie"), "fault[2].kind is relay-lie, which needs relay = true"),
        (with_fault(kind="relay-delay") | {"relay": True}, 'job.scheme = "split"'),
        (in_split_job(kind="relay-damage") | {"relay": True}, "unless job.size is 512 or more"),
    ],
)
def test_a_bad_scenario_is_refused_by_its_key(table, message):
    with pytest.raises(InputError, match=re.escape(message)):
        chaos.run(table)


@pytest.mark.parametrize("content", [b"workers = ", b"\xff\xfe", b"a = " + b"[" * 5000])
def test_a_file_that_is_not_toml_is_refused(tmp_path, content):
    (tmp_path / "bad.toml").write_bytes(content)
    with pytest.raises(InputError, match=r"bad\.toml is not valid TOML"):
        load_scenario(tmp_path / "bad.toml")


def test_an_unknown_name_lists_the_built_in_ones():
    with pytest.raises(InputError, match="built-in ones are everything, hard-matrices, kept"):
        load_scenario("kils")


def test_where_memory_cannot_be_limited_only_everything_does_without(monkeypatch):
    monkeypatch.setattr(loading, "_CAN_LIMIT_MEMORY", False)
    assert "memory" not in [fault.kind for fault in load_scenario("everything").fault]
    with pytest.raises(InputError, match="a memory fault needs Linux"):
        chaos.run("memory")


def schedule(scenario, seed):
    return [cues_for(scenario, seed, job) for job in range(1, scenario.jobs + 1)]


@pytest.mark.parametrize(
    ("job", "fault", "complaint"),
    [
        ({"operation": "pinv"}, {}, "is for inv and solve"),
        ({"solver": "cg"}, {}, "with a direct solver"),
        ({"scheme": "both"}, {}, "needs job.scheme"),
        ({}, {"kind": "master-restart"}, "does not go with job.kept"),
        ({"scheme": "split"}, {"step": 2}, "strikes in a step"),
        ({"scheme": "split", "operation": "solve", "size": 129}, {}, "use a larger job.size"),
    ],
)
def test_what_cannot_happen_to_a_question_is_refused(job, fault, complaint):
    table = {"format_version": 1, "job": job | {"kept": True}, "fault": [{"kind": "kill"} | fault]}
    with pytest.raises(ValueError, match=complaint):
        load_scenario(table)


def test_the_seed_decides_the_schedule():
    scenario = load_scenario("everything")
    assert schedule(scenario, 1) == schedule(scenario, 1) != schedule(scenario, 2)


@pytest.mark.parametrize("name", built_in_names())
def test_built_in_schedules_never_give_a_worker_two_faults(name):
    for cues in schedule(load_scenario(name, jobs=500), seed=5):
        assert len({cue.worker for cue in cues}) == len(cues) > 0


@pytest.mark.parametrize("name", ["liars", "everything"])
def test_built_in_liars_tell_every_lie(name):
    cues = [cue for cues in schedule(load_scenario(name), 0) for cue in cues]
    assert {cue.lie for cue in cues if cue.fault.kind == "lie"} == set(get_args(Lie))


def test_with_both_schemes_every_fault_meets_each():
    scenario = load_scenario("everything", jobs=500, scheme="both")
    met = {(cue.fault, cue.split) for cues in schedule(scenario, 0) for cue in cues}
    assert met == {(fault, split) for fault in scenario.fault for split in (False, True)}


def test_no_fault_is_left_for_after_a_restart_of_the_master():
    scenario = load_scenario(in_split_job(kind="master-restart", step=3), jobs=50)
    assert {cue.stage for cues in schedule(scenario, 0) for cue in cues} == {1, 2, 3}


def delays(**settings):
    table = {"format_version": 1, "jobs": 4000, "fault": [{"kind": "delay"} | settings]}
    return [cue.delay_s for [cue] in schedule(load_scenario(table), 0)]


def test_delays_follow_their_distributions():
    assert set(delays(seconds=2)) == {2}
    shifted = delays(distribution="exponential", seconds=1, mean=2)
    assert (min(shifted), mean(shifted)) == pytest.approx((1, 3), rel=0.05)
    heavy = delays(distribution="pareto", seconds=1, alpha=1)
    assert (min(heavy), median(heavy)) == pytest.approx((1, 2), rel=0.05)
    assert max(heavy) > 100

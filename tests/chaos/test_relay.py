"""Faults on the links between workers, on real daemons, and the checker's view of them."""

from dataclasses import replace

import pytest

from codedinv import chaos
from codedinv.chaos.judge.checker import judge
from codedinv.chaos.scenario.model import RELAY_FAULTS
from codedinv.chaos.scenario.problems import Problem


@pytest.mark.long
def test_the_built_in_scenario_passes_and_its_checks_can_fail(rng):
    result = chaos.run("relay", seed=3)
    assert result.passed, result.violations
    assert {s.cue.fault.kind for job in result.jobs for s in job.strikes} >= set(RELAY_FAULTS)
    cut, lied, *_, all_cut = result.jobs
    assert [job.waiting_judged for job in result.jobs] == [True] * 4 + [False]
    assert list(lied.report.wrong_pieces) == ["worker-6"]
    assert len(all_cut.report.fed_by_master) >= result.scenario.threshold

    def violations(job, **changes):
        altered = replace(job, report=replace(job.report, **changes), violations=[])
        judge(Problem.draw(result.scenario.job, rng), None, altered, result.scenario)
        return " ".join(altered.violations)

    healthy = min(set(result.scenario.worker_names) - {s.cue.worker for s in cut.strikes})
    assert violations(cut) == violations(lied) == ""
    assert f"{healthy} waited 2 s" in violations(cut, fed_by_master={healthy: 2.0})
    assert "no panel was relayed" in violations(cut, relays=0)
    assert f"honest {healthy} was accused" in violations(cut, wrong_pieces={healthy: ["worker-1"]})
    assert "is not named in the report" in violations(lied, wrong_pieces={})

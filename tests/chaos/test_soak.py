"""The soak runs outside CI, but its judgement is tested here."""

import runpy
import sys
from dataclasses import replace
from pathlib import Path
from random import Random
from unittest.mock import AsyncMock, patch

import numpy as np
import pytest
from scipy import sparse

from codedinv.chaos.runner import rig_for
from codedinv.chaos.scenario.loading import load_scenario
from codedinv.chaos.scenario.model import Workload
from codedinv.chaos.scenario.problems import Problem

FOLDER = Path(__file__).parents[2] / "benchmarks"
with patch.object(sys, "path", [str(FOLDER), *sys.path]):
    SOAK = runpy.run_path(str(FOLDER / "soak.py"))
    from crowd import Crowd, Lasting, Tally, check_any_result


def failures(**lives):
    steady = SOAK["Life"]([50 + min(job, 30) for job in range(200)], [20] * 200, [30] * 200)
    lives = {"master": steady, "worker-1": steady, "client": steady} | lives
    return SOAK["Soak"](lives={(name, 0): life for name, life in lives.items()}).failures()


def test_warming_up_is_no_leak():
    assert failures() == []


@pytest.mark.parametrize(("megabytes", "descriptors"), [(0.05, 0), (0, 0.05)])
def test_a_slow_leak_fails(megabytes, descriptors):
    jobs = range(200)
    resident, opened = [50 + megabytes * n for n in jobs], [20 + descriptors * n for n in jobs]
    assert failures(master=SOAK["Life"](resident, opened, [30] * 200)) == ["master grew"]


def test_a_leak_fails_even_while_the_kernel_takes_library_pages_back():
    life = SOAK["Life"]([50] * 200, [20] * 200, [30 + 0.05 * n for n in range(200)])
    assert failures(master=life) == ["master grew"]


def test_a_process_too_short_lived_to_judge_fails():
    assert "no master lived" in failures(master=SOAK["Life"]([50] * 10, [20] * 10))[0]


def test_a_violation_in_a_crowd_fails():
    found = SOAK["Soak"](crowds=Tally(violations=["in a crowd: it hung"]))
    assert "in a crowd: it hung" in found.failures()


@pytest.mark.parametrize("operation", ["inv_diagonal", "inv_entries", "slogdet"])
def test_a_crowd_knows_a_wrong_part_of_an_inverse(operation):
    a, pattern = np.array([[2.0, 1.0], [0.0, 4.0]]), sparse.csc_array([[0, 1], [0, 0]])
    problem = Problem(Workload(operation), a, pattern)
    right = {
        "inv_diagonal": np.array([0.5, 0.25]),
        "inv_entries": pattern * -0.125,
        "slogdet": np.array([1, np.log(8)]),
    }[operation]
    assert check_any_result(problem, right) == []
    for factor in (1 + 1e-9, np.nan):
        assert "wrong result" in check_any_result(problem, right * factor)[0]


async def test_a_new_master_runs_every_job_that_a_crowd_can_draw():
    scenario = load_scenario("everything", scheme="both")
    warming = Crowd(None, scenario, Random(0), Tally())
    warming._run = AsyncMock()
    await warming.run_every_kind()
    kinds = set(warming._run.call_args.args[0])
    for _ in range(200):
        await warming.run(())
        assert {replace(job, size=640) for job in warming._run.call_args.args[0]} <= kinds


@pytest.mark.long
async def test_a_crowd_ends_its_factorizations_in_every_way_and_leaves_only_the_lasting_one():
    scenario = load_scenario({"format_version": 1, "workers": 3, "stragglers": 1})
    random, tally = Random(0), Tally()
    workloads = [Workload(size=32, sparse=number % 2 == 0, kept=True) for number in range(9)]
    async with rig_for(scenario) as rig:
        lasting = await Lasting.make(rig, scenario, random)
        await Crowd(rig, scenario, random, tally)._run(workloads, (), 0.0, lasting)
        assert [job["id"] for job in (await rig.client.status())["jobs"]] == [
            lasting.kept.report.job
        ]
    assert not tally.violations and set(tally.endings) == {"closed", "dropped", "abandoned"}
    assert (tally.questions, tally.lasting_questions) == (45, 30)

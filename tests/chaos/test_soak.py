"""The soak runs outside CI, but its judgement is tested here."""

import runpy
from pathlib import Path

import pytest

SOAK = runpy.run_path(str(Path(__file__).parents[2] / "benchmarks" / "soak.py"))


def failures(**lives):
    steady = SOAK["Life"]([50 + min(job, 30) for job in range(200)], [20] * 200)
    lives = {"master": steady, "worker-1": steady, "client": steady} | lives
    return SOAK["Soak"](lives={(name, 0): life for name, life in lives.items()}).failures()


def test_warming_up_is_no_leak():
    assert failures() == []


@pytest.mark.parametrize(("megabytes", "descriptors"), [(0.05, 0), (0, 0.05)])
def test_a_slow_leak_fails(megabytes, descriptors):
    jobs = range(200)
    life = SOAK["Life"]([50 + megabytes * n for n in jobs], [20 + descriptors * n for n in jobs])
    assert failures(master=life) == ["master grew"]


def test_a_process_too_short_lived_to_judge_fails():
    assert "no master lived" in failures(master=SOAK["Life"]([50] * 10, [20] * 10))[0]

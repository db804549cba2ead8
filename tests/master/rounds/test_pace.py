import pytest

from codedinv.master.rounds.split.pace import Pace

QUICK, SLOW = 1, 2


def run_steps(pace, positions, slow_s, *, leading=True):
    """The quick share computes for 0.5 s a step, and has always finished when the next comes."""
    for position in positions:
        pace.note_step(QUICK, position, 0.01, 0.5, leading=True)
        pace.note_step(SLOW, position, slow_s, slow_s, leading=leading)


@pytest.mark.parametrize(
    ("slow_s", "leading", "overdue"), [(1.0, True, False), (2.5, True, True), (2.5, False, False)]
)
def test_only_a_leading_share_that_is_far_slower_falls_overdue(slow_s, leading, overdue):
    pace = Pace(2)
    run_steps(pace, range(50), slow_s, leading=leading)
    assert (pace.is_overdue(QUICK, 0), pace.is_overdue(SLOW, 0)) == (False, overdue)


def test_a_share_that_recovers_is_trusted_again():
    pace = Pace(2)
    run_steps(pace, range(50), 2.5)
    run_steps(pace, range(50, 54), 0.5, leading=False)
    assert not pace.is_overdue(SLOW, 0)

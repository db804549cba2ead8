"""Dividing a test's cases between `make test` and `make test-long`."""

import pytest


def long_after(count, cases):
    """For `parametrize`, where a tuple holds one case's arguments."""
    return [
        pytest.param(
            *(case if isinstance(case, tuple) else [case]),
            marks=pytest.mark.long if number >= count else (),
        )
        for number, case in enumerate(cases)
    ]

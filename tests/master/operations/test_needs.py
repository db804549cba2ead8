"""Admission must not turn away a job that the master has ample room for."""

import pytest

from codedinv.master.schemes.needs import master_needs
from codedinv.protocol.job import JobSpec

LOCAL_MASTER_ON_24_GB = 5_300_000_000


@pytest.mark.parametrize(
    "spec",
    [
        JobSpec("solve", 8_000_000, 10, rhs_columns=1),
        JobSpec("solve", 6_000_000, 6_000_000, rhs_columns=1, stored=18_000_000, solver="cg"),
    ],
)
def test_a_solve_with_millions_of_rows_fits_a_local_master(spec):
    assert master_needs(spec, 4, 3, LOCAL_MASTER_ON_24_GB).working <= LOCAL_MASTER_ON_24_GB

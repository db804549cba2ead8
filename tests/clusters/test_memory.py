"""How a local cluster divides a small machine."""

import numpy as np
import pytest

from codedinv import LocalCluster
from codedinv.protocol.host.processes import CAN_FORK


@pytest.mark.skipif(not CAN_FORK, reason="only forks share the program")
def test_forked_workers_are_not_each_charged_for_the_whole_program(monkeypatch, rng):
    monkeypatch.setattr("codedinv.clusters.local.cluster.memory_bytes", lambda: 500_000_000)
    a, b = rng.standard_normal((10_000, 120)), rng.standard_normal(10_000)
    with LocalCluster(4) as cluster:
        np.testing.assert_allclose(cluster.solve(a, b), np.linalg.lstsq(a, b)[0], atol=1e-12)

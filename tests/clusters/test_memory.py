"""How the clusters that we start divide a machine."""

from contextlib import suppress
from unittest.mock import Mock

import numpy as np
import pytest

from codedinv import LocalCluster
from codedinv.chaos.inject.rig import Rig
from codedinv.clusters.local.launcher import Launcher
from codedinv.protocol.host import resources
from codedinv.protocol.host.processes import CAN_FORK

MACHINE = 8 * 10**9


def limit_memory(monkeypatch, size):
    monkeypatch.setattr(resources, "_tightest_memory_limit", lambda _: (size, None))


@pytest.fixture
def budgets(monkeypatch):
    """Of the daemons that would be started. One that is given none would take the machine."""
    limit_memory(monkeypatch, MACHINE)
    found = []

    def start(_, role, name, memory=MACHINE, **settings):
        found.append(memory)
        if name == "worker-3":
            raise InterruptedError

    monkeypatch.setattr(Launcher, "start", start)
    monkeypatch.setattr(Launcher, "wait_for", lambda *_: "tcp://127.0.0.1:1")
    return found


@pytest.mark.parametrize("spools", [True, False])
def test_a_local_cluster_leaves_its_caller_a_tenth(monkeypatch, tmp_path, budgets, spools):
    spool = tmp_path if spools else None
    monkeypatch.setattr("codedinv.clusters.local.cluster.temporary_disk_folder", lambda: spool)
    with suppress(InterruptedError):
        LocalCluster(3)
    assert 0.85 * MACHINE <= sum(budgets) <= 0.9 * MACHINE - resources.PROGRAM_BYTES
    assert budgets[0] / sum(budgets) == pytest.approx(0.25 if spools else 0.5)


async def test_the_daemons_of_a_chaos_run_fit_the_machine(monkeypatch, budgets):
    monkeypatch.setattr("psutil.Process", Mock())
    with suppress(InterruptedError):
        await Rig(["worker-1", "worker-2", "worker-3"], ()).__aenter__()
    assert 0.85 * MACHINE <= sum(budgets) <= 0.9 * MACHINE


@pytest.mark.skipif(not CAN_FORK, reason="only forks share the program")
def test_forked_workers_are_not_each_charged_for_the_whole_program(monkeypatch, rng):
    limit_memory(monkeypatch, 500_000_000)
    a, b = rng.standard_normal((10_000, 120)), rng.standard_normal(10_000)
    with LocalCluster(4) as cluster:
        np.testing.assert_allclose(cluster.solve(a, b), np.linalg.lstsq(a, b)[0], atol=1e-12)

"""The paths that macOS takes, run on Linux with its own calls taken away."""

import sys

import numpy as np
import psutil
import pytest

import codedinv

from support.waiting import is_running, wait_until

# Only codedinv is told that this is macOS, since the libraries under it know better.
SITE_CUSTOMISATION = """
import os, sys, types
from codedinv.protocol.host import processes
from codedinv.worker.compute import threads

elsewhere = types.SimpleNamespace(platform="darwin", executable=sys.executable)
processes.sys = threads.sys = elsewhere
processes.CAN_FORK = False
del os.fork
"""


@pytest.mark.skipif(sys.platform != "linux", reason="every test takes these paths here")
def test_a_cluster_works_without_fork_or_prctl(tmp_path, monkeypatch, rng):
    (tmp_path / "sitecustomize.py").write_text(SITE_CUSTOMISATION)
    monkeypatch.syspath_prepend(tmp_path)
    matrix = rng.standard_normal((80, 80))
    with codedinv.LocalCluster(workers=1) as cluster:
        assert np.allclose(cluster.inv(matrix), np.linalg.inv(matrix))
        daemon = psutil.Process(cluster.worker_pids[0])
        (compute,) = daemon.children()
        assert "become" in daemon.cmdline()
        assert "codedinv.worker.compute.child" in compute.cmdline()

        # With its supervisor gone, nothing but its own watch on the parent ends a daemon.
        started = [daemon, compute, psutil.Process(cluster.master_pid)]
        daemon.parent().kill()
        wait_until(lambda: not any(map(is_running, started)), "the orphans to leave")

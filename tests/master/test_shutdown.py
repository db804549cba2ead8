"""A master that is asked to stop says so, and blames nobody."""

import numpy as np
import psutil
import pytest

import codedinv
from codedinv.client import clients

from support.daemons import wait_for_idle_workers, worker_states
from support.waiting import wait_until


def test_the_logs_and_the_error_name_the_shutdown(daemons, monkeypatch):
    monkeypatch.setattr(clients, "RECONNECT_S", 0.5)
    master, worker = daemons.master(), psutil.Process(daemons.worker("w").pid)
    with daemons.client() as client:
        wait_for_idle_workers(client, 1)
        (compute,) = worker.children()
        compute.suspend()
        job = client.submit("inv", np.eye(3), stragglers=0)
        wait_until(lambda: worker_states(client) == {"w": "busy"})
        master.terminate()
        assert master.wait(30) == 0
        with pytest.raises(codedinv.ClusterError) as failure:
            job.result(30)
    *_, ending, last = daemons.log("master").splitlines()
    assert "job interrupted" in ending and "the master was asked to stop" in ending
    assert last.endswith("stopped") and "warning" not in daemons.log("master")
    assert "the master was stopped during the job" in str(failure.value)
    wait_until(lambda: 'disconnected reason="the master was asked to stop"' in daemons.log("w"))

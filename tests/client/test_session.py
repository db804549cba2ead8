"""Submitting again after a lost master has a bound, and an error tells the whole story."""

import threading

import numpy as np
import pytest

import codedinv
from codedinv.client import session

from support.waiting import wait_until


def run_while_masters_die(daemons, deaths, *, politely=False, **options):
    """With no worker, a job stays with each master until this kills it."""
    masters, taken = [daemons.master()], threading.Semaphore(0)

    def restart_masters():
        for _ in range(deaths):
            assert taken.acquire(timeout=60)
            (masters[-1].terminate if politely else masters[-1].kill)()
            masters[-1].wait()
            masters.append(daemons.master())

    def on_progress(event):
        if event.phase == "waiting for workers":
            taken.release()

    restarter = threading.Thread(target=restart_masters)
    restarter.start()
    try:
        with daemons.client() as client, pytest.raises(codedinv.ClusterError) as failure:
            client.inv(np.eye(3), progress=on_progress, **options)
    finally:
        restarter.join()
    return failure.value


@pytest.mark.long
def test_a_job_that_sees_three_masters_die_is_not_submitted_again(daemons):
    error = run_while_masters_die(daemons, 3)
    assert "the master died 3 times" in str(error)
    assert "job submitted" not in daemons.log("master")


def test_a_master_that_is_asked_to_stop_has_not_died(daemons, monkeypatch):
    monkeypatch.setattr(session, "_MASTER_DEATHS_MAX", 1)
    monkeypatch.setattr(session, "_RESUBMISSIONS_MAX", 0)
    error = run_while_masters_die(daemons, 1, politely=True)
    assert str(error).endswith("the master was asked to stop")


def test_a_timeout_after_a_restart_names_the_time_that_was_asked_for(daemons):
    error = run_while_masters_die(daemons, 1, timeout=6)
    assert str(error).startswith("timed out after 6 s") and error.cause == "timeout"


def test_a_result_that_does_not_fit_is_not_asked_for_again(cluster, monkeypatch):
    allocate = session.allocate
    with codedinv.Client(cluster.address, cluster.key) as client:
        wait_until(lambda: not client.status()["jobs"])
        before = sum(client.status()["jobs_ended"].values())
        monkeypatch.setattr(session, "allocate", lambda _: np.empty(2**50))
        with pytest.raises(MemoryError, match=r"no room for the result \(\d+(\.\d+)? kB\)"):
            client.inv(np.eye(100))
        monkeypatch.setattr(session, "allocate", allocate)
        assert sum(client.status()["jobs_ended"].values()) == before + 1

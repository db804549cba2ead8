"""Real signals to real workers. The reports, not a stopwatch, show that nobody waited."""

import asyncio
import os
import signal

import numpy as np
import psutil
import pytest
import scipy.linalg

import codedinv

from support.cases import long_after
from support.daemons import run_cli, worker_states
from support.matrices import gaussian, lapack_ratio, relative_error
from support.waiting import is_running, wait_until

VICTIMS = {"worker-1", "worker-2"}


def compute_process(pid):
    (child,) = wait_until(lambda: [c for c in psutil.Process(pid).children() if is_running(c)])
    return child


@pytest.mark.parametrize("number", [signal.SIGKILL, signal.SIGSTOP], ids=["killed", "frozen"])
@pytest.mark.parametrize("when", long_after(1, ["during", "before"]))
def test_s_lost_workers_delay_neither_this_job_nor_the_next(rng, number, when):
    a = gaussian(rng, 700)  # larger than a window, so a frozen worker's queue fills
    with codedinv.LocalCluster(workers=6, stragglers=2) as cluster:
        waiting = dict(zip(sorted(VICTIMS), cluster.worker_pids, strict=False))

        def strike(event):
            if event.state == "computing" and event.worker in waiting:
                os.kill(waiting.pop(event.worker), number)

        for pid in waiting.values():
            compute_process(pid).suspend()  # so that it cannot answer before the signal lands
            if when == "before":
                os.kill(pid, number)
        if when == "before":
            waiting.clear()
        for _ in range(2):
            x, report = cluster.inv(a, full_output=True, progress=strike)
            assert lapack_ratio(a, x) <= 30
            assert not VICTIMS & set(report.used)
            assert report.threshold == report.replies_used == 4
            while waiting:
                os.kill(waiting.popitem()[1], number)


@pytest.mark.parametrize("workers, stragglers", long_after(1, [(6, 2), (7, 2), (12, 3)]))
def test_all_pseudoinverse_schemes_agree_with_s_workers_frozen(rng, workers, stragglers):
    a = gaussian(rng, 2000, 200)
    wanted = scipy.linalg.pinv(a)
    with codedinv.LocalCluster(workers, stragglers) as cluster:
        for pid in cluster.worker_pids[:stragglers]:
            os.kill(pid, signal.SIGSTOP)
        for rounds in (3, 2, 1):
            x, report = cluster.pinv(a, rounds=rounds, full_output=True)
            assert relative_error(x, wanted) < 1e-12 and report.rounds == rounds


def test_a_cancelled_task_is_not_carried_into_the_next_job(rng):
    with codedinv.LocalCluster(workers=2, stragglers=1) as cluster:
        stuck = compute_process(cluster.worker_pids[0])
        stuck.suspend()
        wait_until(lambda: cluster.inv(np.eye(3)).any() and not is_running(stuck))
        _, report = cluster.inv(gaussian(rng, 9), stragglers=0, full_output=True)
        assert "worker-1" in report.used


def test_a_killed_compute_process_costs_one_task(rng):
    a = gaussian(rng, 50)
    with codedinv.LocalCluster(workers=1) as cluster:
        doomed = [compute_process(cluster.worker_pids[0])]
        doomed[0].suspend()

        def strike(event):
            if event.state == "computing" and doomed:
                doomed.pop().kill()

        x, report = cluster.inv(a, full_output=True, progress=strike)
        assert lapack_ratio(a, x) <= 30
        assert [task.outcome for task in report.tasks] == ["failed", "used"]


async def test_cancelling_frees_the_job_and_losing_everyone_names_them():
    with codedinv.LocalCluster(workers=2) as cluster:
        for pid in cluster.worker_pids:
            os.kill(pid, signal.SIGKILL)
        wait_until(lambda: set(worker_states(cluster).values()) == {"lost"})
        async with codedinv.AsyncClient(cluster.address, cluster.key) as client:
            job = asyncio.ensure_future(client.inv(np.eye(3)))
            await asyncio.to_thread(wait_until, lambda: cluster.status()["jobs"])
            job.cancel()
            await asyncio.to_thread(wait_until, lambda: not cluster.status()["jobs"])
            assert cluster.status()["jobs_ended"] == {"cancelled": 1}
            with pytest.raises(codedinv.ClusterError, match=r"timed out.*worker-1, worker-2"):
                await client.inv(np.eye(3), timeout=0.5)


def test_the_demo():
    result = run_cli("demo")
    assert result.returncode == 0, result.stderr
    lines = dict(line.split(":", 1) for line in result.stdout.splitlines()[-4:])
    assert "(killed)" in lines["Not waited for"] and "(frozen)" in lines["Not waited for"]
    assert float(lines["Residual"].split()[0]) < 1e-9

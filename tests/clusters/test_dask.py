import contextlib
import multiprocessing
import os
import signal
import sys

import numpy as np
import psutil
import pytest

import codedinv
from codedinv.protocol.host.resources import memory_bytes

from support.daemons import wait_for_idle_workers, worker_states
from support.waiting import is_running, wait_until

distributed = pytest.importorskip("distributed")

from codedinv.clusters.dask import follower  # noqa: E402
from codedinv.clusters.dask.follower import daemon_name  # noqa: E402
from codedinv.clusters.dask.sidecar import MemoryLeft  # noqa: E402
from codedinv.protocol.keys.identity import Identity  # noqa: E402


@contextlib.contextmanager
def started_dask():
    settings = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    with (
        distributed.LocalCluster(n_workers=2, scheduler_port=0, **settings) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client


@pytest.fixture(scope="module")
def dask():
    """Shared, so a test must leave it with both of its workers."""
    with started_dask() as client:
        yield client


def processes_beside(dask, workers=None):
    pids = dask.run(os.getpid, workers=workers).values()
    return [child for pid in pids for child in psutil.Process(pid).children(recursive=True)]


def key_files_beside(dask):
    supervisors = [process.cmdline() for process in processes_beside(dask)]
    return {f"{command[command.index('-m') + 2]}/worker.pem" for command in supervisors}


def test_workers_on_other_hosts_keep_all_their_memory():
    assert MemoryLeft(10**9).here() == 10**9
    assert MemoryLeft(10**9, ("another host", "")).here() == 0


def test_operations_run_on_loopback_with_separate_keys_and_close_leaves_nothing(dask, rng):
    a, b = rng.standard_normal((40, 40)), rng.standard_normal((40, 3))
    with codedinv.DaskCluster(dask, stragglers=0) as cluster:
        assert cluster.address.startswith("tcp://127.0.0.1:")
        assert set(worker_states(cluster)) == set(map(daemon_name, dask.nthreads()))
        budgets = sum(worker["memory_bytes"] for worker in cluster.status()["workers"])
        assert budgets <= 0.9 * 0.75 * memory_bytes()  # the rest is the master's and ours
        inverse, report = cluster.inv(a, full_output=True)
        assert (report.workers, report.stragglers) == (2, 0)
        assert np.allclose(inverse, np.linalg.inv(a))
        assert np.allclose(cluster.solve(a, b), np.linalg.solve(a, b))
        assert np.allclose(cluster.pinv(b), np.linalg.pinv(b))
        large = rng.standard_normal((520, 520))
        inverse, report = cluster.inv(large, scheme="split", full_output=True)
        assert np.allclose(inverse @ large, np.eye(520))
        assert (report.relays, report.fed_by_master) == (2, {})

        files = key_files_beside(dask)
        identities = [Identity.load(path, "worker") for path in files]
        identities.append(Identity.load(cluster.key, "client"))
        assert len({i.private_key.public_key().public_numbers().n for i in identities}) == 3
        started = [*processes_beside(dask), psutil.Process(cluster.master_pid)]
    assert not any(map(is_running, started))
    assert not any(map(os.path.exists, files))
    assert dask.submit(abs, -1).result() == 1


@pytest.mark.skipif(sys.platform != "linux", reason="forking is unsafe on macOS")
@pytest.mark.long
@pytest.mark.filterwarnings("ignore:.*use of fork:DeprecationWarning")  # the user's fork, not ours
def test_a_forked_child_uses_the_cluster_and_closes_only_its_connection(dask):
    def use_and_close():
        assert np.allclose(cluster.inv([[4]]), 0.25)
        cluster.close()

    with codedinv.DaskCluster(dask, stragglers=0) as cluster:
        daemons = processes_beside(dask)
        child = multiprocessing.get_context("fork").Process(target=use_and_close, daemon=True)
        child.start()
        child.join(60)
        assert child.exitcode == 0 and all(map(is_running, daemons))
        assert cluster.inv([[2]], full_output=True)[1].workers == 2


@pytest.mark.long
def test_a_job_outlives_a_killed_dask_worker_and_its_successor_joins(dask, rng):
    a = rng.standard_normal((200, 200))
    address, pid = min(dask.run(os.getpid).items())
    victim = daemon_name(address)

    def kill_once_it_has_a_task(event):
        if (event.worker, event.state) == (victim, "receiving"):
            os.kill(pid, signal.SIGKILL)

    with codedinv.DaskCluster(dask) as cluster:
        doomed = processes_beside(dask, [address])
        doomed[-1].suspend()  # the compute process, so that the task cannot finish first
        inverse, report = cluster.inv(
            a, stragglers=0, progress=kill_once_it_has_a_task, full_output=True
        )
        assert np.allclose(inverse, np.linalg.inv(a))
        assert victim in report.lost + report.late
        wait_until(lambda: not any(map(is_running, doomed)), "the daemon to die with its worker")
        wait_for_idle_workers(cluster, 2)  # Dask's nanny starts another worker
        assert cluster.inv(a, full_output=True)[1].workers == 2


def test_workers_without_codedinv_are_named(dask):
    def hide():
        import sys

        sys.hidden = sys.modules.get("codedinv.clusters.dask.sidecar")
        sys.modules["codedinv.clusters.dask.sidecar"] = None

    def restore():
        import sys

        del sys.modules["codedinv.clusters.dask.sidecar"]
        if sys.hidden:
            sys.modules["codedinv.clusters.dask.sidecar"] = sys.hidden

    dask.run(hide)
    try:
        with pytest.raises(codedinv.ClusterError, match="install codedinv on Dask's workers"):
            codedinv.DaskCluster(dask)
    finally:
        dask.run(restore)


def test_bad_arguments_are_refused(dask):
    with pytest.raises(ValueError, match=r"takes a distributed\.Client"):
        codedinv.DaskCluster(dask.cluster)
    with pytest.raises(ValueError, match="stragglers must be 0 or more"):
        codedinv.DaskCluster(dask, stragglers=-1)
    with pytest.raises(ValueError, match="is not an address"):
        codedinv.DaskCluster(dask, bind="udp://127.0.0.1")


def test_the_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(ValueError, match="pip install distributed"):
        codedinv.DaskCluster(None)


@pytest.mark.long
def test_daemons_retire_with_their_worker_are_replaced_and_leave_a_dead_master(monkeypatch):
    monkeypatch.setattr(follower, "ABANDON_AFTER_S", 2.0)
    with started_dask() as dask, codedinv.DaskCluster(dask) as cluster:
        staying, retiring = dask.nthreads()
        retired = processes_beside(dask, [retiring])
        dask.retire_workers([retiring])
        wait_until(lambda: not any(map(is_running, retired)), "the daemon to retire")

        _, daemon, _ = processes_beside(dask, [staying])
        daemon.kill()
        wait_until(lambda: not is_running(daemon) and len(processes_beside(dask, [staying])) == 3)
        wait_for_idle_workers(cluster, 1)

        abandoned = processes_beside(dask, [staying])
        os.kill(cluster.master_pid, signal.SIGKILL)
        wait_until(lambda: not any(map(is_running, abandoned)), "the daemon to leave")

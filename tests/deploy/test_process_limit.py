"""Real programs under `ulimit -u`, as a user who has no other process or thread."""

import os
import shutil
import signal
import subprocess
import sys
from contextlib import contextmanager
from threading import Thread
from unittest.mock import Mock
from urllib.request import ProxyHandler, build_opener

import numpy as np
import psutil
import pytest

import codedinv

from support.daemons import COMMAND, free_port, wait_for_idle_workers, worker_states
from support.waiting import wait_until

pytestmark = pytest.mark.skipif(
    os.getuid() != 0 or not shutil.which("setpriv"), reason="it needs root and setpriv"
)

REACHED = "the process limit, which counts threads too, is reached (ulimit -u is {})"
CLIENT = """
import resource, sys, time, numpy, psutil
from codedinv import Client, ClusterError

for limit in range(1, 5):
    resource.setrlimit(resource.RLIMIT_NPROC, (limit, 4))
    try:
        with Client(*sys.argv[1:]) as client:
            print(client.inv(numpy.eye(200)).trace().round())  # large frames need no thread
    except ClusterError as error:
        print(error)
        while psutil.Process().num_threads() > 1:
            time.sleep(0.001)
"""


@contextmanager
def limited(limit, *command):
    """Only the real user is counted, so the files of the test stay within reach."""
    user = [f"--ruid={2_000_000 + os.getpid()}", "--bounding-set=-sys_admin,-sys_resource"]
    command = ["setpriv", *user, "prlimit", f"--nproc={limit}:", *map(str, command)]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, **pipes) as process:
        try:
            yield process
        finally:
            process.kill()


def assert_ends_plainly(limit, arguments, status, what):
    with limited(limit, *COMMAND, *arguments) as process:
        errors = process.communicate(timeout=30)[1]
    assert process.returncode == status, errors
    assert errors.endswith(f"codedinv: error: {what}: {REACHED.format(limit)}\n")
    assert "Traceback" not in errors


@pytest.mark.parametrize(
    "limit, what",
    [
        (1, "cannot start the local supervisor"),
        (2, "cannot start a thread to make keys"),
    ],
)
def test_a_local_cluster_names_the_limit(tmp_path, monkeypatch, limit, what):
    monkeypatch.delenv("OPENBLAS_NUM_THREADS")
    (tmp_path / "a.csv").write_text("1,2\n3,4\n")
    assert_ends_plainly(limit, ["inv", tmp_path / "a.csv"], 4, what)


def test_the_supervisor_says_why_it_cannot_fork_a_daemon():
    script = "from codedinv.clusters.local.launcher import *; Launcher(1).start('worker', 'w')"
    with limited(2, sys.executable, "-c", script) as process:
        errors = process.communicate(timeout=30)[1]
    assert errors.endswith(f"the local w did not start: {REACHED.format(2)}\n")


async def test_an_async_client_names_the_limit(cluster, monkeypatch):
    async with codedinv.AsyncClient(cluster.address, cluster.key) as client:
        with monkeypatch.context() as patch, pytest.raises(codedinv.ClusterError, match="limit"):
            patch.setattr(Thread, "start", Mock(side_effect=RuntimeError("can't start new thread")))
            await client.inv([[2.0]])


def test_a_client_names_the_limit_until_it_has_four_threads(cluster):
    with limited(1, sys.executable, "-c", CLIENT, cluster.address, cluster.key) as process:
        output, errors = process.communicate(timeout=30)
    assert output.splitlines() == [
        f"cannot start the client's thread: {REACHED.format(1)}",
        f"cannot start ZeroMQ's threads: {REACHED.format(2)}",
        f"cannot start ZeroMQ's threads: {REACHED.format(3)}",
        "200.0",
    ], errors


@pytest.mark.parametrize("limit, what", [(1, "a compute process"), (3, "ZeroMQ's threads")])
def test_a_worker_that_cannot_start_names_the_limit(daemons, limit, what):
    arguments = ["worker", "--key", daemons.key("w", "worker"), "--master", daemons.address]
    assert_ends_plainly(limit, arguments, 1, f"cannot start {what}")


@pytest.mark.parametrize("suffix, package", [("parquet", "pyarrow"), ("zarr", "zarr")])
def test_a_reader_that_is_refused_a_thread_does_not_blame_the_file(tmp_path, suffix, package):
    pytest.importorskip(package)
    codedinv.write_matrix(path := tmp_path / f"a.{suffix}", np.eye(2))
    assert_ends_plainly(1, ["inv", path], 4, f"cannot start a thread to read {path}")


def master_arguments(daemons):
    return ["master", "--key", daemons.key("master", "master"), "--bind", daemons.address]


@pytest.mark.parametrize(
    "limit, what",
    [
        (2, "cannot start ZeroMQ's threads"),
        (3, "cannot start a thread for the master's array work"),
        (4, "cannot serve metrics on 0"),
    ],
)
def test_a_master_that_cannot_start_names_the_limit(daemons, limit, what):
    assert_ends_plainly(limit, [*master_arguments(daemons), "--metrics", 0], 4, what)


def test_a_master_with_no_thread_to_spare_still_runs_its_jobs(daemons):
    port = free_port()
    with limited(5, *COMMAND, *master_arguments(daemons), "--metrics", port) as master:
        daemons.worker("w")
        wait_until(lambda: psutil.Process(master.pid).num_threads() == 5)
        with daemons.client() as client:
            a = 2 * np.eye(200)
            for job in [client.submit("inv", a, stragglers=0, scheme="split") for _ in range(3)]:
                assert np.allclose(job.result(60) @ a, np.eye(200))
        with pytest.raises(OSError, match=r"closed|reset"):
            build_opener(ProxyHandler({})).open(f"http://127.0.0.1:{port}/metrics", timeout=30)
        master.terminate()
        log = master.communicate(timeout=30)[1]
    assert master.returncode == 0 and "Traceback" not in log
    assert f'scrape failed reason="{REACHED.format(5)}"' in log


def test_a_refused_fork_costs_one_job_until_the_limit_eases(daemons):
    key = daemons.key("w", "worker")
    arguments = ["worker", "--key", key, "--master", daemons.address, "--threads", 1]
    with limited(5, "sleep", 100) as neighbour, limited(5, *COMMAND, *arguments) as worker:
        daemons.master()
        with daemons.client() as client:
            wait_for_idle_workers(client, 1)
            (compute,) = psutil.Process(worker.pid).children()
            compute.suspend()
            first = client.submit("inv", [[2.0]], stragglers=0)
            wait_until(lambda: worker_states(client) == {"w": "busy"})
            with pytest.raises(codedinv.ClusterError) as failure:
                client.inv([[4.0]], stragglers=0)
            assert f"cannot start a compute process: {REACHED.format(5)}" in str(failure.value)

            neighbour.kill()
            neighbour.wait()
            assert np.allclose(client.inv([[4.0]], stragglers=0), 0.25)
            compute.resume()
            assert np.allclose(first.result(30), 0.5)
        worker.send_signal(signal.SIGINT)
        assert worker.wait(30) == 0

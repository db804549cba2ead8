"""Real workers that run out of memory, crash or stall. Each job ends, and names the cause."""

import signal
import sys
from contextlib import contextmanager

import numpy as np
import psutil
import pytest
import scipy.sparse

import codedinv

from support.cases import long_after
from support.daemons import worker_states
from support.matrices import gaussian, lapack_ratio
from support.waiting import is_running, wait_until


def compute_process(cluster):
    daemon = psutil.Process(cluster.worker_pids[0])
    (child,) = wait_until(lambda: [child for child in daemon.children() if is_running(child)])
    return child


@contextmanager
def short_of_memory(process, spare_bytes):
    limits = process.rlimit(psutil.RLIMIT_AS)
    process.rlimit(psutil.RLIMIT_AS, (process.memory_info().vms + spare_bytes, limits[1]))
    yield
    if is_running(process):
        process.rlimit(psutil.RLIMIT_AS, limits)


@pytest.mark.skipif(sys.platform != "linux", reason="it limits a running process")
@pytest.mark.parametrize("short", long_after(1, ["operand", "reply", "solver"]))
def test_a_failed_allocation_fails_the_job_once_with_its_size(rng, short):
    size = 3500  # 98 MB, more than the allocator can find in memory that it has already mapped
    with codedinv.LocalCluster(workers=1) as cluster:
        cluster.inv(gaussian(rng, 300))  # BLAS takes its buffers at its first use
        daemon = psutil.Process(cluster.worker_pids[0])
        a = np.eye(size) if short == "operand" else scipy.sparse.eye_array(size)
        with (
            short_of_memory(daemon if short == "reply" else compute_process(cluster), 30 * 10**6),
            pytest.raises(codedinv.ClusterError, match=r"worker-1 is out of memory") as failure,
        ):
            cluster.inv(a)
        assert failure.value.cause == "memory"
        assert {"operand": "98 MB", "reply": "98 MB", "solver": "93.5 MiB"}[short] in str(
            failure.value
        )
        assert worker_states(cluster)["worker-1"] != "lost"
        assert np.allclose(cluster.inv([[4.0]]), 0.25)


@pytest.mark.parametrize(
    "number, words", [(signal.SIGSEGV, "crashed (Segmentation fault"), (None, "used no CPU")]
)
def test_a_crashed_or_stalled_compute_process_is_replaced_and_named(rng, number, words):
    a = gaussian(rng, 50)
    with codedinv.LocalCluster(workers=1) as cluster:
        doomed = compute_process(cluster)
        doomed.suspend()
        strikes = [number] if number else []

        def strike(event):
            if event.state == "computing" and strikes:
                doomed.send_signal(strikes.pop())
                doomed.resume()

        x, report = cluster.inv(a, full_output=True, progress=strike)
    assert lapack_ratio(a, x) <= 30
    assert [task.outcome for task in report.tasks] == ["failed", "used"]
    assert words in report.tasks[0].detail


def test_iterations_tell_their_count_and_residual_and_stop_when_cancelled():
    size, events = 20_000, []
    chain = scipy.sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(size, size))

    def watch(event):
        events.extend([event] if event.iteration else [])
        if len(events) == 2:
            raise KeyError("seen enough")

    with codedinv.LocalCluster(workers=1) as cluster:
        with pytest.raises(KeyError, match="seen enough"):
            cluster.solve(chain, np.ones((size, 20)), solver="cg", progress=watch)
        assert np.allclose(cluster.inv([[4.0]]), 0.25)
    first, second = events
    assert first.iteration < second.iteration and 0 < first.residual != second.residual
    assert (first.worker, first.state) == ("worker-1", "computing")

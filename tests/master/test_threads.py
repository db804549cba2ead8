import logging
import queue
import threading
import weakref
from unittest.mock import Mock

import numpy as np
import pytest

from codedinv import ClusterError
from codedinv.master import threads
from codedinv.master.actions import Compute

from support.waiting import wait_until

NO_THREAD = RuntimeError("can't start new thread")


class Bench:
    def __init__(self):
        self.values, self.gate = queue.SimpleQueue(), threading.Event()
        self.threads = threads.JobThreads(lambda _, value: self.values.put(value))
        self._before = set(threading.enumerate())

    def submit(self, job, value, *, gated=False):
        def work():
            assert not gated or self.gate.wait(60)
            return value

        self.threads.submit(Compute(work, print, job))

    def take(self, count):
        return [self.values.get(timeout=60) for _ in range(count)]

    def running(self):
        return len(set(threading.enumerate()) - self._before)


@pytest.fixture
def bench(monkeypatch):
    monkeypatch.setattr(threads, "_IDLE_S", 0.05)
    bench = Bench()
    bench.threads.start()
    yield bench
    bench.gate.set()
    bench.threads.close()
    wait_until(lambda: not bench.running(), "the threads to end")


def test_each_job_has_two_threads_and_all_but_one_end_afterwards(bench):
    for number in range(10):
        bench.submit(f"large {number % 2}", number, gated=True)
    assert bench.running() == 4
    bench.submit("small", "done")
    assert bench.take(1) == ["done"]
    bench.gate.set()
    assert sorted(bench.take(10)) == list(range(10))
    wait_until(lambda: bench.running() == 1, "idle threads to end")


def test_jobs_take_turns_when_the_host_refuses_further_threads(bench, monkeypatch, caplog):
    monkeypatch.setattr(threading.Thread, "start", Mock(side_effect=NO_THREAD))
    for job in "aaaaab":
        bench.submit(job, job, gated=True)
    bench.gate.set()
    assert "".join(bench.take(6)) == "aabaaa"
    (warning,) = caplog.records
    assert warning.levelno == logging.WARNING and "the process limit" in warning.fields["reason"]


def test_a_master_that_gets_no_thread_says_so(monkeypatch):
    monkeypatch.setattr(threading.Thread, "start", Mock(side_effect=NO_THREAD))
    with pytest.raises(ClusterError, match="array work: the process limit"):
        Bench().threads.start()


def test_a_waiting_thread_keeps_no_array(bench):
    bench.submit("job", np.zeros(3))
    array = weakref.ref(bench.take(1)[0])
    wait_until(lambda: array() is None, "the array to be freed")

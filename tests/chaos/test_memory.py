import subprocess
import sys

import psutil
import pytest

from codedinv import chaos
from codedinv.chaos.inject import memory

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="it limits a running process")

FORKS_ON_REQUEST = """
import os, sys
print(flush=True)
sys.stdin.readline()
if os.fork() == 0:
    print(flush=True)
sys.stdin.read()
"""


def limits(process):
    return process.rlimit(psutil.RLIMIT_DATA)


async def test_the_limit_is_lifted_from_a_child_forked_under_it():
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "bufsize": 0}
    with subprocess.Popen([sys.executable, "-c", FORKS_ON_REQUEST], **pipes) as started:
        started.stdout.readline()
        daemon = psutil.Process(started.pid)
        usual = limits(daemon)
        async with memory.limited(daemon):
            started.stdin.write(b"\n")
            started.stdout.readline()
            [child] = daemon.children()
            assert 0 < limits(child)[0] - child.memory_info().data < 7e6
        assert limits(daemon) == limits(child) == usual


@pytest.mark.long
def test_a_worker_out_of_memory_says_so_and_serves_the_next_job():
    faults = [{"kind": "memory", "among": [n], "first": n, "every": 2} for n in (1, 2)]
    scenario = {"format_version": 1, "workers": 2, "stragglers": 1, "jobs": 2, "fault": faults}
    result = chaos.run(scenario)
    assert result.passed, result.violations
    assert [job.report.used for job in result.jobs] == [["worker-2"], ["worker-1"]]
    for job in result.jobs:
        failures = [task.detail for task in job.report.tasks if task.outcome == "failed"]
        assert failures[0].startswith("out of memory")
        assert job.waiting_judged


def test_a_limit_that_no_allocation_meets_never_struck(monkeypatch):
    monkeypatch.setattr(memory, "_SPARE_BYTES", 2**32)
    scenario = {"format_version": 1, "workers": 1, "stragglers": 0, "jobs": 1}
    result = chaos.run(scenario | {"fault": [{"kind": "memory", "size": 32}]})
    assert "it was in place, and touched nothing" in result.violations[0]

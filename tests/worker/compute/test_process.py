"""Real compute processes on a host that has little left to give."""

import asyncio
import errno
import os
import resource
import sys
from contextlib import ExitStack, suppress
from types import SimpleNamespace

import psutil
import pytest

from codedinv.protocol.host import processes
from codedinv.worker.compute import process
from codedinv.worker.compute.process import ComputeProcess

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks")

OWNER = SimpleNamespace(on_message=print, on_death=print)


def test_a_killed_process_makes_room_for_its_replacement(monkeypatch):
    pids = []

    def start_one_at_most(*arguments, real=process._start):
        if any(map(psutil.pid_exists, pids)):
            raise OSError(errno.EAGAIN, "no room")
        pids.append(real(*arguments))
        return pids[-1]

    async def replace():
        first, descriptors = ComputeProcess(1, OWNER), psutil.Process().num_fds()
        with pytest.raises(OSError, match="no room") as _kept_with_its_frames:
            ComputeProcess(1, OWNER)
        assert psutil.Process().num_fds() == descriptors
        first.kill()
        ComputeProcess(1, OWNER).kill(wait=True)

    monkeypatch.setattr(process, "_start", start_one_at_most)
    asyncio.run(replace())


def test_a_fork_runs_when_its_sockets_took_the_last_descriptors():
    limits = resource.getrlimit(resource.RLIMIT_NOFILE)
    with ExitStack() as stack:
        stack.callback(resource.setrlimit, resource.RLIMIT_NOFILE, limits)
        resource.setrlimit(resource.RLIMIT_NOFILE, (psutil.Process().num_fds() + 8, limits[1]))
        with suppress(OSError):
            while True:
                stack.callback(os.close, last := os.dup(2))
        pid = processes.fork(lambda: os.fstat(last), [last])
    assert os.waitpid(pid, 0)[1] == 0

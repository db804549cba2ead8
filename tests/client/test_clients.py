"""Clients in awkward places: forked children, and progress callbacks."""

import os
import signal
import subprocess
import sys
import threading

import pytest

import codedinv
from codedinv.client import blocking

from support.cases import long_after

PRELUDE = """
import asyncio, gc, multiprocessing, os, signal, sys, threading
import codedinv

def halve(number):
    return round(float(invert([[number]])[0, 0]), 9)

def in_child(action):
    if not (pid := os.fork()):
        signal.alarm(60)
        action()
        sys.exit(0)  # not os._exit: exit handlers and finalizers must do no harm either
    assert os.waitpid(pid, 0)[1] == 0

def use_and_close():
    assert halve(4) == 0.25
    close()
    gc.collect()
"""
BLOCKING = """
client = codedinv.{}
invert, close = client.inv, client.close
started, resume, answers = threading.Event(), threading.Event(), []

def hold(event):
    started.set()
    resume.wait()

# The forks come in the middle of a job of the parent's.
job = threading.Thread(
    target=lambda: answers.append(client.inv([[8]], progress=hold, full_output=True)), daemon=True
)
job.start()
started.wait()
with multiprocessing.get_context("fork").Pool(2) as pool:
    assert pool.map_async(halve, [2, 4, 5]).get(60) == [0.5, 0.25, 0.2]
for action in (use_and_close, close, lambda: None):
    in_child(action)
resume.set()
job.join()
assert answers[0][1].resubmissions == 0 and halve(2) == 0.5
"""
AWAITED = """
client = codedinv.AsyncClient(*sys.argv[1:])
invert, close = lambda a: asyncio.run(client.inv(a)), lambda: asyncio.run(client.close())

def child(action):
    process = multiprocessing.get_context("fork").Process(target=action, daemon=True)
    process.start()
    process.join(60)
    assert process.exitcode == 0

async def main():
    async with client:
        for action in (use_and_close, close):
            child(action)
        _, report = await client.inv([[2]], full_output=True)
        assert report.resubmissions == 0

asyncio.run(main())
"""


@pytest.mark.skipif(sys.platform != "linux", reason="forking is unsafe on macOS")
@pytest.mark.parametrize(
    "script",
    long_after(
        1, [BLOCKING.format("Client(*sys.argv[1:])"), BLOCKING.format("LocalCluster(2)"), AWAITED]
    ),
    ids=["Client", "LocalCluster", "AsyncClient"],
)
def test_children_reconnect_and_the_parent_keeps_its_connection(cluster, script):
    command = [sys.executable, "-P", "-W", "ignore::DeprecationWarning", "-c", PRELUDE + script]
    arguments = [*command, cluster.address, cluster.key]
    with subprocess.Popen(arguments, stderr=subprocess.PIPE, start_new_session=True) as parent:
        try:
            _, errors = parent.communicate(timeout=100)
        except subprocess.TimeoutExpired:
            os.killpg(parent.pid, signal.SIGKILL)
            raise
    assert (parent.returncode, errors.decode()) == (0, "")


def test_a_progress_callback_that_calls_its_client_gets_an_error(cluster):
    with pytest.raises(codedinv.ClusterError, match="progress callback"):
        cluster.inv([[2]], progress=lambda _: cluster.status())


def test_closing_does_not_wait_for_a_stuck_progress_callback(cluster, monkeypatch):
    monkeypatch.setattr(blocking, "_CLOSE_S", 0.05)
    client = codedinv.Client(cluster.address, cluster.key)
    stuck, closed, errors = threading.Event(), threading.Event(), []

    def run():
        try:
            client.inv([[2]], progress=lambda _: stuck.set() or closed.wait())
        except codedinv.ClusterError as error:
            errors.append(str(error))

    job = threading.Thread(target=run, daemon=True)
    job.start()
    assert stuck.wait(60)
    client.close()
    closed.set()
    job.join(60)
    assert errors == ["the client was closed during the call"]

"""No process or file of a local cluster outlives its program."""

import signal
import subprocess
import sys
from pathlib import Path

import psutil
import pytest

import codedinv

from support.cases import long_after
from support.waiting import is_running, wait_until

SCRIPT = """
import os, signal, codedinv, numpy
cluster = codedinv.LocalCluster(workers=3, stragglers=1)
os.kill(cluster.worker_pids[0], signal.SIGSTOP)
cluster.inv(numpy.eye(3))
print(cluster.key, flush=True)
while os.environ["ENDING"] != "exit":
    cluster.inv(numpy.eye(300))
input()
"""


@pytest.mark.parametrize("ending", long_after(2, ["exit", "SIGKILL", "SIGINT", "SIGTERM"]))
def test_a_script_without_a_main_guard_leaves_nothing(tmp_path, monkeypatch, ending):
    (tmp_path / "script.py").write_text(SCRIPT)
    monkeypatch.setenv("ENDING", ending)
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    with subprocess.Popen(
        [sys.executable, "script.py"], cwd=tmp_path, text=True, **pipes
    ) as script:
        key = Path(script.stdout.readline().strip())
        family = psutil.Process(script.pid).children(recursive=True)
        assert len(family) >= 7 and key.exists()
        if ending != "exit":
            script.send_signal(getattr(signal, ending))
        script.communicate("\n")
    wait_until(lambda: not any(map(is_running, family)), "the cluster to end")
    assert not key.parent.exists()


def test_closing_ends_everything_before_it_returns():
    with codedinv.LocalCluster(workers=2) as cluster:
        family = psutil.Process(cluster.master_pid).parent().children(recursive=True)
    assert len(family) == 5 and not any(map(is_running, family))
    cluster.close()
    with pytest.raises(codedinv.ClusterError, match="closed"):
        cluster.inv([[1]])


def test_daemons_die_with_their_supervisor():
    with codedinv.LocalCluster(workers=2) as cluster:
        supervisor = psutil.Process(cluster.master_pid).parent()
        family = supervisor.children(recursive=True)
        supervisor.kill()
        wait_until(lambda: not any(map(is_running, family)), "the daemons to end")
        with pytest.raises(codedinv.ClusterError, match="unreachable"):
            cluster.inv([[1]])

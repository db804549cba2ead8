from pathlib import Path

import numpy as np
import pytest

from codedinv import api
from codedinv.client import session

from support.daemons import free_port


@pytest.mark.parametrize(
    ("content", "flags", "status", "advice"),
    [
        ("1,2\n2,4\n", [], 3, "try pinv"),
        ("1,2,3\n4,5,6\n", [], 2, "try pinv"),
        ("1,2\n3,4\n5,six\n", [], 2, "line 3"),
        ("1,2\n3,4\n", ["--workers", 2, "--stragglers", 2], 2, "fewer than the 2 workers"),
        ("1,2\n3,4\n", ["--rounds", 2], 2, "unrecognized arguments"),
        ("1,2\n3,4\n", ["--solver", "sd", "--max-iterations", 1], 3, "try the solver direct"),
        ("1,1\n2,2.0001\n", ["--solver", "sd", "--timeout", 1e-9], 4, "raise --timeout"),
    ],
)
def test_an_error_has_its_status_and_says_what_to_do(job, content, flags, status, advice):
    Path("m.csv").write_text(content)
    done = job("inv", "m.csv", *flags)
    assert (done.status, done.out) == (status, "")
    assert advice in done.err.splitlines()[-1]


def test_an_unreachable_master_is_cluster_trouble(command, cluster, monkeypatch):
    monkeypatch.setattr(session.Session.connect, "__defaults__", (0.2,))
    done = command("inv", "a.csv", "--master", f"127.0.0.1:{free_port()}", "--key", cluster.key)
    assert done.status == 4
    assert "unreachable" in done.err and "`codedinv master` runs there" in done.err


@pytest.mark.parametrize(
    ("flags", "advice"),
    [
        (["--master", "127.0.0.1:1"], "needs --key FILE"),
        (["--key", "alice.pem"], "--key goes with --master"),
        (["--master", "127.0.0.1:1", "--key", "alice.pem"], "cannot read the key file"),
        (["--master", "http://127.0.0.1", "--key", "alice.pem"], "write tcp://HOST:PORT"),
    ],
)
def test_cluster_flags_are_judged_before_the_matrix_is_read(command, flags, advice):
    done = command("inv", "missing.csv", *flags)
    assert done.status == 2
    assert advice in done.err


def test_master_and_key_may_come_from_the_environment(command, cluster, monkeypatch):
    monkeypatch.setenv("CODEDINV_MASTER", cluster.address)
    monkeypatch.setenv("CODEDINV_KEY", str(cluster.key))
    monkeypatch.setattr(api, "LocalCluster", lambda *_: pytest.fail("a local cluster started"))
    assert command("inv", "a.csv").status == 0


def test_a_key_in_the_environment_does_not_stop_a_local_job(command, monkeypatch):
    monkeypatch.setenv("CODEDINV_KEY", "elsewhere.pem")
    done = command("inv", "a.csv", "-o", "x.npy", "--workers", 1)
    assert "starting 1 local worker\n" in done.err
    np.testing.assert_allclose(np.load("x.npy"), [[-3, 2], [2, -1]])


def test_a_file_name_cannot_command_the_terminal(job):
    done = job("inv", "\x1b[2Jgone.csv")
    assert done.status == 2
    assert "\x1b" not in done.err and r"\x1b[2Jgone.csv" in done.err

"""Who gets in to a standalone master, and what the others are told."""

import numpy as np
import pytest

import codedinv
from codedinv.protocol.keys.authority import Authority, new_rsa_key

from support.daemons import run_cli, wait_for_idle_workers, worker_states
from support.keys import foreign_keys
from support.waiting import wait_until


def test_a_worker_may_start_first_and_needs_only_its_environment(daemons, monkeypatch):
    monkeypatch.setenv("CODEDINV_KEY", str(daemons.key("node", "worker")))
    monkeypatch.setenv("CODEDINV_MASTER", daemons.address)
    worker = daemons.start("node", "worker")
    master = daemons.master()
    with daemons.client() as client:
        wait_for_idle_workers(client, 1)
        assert np.allclose(client.inv([[4]], stragglers=0), 0.25)
        worker.terminate()
        assert worker.wait() == 0
        wait_until(lambda: worker_states(client) == {"node": "left"})
    master.terminate()
    assert master.wait() == 0


def test_a_key_from_another_cluster_is_told_so(cluster, tmp_path):
    keys = foreign_keys(tmp_path)
    result = run_cli("worker", "--master", cluster.address, "--key", keys.issue("w", "worker"))
    assert result.returncode == 4 and "another cluster" in result.stderr
    stranger = keys.issue("mallory", "client")
    with pytest.raises(codedinv.ClusterError, match="another cluster"):
        codedinv.Client(cluster.address, stranger)
    # The door token travels in clear, so holding it must not be enough.
    lines = stranger.read_text().splitlines()
    lines[1] = cluster.key.read_text().splitlines()[1]
    stranger.write_text("\n".join(lines))
    with pytest.raises(codedinv.ClusterError, match="another cluster"):
        codedinv.Client(cluster.address, stranger)


def test_the_wrong_role_and_an_expired_key_are_named(cluster, tmp_path):
    result = run_cli("worker", "--master", cluster.address, "--key", cluster.key)
    assert result.returncode == 4 and "role client" in result.stderr
    key = new_rsa_key()
    (tmp_path / "old.pem").write_bytes(Authority.create(key).key_file("old", "client", key, days=0))
    with pytest.raises(codedinv.ClusterError, match="expired"):
        codedinv.Client(cluster.address, tmp_path / "old.pem")


def test_an_unreachable_master_is_status_4(daemons):
    result = run_cli("status", "--master", daemons.address, "--key", daemons.key("a", "client"))
    assert result.returncode == 4
    assert "unreachable" in result.stderr and "Traceback" not in result.stderr


def test_a_port_in_use_is_explained(cluster, daemons):
    result = run_cli("master", "--key", daemons.key("master", "master"), "--bind", cluster.address)
    assert result.returncode == 4 and "already in use" in result.stderr


def test_revoking_a_name_ends_its_connection_and_no_other(daemons):
    daemons.master()
    gone, _ = daemons.worker("gone"), daemons.worker("stays")
    with daemons.client() as client:
        wait_for_idle_workers(client, 2)
        for name in ("gone", "bob"):
            assert run_cli("keys", "revoke", daemons.directory, name).returncode == 0
        assert gone.wait(60) == 4 and "revoked" in daemons.log("gone")
        assert client.inv([[2]], full_output=True)[1].used == ["stays"]
        wait_until(lambda: "revoked" in refusal(daemons, "bob"))


def test_the_connection_limit_refuses_with_its_reason(daemons):
    daemons.master("--max-connections", 1)
    with daemons.client():
        assert "1 connections already" in refusal(daemons, "bob")


def refusal(daemons, name):
    try:
        daemons.client(name).close()
    except codedinv.ClusterError as error:
        return str(error)
    return ""

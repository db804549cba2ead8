"""The steps of docs/deploy.md, with each daemon on a host of its own."""

import json
import re
import shutil

import numpy as np
import pytest

from codedinv.cli.main import build_parser

from support.hosts import Network, why_no_namespaces
from support.waiting import wait_until

CLIENT = "--master tcp://head:7150 --key keys/alice.pem"
ADDRESSES = {
    "node1": "tcp://head:7150",
    "node2": "tcp://[fd71:50::1]:7150",
    "node3": "tcp://[fe80::1%lan]:7150",
}
# The link goes dead in the middle of the matrix, however fast or slow this machine is.
CUT = """nft -f - <<END
table inet cut {
    chain input { type filter hook input priority 0; quota over 200 kbytes counter drop; }
}
END"""


class Site:
    def __init__(self, hosts, matrix):
        self.hosts, self.head, self.matrix = hosts, hosts["head"], matrix
        self.workers = {}
        np.save(self.head.directory / "a.npy", matrix)

    def keys(self, action, *rest):
        arguments = build_parser().parse_args(
            ["keys", action, str(self.head.directory / "keys"), *rest]
        )
        arguments.run(arguments)

    def start_master(self, key):
        self.master = self.head.start("master", key=key, bind="tcp://[::]:7150")

    def add_worker(self, name):
        self.keys("issue", name, "--role", "worker")
        host = self.hosts[name]
        shutil.copy(self.head.directory / "keys" / f"{name}.pem", host.directory / "worker.pem")
        self.workers[name] = host.start("worker", key="worker.pem", master=ADDRESSES[name])

    def wait_for_states(self, **wanted):
        def reached():
            workers = json.loads(self.head.codedinv(f"status --json {CLIENT}"))["workers"]
            return wanted == {worker["name"]: worker["state"] for worker in workers}

        wait_until(reached, f"the states {wanted}")

    def invert_without_stragglers(self):
        self.head.codedinv(f"inv a.npy -o x.npy --stragglers 0 --report report.json {CLIENT}")
        inverse = np.load(self.head.directory / "x.npy")
        assert np.abs(self.matrix @ inverse - np.eye(len(inverse))).max() < 1e-9
        return json.loads((self.head.directory / "report.json").read_text())


@pytest.fixture
def site(tmp_path, rng):
    if reason := why_no_namespaces():
        pytest.skip(reason)
    with Network(tmp_path, ["head", *ADDRESSES]) as hosts:
        site = Site(hosts, rng.standard_normal((300, 300)))
        site.keys("init")
        site.keys("issue", "alice", "--role", "client")
        site.start_master("keys/master.pem")
        site.add_worker("node1")
        site.add_worker("node2")
        wait_until(lambda: site.head.log().count("worker joined") == 2, "the workers")
        yield site


@pytest.mark.long
def test_a_job_outlives_a_cut_link_and_the_worker_returns_when_it_heals(site):
    node2 = site.hosts["node2"]
    node2.shell(CUT)
    report = site.invert_without_stragglers()
    assert report["used"] == ["node1"]
    assert "node2" in report["late"] + report["lost"]
    assert re.search(r"counter packets [1-9]", node2.shell("nft list table inet cut"))

    node2.shell("nft delete table inet cut")
    site.wait_for_states(node1="idle", node2="idle")
    assert site.invert_without_stragglers()["workers"] == 2


@pytest.mark.long
def test_adding_draining_and_revoking_workers_and_renewing_the_masters_key(site):
    site.add_worker("node3")
    site.wait_for_states(node1="idle", node2="idle", node3="idle")

    site.workers["node1"].terminate()
    assert site.workers["node1"].wait(60) == 0
    site.keys("revoke", "node2")
    assert site.workers["node2"].wait(60) == 4
    assert "the key node2 is revoked" in site.hosts["node2"].log()
    site.wait_for_states(node1="left", node2="lost", node3="idle")

    site.keys("issue", "master-2", "--role", "master")
    site.master.terminate()
    assert site.master.wait(60) == 0
    site.start_master("keys/master-2.pem")
    wait_until(lambda: site.head.log().count("worker joined worker=node3") == 2, "node3")
    assert site.invert_without_stragglers()["used"] == ["node3"]

"""What an operator sees of a running cluster: status, logs, metrics and health files."""

import json
import re
import socket
import subprocess
import sys
import urllib.request
from types import SimpleNamespace

import numpy as np
import psutil
import pytest

import codedinv
from codedinv.clusters.local.keys import TemporaryKeys
from codedinv.master.daemon import MasterSettings

from support.daemons import Daemons, run_cli, wait_for_idle_workers
from support.waiting import wait_until

parser = pytest.importorskip("prometheus_client.parser")
ENTRY = 7654321.0


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """A cluster that has done one job and refused a singular one."""
    directory = tmp_path_factory.mktemp("site")
    with Daemons(directory, TemporaryKeys(directory)) as daemons:
        verbose = ("--log-level", "debug")
        daemons.worker("node1", *verbose, "--health-file", directory / "health")
        master = daemons.master(*verbose, "--log-format", "json", "--metrics", "0")
        with daemons.client() as client:
            wait_for_idle_workers(client, 1)
            _, report = client.inv(ENTRY * np.eye(5), stragglers=0, full_output=True)
            with pytest.raises(np.linalg.LinAlgError):
                client.inv(np.full((5, 5), ENTRY), stragglers=0)
        yield SimpleNamespace(daemons=daemons, master=master, job=report.job)


def master_events(site):
    return [json.loads(line) for line in site.daemons.log("master").splitlines()]


def scrape(site):
    url = next(event["url"] for event in master_events(site) if "url" in event)
    with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(url) as response:
        families = parser.text_string_to_metric_families(response.read().decode())
    return {(s.name, *s.labels.values()): s.value for family in families for s in family.samples}


def test_status_shows_workers_as_a_table_and_as_json(site):
    daemons = site.daemons
    command = ("status", "--master", daemons.address, "--key", daemons.key("alice", "client"))
    (worker,) = json.loads(run_cli(*command, "--json").stdout)["workers"]
    assert (worker["name"], worker["version"]) == ("node1", codedinv.__version__)
    assert worker["replies_used"] >= 1
    table = run_cli(*command).stdout
    assert re.search(r"WORKER +STATE +VERSION +LAST HEARD \(s\) +USED +LATE +REJECTED", table)
    assert re.search(rf"node1 +idle +\S+ +[\d.]+ +{worker['replies_used']} +0 +0 ", table)
    assert re.search(r"MEMORY\nnode1 .* [\d.]+ [MGT]B\n", table)


def test_logs_follow_a_job_by_its_id(site):
    of_job = [event["event"] for event in master_events(site) if event.get("job") == site.job]
    assert {"job submitted", "job started", "reply used", "job done"} <= set(of_job)
    lines = site.daemons.log("node1").splitlines()
    assert all(re.match(r"\d{4}-\S+ (debug|info|warning) ", line) for line in lines)
    assert any(f"task finished job={site.job}" in line for line in lines)


def test_logs_hold_no_entries_and_no_secrets(site):
    logs = site.daemons.log("master") + site.daemons.log("node1")
    key_file = site.daemons.key("node1", "worker").read_text()
    secrets = re.findall(r"[\w+/]{32,}", key_file)
    assert [text for text in ("7654321", "7.65432", *secrets) if text in logs] == []


def test_metrics_count_workers_jobs_and_bytes(site):
    wait_until(lambda: scrape(site)["codedinv_jobs_ended_total", "singular"] == 1)
    metrics = scrape(site)
    assert metrics["codedinv_jobs_ended_total", "done"] == 1
    assert metrics["codedinv_jobs_ended_total", "cluster"] == 0
    assert metrics["codedinv_jobs_ended_total", "abandoned"] == 0
    assert metrics["codedinv_workers", "idle"] == 1
    assert metrics["codedinv_replies_total", "used", "node1"] >= 1
    assert metrics["codedinv_worker_bytes_total", "sent"] > 0
    assert metrics[("codedinv_jobs",)] == 0


def test_the_master_and_its_metrics_stay_on_loopback_unless_told_otherwise(site):
    sockets = psutil.Process(site.master.pid).net_connections()
    assert [s.laddr.ip for s in sockets if s.status == psutil.CONN_LISTEN] == ["127.0.0.1"] * 2
    assert MasterSettings(key="master.pem").bind == "tcp://127.0.0.1:7150"


def test_a_connected_worker_keeps_rewriting_its_health_file(site):
    health = site.daemons.directory / "health"
    health.unlink()
    wait_until(health.exists)
    assert health.read_text() == "node1\n"


def test_unusable_metrics_addresses_get_one_line(site):
    key = site.daemons.key("master", "master")
    command = ("master", "--key", key, "--bind", "tcp://127.0.0.1:0", "--metrics")
    with socket.create_server(("127.0.0.1", 0)) as taken:
        busy = run_cli(*command, taken.getsockname()[1])
    portless = run_cli(*command, "localhost")
    assert (busy.returncode, portless.returncode) == (4, 2)
    assert re.fullmatch("codedinv: error: cannot serve metrics on .* in use\n", busy.stderr)
    assert re.fullmatch("codedinv: error: .* write PORT or HOST:PORT\n", portless.stderr)


def test_the_missing_metrics_extra_is_named(site):
    program = "import sys; sys.modules['prometheus_client'] = None; import codedinv.__main__"
    key = site.daemons.key("master", "master")
    flags = ["--key", key, "--bind", "tcp://127.0.0.1:0", "--metrics", "0"]
    done = subprocess.run(
        [sys.executable, "-P", "-c", program, "master", *flags], capture_output=True, text=True
    )
    assert done.returncode == 2
    assert "pip install prometheus-client" in done.stderr

"""`make test-compose`: builds the image and tries the Compose cluster on a real engine."""

import json
import os
import secrets
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest

from support.waiting import wait_until

pytestmark = pytest.mark.timeout(1800)
ROOT = Path(__file__).parents[2]
MASTER_BYTES = 100_000_000
CHAOS = ("--profile", "chaos")  # Compose 1 does not infer it from the service

# Looks through every process that the container can see, as well as at its own files.
LIST_READABLE_KEYS = """
for key in /keys/*/*.pem /proc/[0-9]*/root/keys/*/*.pem; do
    head -c 1 "$key" >/dev/null 2>&1 && basename "$key"
done
true
"""


def output(*command, **settings):
    done = subprocess.run(command, capture_output=True, text=True, input="", **settings)
    assert done.returncode == 0, f"{command}\n{done.stdout}\n{done.stderr}"
    return done.stdout


class Compose:
    """A project of its own, so that a cluster of the user's is left alone."""

    def __init__(self, data):
        self.data = data
        has_plugin = subprocess.run(["docker", "compose", "version"], capture_output=True)
        program = ["docker", "compose"] if has_plugin.returncode == 0 else ["docker-compose"]
        self.command = [*program, "--project-name", f"codedinv-test-{secrets.token_hex(3)}"]
        small_master = {"master": {"environment": {"CODEDINV_MEMORY": str(MASTER_BYTES)}}}
        (data / "override.yaml").write_text(json.dumps({"services": small_master}))
        self.command[-2:-2] = [
            "-f",
            str(ROOT / "docker-compose.yml"),
            "-f",
            str(data / "override.yaml"),
        ]
        self.settings = {"cwd": ROOT, "env": os.environ | {"CODEDINV_DATA": str(data)}}

    def __call__(self, *arguments):
        return output(*self.command, *arguments, **self.settings)

    def start(self, *arguments, **settings):
        return subprocess.Popen(
            [*self.command, *arguments], stdin=subprocess.DEVNULL, **self.settings, **settings
        )

    def containers(self, service):
        return self("ps", "-q", service).split()

    def wait_for_workers(self, count):
        def reached():
            status = json.loads(
                self("run", "--rm", "-T", "--no-deps", "client", "status", "--json")
            )
            return [worker["state"] for worker in status["workers"]].count("idle") == count

        wait_until(reached, f"{count} idle workers", 180)


def signal_compute_processes(containers, name):
    script = f"kill -{name} $(cat /proc/1/task/1/children)"
    commands = [["docker", "exec", container, "sh", "-c", script] for container in containers]
    running = [subprocess.Popen(command) for command in commands]
    assert not any(process.wait() for process in running)


def state_of(container):
    return json.loads(output("docker", "inspect", container))[0]["State"]


@pytest.fixture(scope="module")
def compose(tmp_path_factory):
    assert shutil.which("docker"), "this needs the docker command, with Compose and an engine"
    project = Compose(tmp_path_factory.mktemp("data"))
    every_profile = ("--profile", "client", "--profile", "chaos")
    try:
        project("build", "master")  # the rest then come from the cache, with any builder
        project(*every_profile, "build")
        project("up", "-d")
        daemons = project.containers("master") + project.containers("worker")
        wait_until(
            lambda: all(state_of(c)["Health"]["Status"] == "healthy" for c in daemons),
            "healthy containers",
            180,
        )
        yield project
    finally:
        project(*every_profile, "down", "--volumes", "--rmi", "local")


def test_each_container_reads_its_own_key_only_and_is_not_root(compose):
    probe = f"id -u; {LIST_READABLE_KEYS}"
    for service, keys in (("master", ["master.pem"]), ("worker", ["worker.pem"])):
        found = output("docker", "exec", compose.containers(service)[0], "sh", "-c", probe)
        assert set(found.split()) == {"10001", *keys}
    for service in ("client", "chaos"):
        found = compose(*CHAOS, "run", "--rm", "-T", "--entrypoint", "sh", service, "-c", probe)
        assert set(found.split()) == {"10001", "client.pem"}
    assert not compose("run", "--rm", "-T", "--entrypoint", "find", "keys", "/keys", "-name", "ca*")


def test_workers_relay_a_matrix_that_the_master_has_to_spool(compose):
    matrix = np.random.default_rng(1).standard_normal((3600, 3600))
    assert matrix.nbytes > MASTER_BYTES
    np.save(compose.data / "large.npy", matrix)
    compose.wait_for_workers(6)
    as_me = ("--user", f"{os.getuid()}:{os.getgid()}")
    command = [
        "inv",
        "large.npy",
        "-o",
        "inverse.npy",
        "--scheme",
        "split",
        "--report",
        "large.json",
    ]
    list_open_files = ("docker", "exec", compose.containers("master")[0], "ls", "-l", "/proc/1/fd")
    with compose.start("run", "--rm", "-T", *as_me, "client", *command) as job:
        wait_until(
            lambda: (
                "/spool/" in subprocess.run(list_open_files, capture_output=True, text=True).stdout
            ),
            "a file in the spool volume",
        )
        assert job.wait(600) == 0

    report = json.loads((compose.data / "large.json").read_text())
    sent = report["bytes_to_workers"] / matrix.nbytes
    print(f"{report['relays']} relays, and the master sent {sent:.2f} times the matrix")
    assert (report["relays"], report["fed_by_master"]) == (6, {})
    assert sent < 3.6  # half of what it takes without the relay
    assert np.abs(matrix @ np.load(compose.data / "inverse.npy") - np.eye(3600)).max() < 1e-7


def test_a_job_outlives_a_killed_container_and_a_paused_one(compose):
    matrix = np.random.default_rng(0).standard_normal((500, 500))
    np.save(compose.data / "a.npy", matrix)
    killed, paused, *spared = compose.containers("worker")
    compose.wait_for_workers(6)

    # With the solving held up, the job is certain to be running when the faults strike.
    signal_compute_processes([killed, paused, *spared], "STOP")
    as_me = ("--user", f"{os.getuid()}:{os.getgid()}")
    command = ["inv", "a.npy", "-o", "x.npy", "--stragglers", "2", "--report", "report.json"]
    job = compose.start("run", "--rm", "-T", *as_me, "client", *command, stderr=subprocess.PIPE)
    # Asking for the status would take so long that workers would replace their stopped processes.
    assert any(b"replies needed" in line for line in job.stderr)
    output("docker", "kill", killed)
    output("docker", "pause", paused)
    signal_compute_processes(spared, "CONT")
    print(job.communicate()[1].decode())
    assert job.returncode == 0

    report = json.loads((compose.data / "report.json").read_text())
    assert (report["workers"], len(report["used"])) == (6, 4)
    assert report["lost"]
    assert np.abs(matrix @ np.load(compose.data / "x.npy") - np.eye(500)).max() < 1e-8
    output("docker", "unpause", paused)
    output("docker", "start", killed)
    compose.wait_for_workers(6)


def test_a_relative_data_folder_is_a_folder(compose, monkeypatch):
    if compose.command[0] == "docker-compose":
        pytest.skip("Compose 1 needs ./ before a relative folder")
    monkeypatch.setitem(compose.settings["env"], "CODEDINV_DATA", "docs")
    assert "compose.md" in compose("run", "--rm", "-T", "--entrypoint", "ls", "client").split()


def test_the_chaos_profile_passes(compose):
    printed = compose(*CHAOS, "run", "--rm", "-T", "chaos")
    print(printed)
    assert printed.count("faults confirmed") == printed.count("result correct") == 3
    assert "verdict: PASS" in printed


def test_a_failing_chaos_run_fails_its_command(compose):
    # With --rm, Compose on Podman reports status 0 for every command.
    name = f"{compose.command[-1]}-failing"
    run = compose.start(*CHAOS, "run", "--name", name, "-T", "chaos", "--master", "127.0.0.1:1")
    status = run.wait(120)
    output("docker", "rm", name)
    assert status == 4


def test_workers_scale(compose):
    compose("up", "-d", "--scale", "worker=8")
    compose.wait_for_workers(8)


def test_every_container_stops_cleanly(compose):
    services = ("master", "worker", "chaos-master", "chaos-worker", "worker-pids")
    containers = [container for name in services for container in compose.containers(name)]
    compose(*CHAOS, "stop")
    assert [state_of(container)["ExitCode"] for container in containers] == [0] * len(containers)

"""The command line, run the way a user runs it."""

import socket
import subprocess
import sys

import codedinv

from support.waiting import wait_until

COMMAND = [sys.executable, "-P", "-m", "codedinv"]


def run_cli(*arguments, **settings):
    settings = {"capture_output": True, "text": True, "timeout": 150} | settings
    return subprocess.run([*COMMAND, *map(str, arguments)], **settings)


def free_port():
    with socket.socket() as sock:
        sock.bind(("127.0.0.1", 0))
        return sock.getsockname()[1]


class Daemons:
    """Standalone daemons on loopback, with keys and logs in one folder."""

    def __init__(self, directory, keys):
        self.directory = directory
        self.address = f"tcp://127.0.0.1:{free_port()}"
        self._keys = keys
        self._processes = []

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for process in self._processes:
            process.kill()
            process.wait()

    def key(self, name, role):
        path = self.directory / f"{name}.pem"
        return path if path.exists() else self._keys.issue(name, role)

    def log(self, name):
        return (self.directory / f"{name}.log").read_text()

    def start(self, name, *arguments, **settings):
        with (self.directory / f"{name}.log").open("w") as log:
            process = subprocess.Popen([*COMMAND, *map(str, arguments)], stderr=log, **settings)
        self._processes.append(process)
        return process

    def master(self, *flags):
        key = self.key("master", "master")
        process = self.start("master", "master", "--key", key, "--bind", self.address, *flags)
        wait_until(lambda: "listening" in self.log("master") or process.poll() is not None)
        assert process.poll() is None, self.log("master")
        return process

    def worker(self, name, *flags):
        key = self.key(name, "worker")
        return self.start(name, "worker", "--key", key, "--master", self.address, *flags)

    def client(self, name="alice"):
        return codedinv.Client(self.address, self.key(name, "client"))


def worker_states(client):
    return {worker["name"]: worker["state"] for worker in client.status()["workers"]}


def wait_for_idle_workers(client, count):
    wait_until(lambda: list(worker_states(client).values()).count("idle") == count, "the workers")

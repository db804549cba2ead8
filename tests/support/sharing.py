"""A real cluster on which a job can be made to last for as long as a test needs."""

import contextlib
import os

import numpy as np
import psutil

from codedinv.protocol.keys.authority import Authority, write_secret

from support.daemons import Daemons, wait_for_idle_workers
from support.keys import shared_rsa_key
from support.matrices import gaussian
from support.waiting import is_running, wait_until

FILLING = 500
"""The order of a matrix of which the master has room for one."""
_PATIENCE = """
from codedinv.worker.compute import job_process
job_process.STALLED_S = 600
"""


class Keys:
    """With a ca.pem, as `codedinv keys init` leaves one. All share an RSA key, to save time."""

    def __init__(self, directory):
        self._directory, self._key = directory, shared_rsa_key(0)
        self._authority = Authority.create(self._key)
        write_secret(directory / "ca.pem", self._authority.own_key_file())

    def issue(self, name, role):
        path = self._directory / f"{name}.pem"
        write_secret(path, self._authority.key_file(name, role, self._key))
        return path


class SharedCluster(Daemons):
    def __init__(self, directory):
        super().__init__(directory, Keys(directory))

    def start_all(self):
        self.master("--memory", "24MB")
        self._workers = [psutil.Process(self._patient_worker(f"w{n}").pid) for n in range(3)]
        self.alice, self.bob = self.client("alice"), self.client("bob")
        wait_for_idle_workers(self.alice, 3)

    def _patient_worker(self, name):
        """Any other would replace a process that stands still for 8 s, and finish the long job."""
        (self.directory / "sitecustomize.py").write_text(_PATIENCE)
        flags = ["--key", self.key(name, "worker"), "--master", self.address]
        return self.start(name, "worker", *flags, env=os.environ | {"PYTHONPATH": self.directory})

    def __exit__(self, *details):
        for client in (getattr(self, name, None) for name in ("alice", "bob")):
            if client:
                client.close()
        super().__exit__(*details)

    def flags(self, name):
        return ["--master", self.address, "--key", self.key(name, "client")]

    def jobs(self):
        return self.bob.status()["jobs"]

    @contextlib.contextmanager
    def long_job(self, client, scheme="whole"):
        """A job that has reached its compute processes, which stand still inside this block."""
        wait_until(lambda: not self.jobs(), "earlier jobs to end")
        # An ended job's process may yet be killed. One that has answered its last task is not.
        self.bob.inv(np.eye(8), stragglers=0, scheme="whole")
        wait_until(lambda: not self.jobs(), "that job to end")
        # Further processes end by themselves, and the one that is kept takes the next job.
        wait_until(lambda: all(len(w.children()) == 1 for w in self._workers), "idle workers")
        processes = [worker.children()[0] for worker in self._workers]
        a, events = gaussian(np.random.default_rng(0), FILLING), []
        try:
            for process in processes:
                process.suspend()
            future = client.submit("inv", a, scheme=scheme, progress=events.append)
            future.matrix, future.processes = a, processes
            wait_until(lambda: sum(e.state == "computing" for e in events) >= 3, "the job to run")
            future.job = events[0].job
            yield future
        finally:
            for process in filter(is_running, processes):
                with contextlib.suppress(psutil.NoSuchProcess):
                    process.resume()

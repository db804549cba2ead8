"""Starts daemons on this machine through a supervisor, in a private temporary folder."""

import contextlib
import errno
import json
import os
import select
import shutil
import subprocess
import sys
import tempfile
import threading
import time
import weakref
from collections.abc import Callable
from pathlib import Path
from typing import Literal, TypeVar

from codedinv.protocol.errors import ClusterError
from codedinv.protocol.host.blas import without_threads
from codedinv.protocol.host.refusals import describe_refusal, starting
from codedinv.protocol.host.resources import usable_cores

_START_S = 60.0
_STOP_S = 20.0
_POLL_S = 0.004

_Value = TypeVar("_Value")


class Launcher:
    """Whatever it starts ends with `close`, or with this process, however that ends."""

    def __init__(self, workers: int, log_level: str = "warning") -> None:
        self.directory = Path(tempfile.mkdtemp(prefix="codedinv-"))
        self._log_level = log_level
        self._lock = threading.Lock()
        command = [sys.executable, "-P", "-m", "codedinv.clusters.local.supervisor"]
        with contextlib.ExitStack() as undo:
            undo.callback(shutil.rmtree, self.directory, ignore_errors=True)
            with self.log_path("supervisor").open("ab") as errors, starting("the local supervisor"):
                # In a session of its own, Ctrl-C reaches only the owner, who decides what it ends.
                self._supervisor = subprocess.Popen(
                    [*command, str(self.directory), str(os.getpid())],
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    stderr=errors,
                    env=_environment(workers),
                    start_new_session=True,
                    text=True,
                )
            undo.pop_all()
        self.close = weakref.finalize(self, _stop, self._supervisor, self.directory, os.getpid())

    def log_path(self, name: str) -> Path:
        return self.directory / f"{name}.log"

    def start(self, role: Literal["master", "worker"], name: str, **settings: object) -> int:
        """Start a daemon with these MasterSettings or WorkerSettings, and return its process id."""
        log = {"log": self.log_path(name), "log_level": self._log_level}
        line = json.dumps({"role": role, "settings": settings, **log}, default=str)
        requests, answers = self._supervisor.stdin, self._supervisor.stdout
        assert requests and answers
        answer = ""
        with self._lock, contextlib.suppress(OSError, ValueError):
            print(line, file=requests, flush=True)
            if select.select([answers], [], [], _START_S)[0]:
                answer = answers.readline().strip()
        if answer.isdecimal():
            return int(answer)
        if answer:
            raise ClusterError(f"the local {name} did not start: {answer}")
        raise self._failure("supervisor")

    def start_master(self, key: Path, bind: str, **settings: object) -> tuple[int, str]:
        """Wait until it listens, and return its process id and address."""
        health = self.directory / "master.health"
        health.unlink(missing_ok=True)
        pid = self.start("master", "master", key=key, bind=bind, health_file=health, **settings)
        return pid, self.wait_for(
            lambda: health.exists() and health.read_text().strip(), {"master": pid}
        )

    def wait_for(
        self, condition: Callable[[], _Value | Literal[False]], daemons: dict[str, int]
    ) -> _Value:
        """Poll for a sign of start-up, failing early if one of the named daemons has exited."""
        deadline = time.monotonic() + _START_S
        while (value := condition()) is False:
            for name, pid in daemons.items():
                if not _exists(pid):
                    raise self._failure(name)
            if time.monotonic() > deadline:
                raise self._failure(next(iter(daemons)))
            time.sleep(_POLL_S)
        return value

    def _failure(self, name: str) -> ClusterError:
        path = self.log_path(name)
        lines = path.read_text(errors="replace").splitlines() if path.exists() else []
        reason = lines[-1] if lines else "no word"
        # ZeroMQ's last words, if another daemon took the room that this one had found for threads.
        if reason.startswith(os.strerror(errno.EAGAIN)):
            reason = describe_refusal(OSError(errno.EAGAIN, reason))
        return ClusterError(f"the local {name} did not start: {reason}")


def _environment(workers: int) -> dict[str, str]:
    # Apple's BLAS takes its thread count from this variable alone, and only when it is loaded.
    share = {"VECLIB_MAXIMUM_THREADS": str(max(1, usable_cores() // workers))}
    environment = without_threads(share | os.environ)
    # A script may have found codedinv by editing sys.path. Its own folder stays out.
    own = {"", str(Path.cwd()), str(Path(sys.argv[0] if sys.argv else "").resolve().parent)}
    environment["PYTHONPATH"] = os.pathsep.join(str(p) for p in sys.path if p not in own)
    return environment


def _exists(pid: int) -> bool:
    try:
        os.kill(pid, 0)
    except ProcessLookupError:
        return False
    return True


def _stop(supervisor: "subprocess.Popen[str]", directory: Path, owner: int) -> None:
    if os.getpid() != owner:
        return
    # An empty line ends it even if a fork of this process holds the pipe open.
    try:
        supervisor.communicate("\n", _STOP_S)
    except subprocess.TimeoutExpired:
        supervisor.kill()  # its daemons die with it
        supervisor.communicate()
    shutil.rmtree(directory, ignore_errors=True)

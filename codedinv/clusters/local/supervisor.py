"""The process that starts local daemons and outlives their owner just long enough to end them.

It reads one JSON command a line and answers with a process id, or with why there is none. When
its input closes, for whatever reason, it kills everything below it, frozen or not, and removes its
folder. Daemons are forked from it, so the imports are paid for once.
"""

import contextlib
import json
import os
import select
import shutil
import signal
import sys
from pathlib import Path
from typing import Any

import psutil

from codedinv.master.daemon import MasterSettings, run_master
from codedinv.protocol.errors import ClusterError, InputError
from codedinv.protocol.host import processes
from codedinv.protocol.host.logs import log_to_stderr
from codedinv.protocol.host.refusals import describe_refusal
from codedinv.worker.daemon import WorkerSettings, run_worker

_POLL_S = 0.2


def supervise(directory: Path, owner: int) -> None:
    processes.adopt_orphans()
    for number in (signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, lambda *_: sys.exit(1))
    try:
        # A fork of the owner can hold the pipe open, so the end of input is not the only sign.
        while os.getppid() == owner:
            _reap()
            if select.select([0], [], [], _POLL_S)[0]:
                line = sys.stdin.readline()
                if not line.strip():
                    break
                print(_start(line), flush=True)
    finally:
        _kill_descendants()
        shutil.rmtree(directory, ignore_errors=True)


def _start(line: str) -> int | str:
    parent = os.getpid()
    try:
        if processes.CAN_FORK:
            return processes.fork(lambda: _become(json.loads(line), parent))
        return processes.spawn(__spec__.name, ["become", line, str(parent)])
    except OSError as error:
        return describe_refusal(error)


def _become(command: dict[str, Any], parent: int) -> None:
    processes.die_with(parent)
    with Path(command["log"]).open("ab") as log_file, Path(os.devnull).open("rb") as nothing:
        for source, target in ((nothing, 0), (log_file, 1), (log_file, 2)):
            os.dup2(source.fileno(), target)
    log_to_stderr("text", command["log_level"])
    try:
        if command["role"] == "master":
            run_master(MasterSettings(**command["settings"]))
        else:
            run_worker(WorkerSettings(**command["settings"]))
    except (InputError, ClusterError) as error:
        print(error, file=sys.stderr, flush=True)


def _reap() -> None:
    with contextlib.suppress(ChildProcessError):
        while os.waitpid(-1, os.WNOHANG)[0]:
            pass


def _kill_descendants() -> None:
    while descendants := psutil.Process().children(recursive=True):
        for process in descendants:
            with contextlib.suppress(psutil.Error):
                process.kill()
        with contextlib.suppress(ChildProcessError):
            os.wait()
        _reap()


if __name__ == "__main__":
    if sys.argv[1] == "become":
        _become(json.loads(sys.argv[2]), int(sys.argv[3]))
    else:
        supervise(Path(sys.argv[1]), int(sys.argv[2]))
        os._exit(0)  # the owner is waiting, and there is nothing left to flush

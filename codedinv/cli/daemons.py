"""`codedinv master` and `codedinv worker`."""

import argparse
import dataclasses
from typing import Any

from codedinv.cli.parsing import (
    Commands,
    add_command,
    add_setting,
    byte_size,
    one_of,
    positive_count,
    positive_number,
)
from codedinv.protocol.host.logs import log_to_stderr


def add_commands(commands: Commands) -> None:
    _add_master(commands)
    _add_worker(commands)


def _add_master(commands: Commands) -> None:
    examples = ["codedinv master --key keys/master.pem --bind tcp://0.0.0.0:7150"]
    parser = add_command(commands, "master", "run the master daemon", examples, _run_master)
    add_setting(parser, "--key", "the master's key file", required=True, metavar="FILE")
    add_setting(parser, "--bind", "where to listen (tcp://127.0.0.1:7150)", metavar="ADDRESS")
    add_setting(parser, "--revoked", "revoked names (revoked.txt beside the key)", metavar="FILE")
    memory = "memory for jobs, such as 4GB (what the host or container allows)"
    add_setting(parser, "--memory", memory, type=byte_size, metavar="SIZE")
    add_setting(parser, "--spool", "a folder on disk for what does not fit (none)", metavar="DIR")
    counts = {
        "--max-matrix-bytes": "the largest matrix or result (whatever fits)",
        "--max-jobs": "jobs queued or running (256)",
        "--max-connections": "workers and clients (1024)",
    }
    for flag, text in counts.items():
        add_setting(parser, flag, text, type=positive_count, metavar="N")
    wait = "how long a job without a timeout waits with no worker (30)"
    add_setting(parser, "--worker-wait", wait, type=positive_number, metavar="SECONDS")
    metrics = "serve Prometheus metrics on HOST:PORT, or on a PORT of loopback"
    add_setting(parser, "--metrics", metrics, metavar="ADDRESS")
    _add_shared_settings(parser)


def _add_worker(commands: Commands) -> None:
    examples = [
        "codedinv worker --key keys/node1.pem --master tcp://head:7150",
        "codedinv worker --key keys/node1.pem --master head --listen tcp://0.0.0.0:7151",
    ]
    parser = add_command(commands, "worker", "run a worker daemon", examples, _run_worker)
    add_setting(parser, "--key", "this worker's key file", required=True, metavar="FILE")
    add_setting(parser, "--master", "the master's address", required=True, metavar="ADDRESS")
    listen = "where to listen for other workers, to pass panels among them (nowhere)"
    add_setting(parser, "--listen", listen, metavar="ADDRESS")
    advertise = "where they should dial, if not there (for 0.0.0.0, the address the master sees)"
    add_setting(parser, "--advertise", advertise, metavar="ADDRESS")
    threads = "BLAS threads (the host's cores, divided among its workers)"
    add_setting(parser, "--threads", threads, type=positive_count, metavar="N")
    memory = "memory for jobs, such as 8GB (the host's or container's, divided among its workers)"
    add_setting(parser, "--memory", memory, type=byte_size, metavar="SIZE")
    drain = "how long SIGTERM lets a task finish (5)"
    add_setting(parser, "--drain-seconds", drain, type=positive_number, metavar="SECONDS")
    _add_shared_settings(parser)


def _add_shared_settings(parser: argparse.ArgumentParser) -> None:
    add_setting(parser, "--health-file", "rewritten every second while well", metavar="FILE")
    add_setting(parser, "--log-format", "(text)", default="text", **one_of("text", "json"))
    levels = one_of("debug", "info", "warning", "error")
    add_setting(parser, "--log-level", "(info)", default="info", **levels)


def _run_master(arguments: argparse.Namespace) -> None:
    from codedinv.master.daemon import MasterSettings, run_master

    log_to_stderr(arguments.log_format, arguments.log_level)
    run_master(MasterSettings(**_given(MasterSettings, arguments)))


def _run_worker(arguments: argparse.Namespace) -> None:
    from codedinv.protocol.host.refusals import HostRefusedError
    from codedinv.worker.daemon import WorkerSettings, run_worker

    log_to_stderr(arguments.log_format, arguments.log_level)
    try:
        run_worker(WorkerSettings(**_given(WorkerSettings, arguments)))
    except HostRefusedError as error:
        # The limit may ease, and after status 4 systemd would not start the worker again.
        raise SystemExit(f"codedinv: error: {error}") from None


def _given(settings: Any, arguments: argparse.Namespace) -> dict[str, Any]:
    values = {field.name: vars(arguments).get(field.name) for field in dataclasses.fields(settings)}
    return {name: value for name, value in values.items() if value is not None}

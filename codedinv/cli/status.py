"""`codedinv status`."""

import argparse
import json
from typing import Any

from codedinv.cli.parsing import Commands, add_command, add_setting
from codedinv.protocol.host.logs import printable
from codedinv.protocol.limits import format_bytes

_WORKER_COLUMNS = {
    "name": "WORKER",
    "state": "STATE",
    "version": "VERSION",
    "last_heard_s": "LAST HEARD (s)",
    "replies_used": "USED",
    "replies_late": "LATE",
    "replies_rejected": "REJECTED",
    "key_expires": "KEY EXPIRES",
    "memory_bytes": "MEMORY",
}
_JOB_COLUMNS = {
    "id": "JOB",
    "client": "CLIENT",
    "operation": "OPERATION",
    "shape": "SHAPE",
    "phase": "PHASE",
    "seconds": "AGE (s)",
}


def add_commands(commands: Commands) -> None:
    examples = ["codedinv status --master tcp://head:7150 --key keys/alice.pem"]
    parser = add_command(commands, "status", "show a master's workers and jobs", examples, _run)
    add_setting(parser, "--master", "the master's address", required=True, metavar="ADDRESS")
    add_setting(parser, "--key", "a client's key file", required=True, metavar="FILE")
    parser.add_argument("--json", action="store_true", help="print JSON instead of tables")


def _run(arguments: argparse.Namespace) -> None:
    from codedinv.api import status

    state = status(arguments.master, arguments.key)
    if arguments.json:
        print(json.dumps(state, indent=2))
        return
    print(f"master {arguments.master}, version {printable(state['version'])}")
    print(_table(_WORKER_COLUMNS, state["workers"]) if state["workers"] else "\nno workers")
    jobs = [job | {"phase": _phase(job)} for job in state["jobs"]]
    print(_table(_JOB_COLUMNS, jobs) if jobs else "\nno jobs")


def _phase(job: dict[str, Any]) -> str:
    from codedinv.reporting.phrases import place_in_queue

    if job["place"]:
        return f"{job['phase']}: {place_in_queue(job['place'], job['waiting_for'])}"
    return str(job["phase"])


def _table(columns: dict[str, str], entries: list[dict[str, object]]) -> str:
    rows = [
        list(columns.values()),
        *([_cell(key, entry[key]) for key in columns] for entry in entries),
    ]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "".join("\n" + "  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)


def _cell(key: str, value: object) -> str:
    if key.endswith("_bytes") and isinstance(value, int):
        return format_bytes(value)
    if isinstance(value, list):
        return " x ".join(map(str, value))
    return f"{value:.1f}" if isinstance(value, float) else printable(str(value))

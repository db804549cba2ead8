"""One job from the command line: check, read, compute, write, tell."""

import argparse
import os
import signal
import sys
import time
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, nullcontext, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from numpy.linalg import LinAlgError

from codedinv import api
from codedinv.cli.inputs import input_paths, read_inputs
from codedinv.cli.outputs import Outputs
from codedinv.client.options import Options
from codedinv.client.request import Request
from codedinv.files import check_output
from codedinv.files.panels.targets import FileTarget
from codedinv.protocol.errors import ClusterCause, ClusterError, InputError
from codedinv.protocol.host.logs import printable
from codedinv.protocol.keys.identity import Identity
from codedinv.protocol.operations import Operation
from codedinv.protocol.wire.transport import Address
from codedinv.report import Report
from codedinv.reporting.phrases import counted
from codedinv.reporting.terminal.display import Display
from codedinv.reporting.terminal.progress import open_display
from codedinv.reporting.terminal.summary import summary

_NEXT_STEPS: dict[ClusterCause, str] = {
    "unreachable": "check the address, and that `codedinv master` runs there",
    "no_workers": "start one with `codedinv worker`",
    "timeout": "raise --timeout, or --stragglers if some workers are slow",
}
_NEXT_STEP_IF_CROWDED = "raise --timeout, or see with `codedinv status` which jobs are ahead"


def run_job(operation: Operation, arguments: argparse.Namespace) -> None:
    with _ending_tidily():
        _run_job(operation, arguments)


def _run_job(operation: Operation, arguments: argparse.Namespace) -> None:
    master, key = _master_and_key(arguments)
    inputs = input_paths(arguments)
    command = operation.partition("_")[0]
    title = " ".join(["codedinv", command, *(Path(path).name for path in inputs)])
    outputs = Outputs(arguments.output, arguments.report, inputs, title)
    with _printing_warnings(), open_display(arguments.quiet) as display, ExitStack() as files:
        if "-" not in inputs:  # a person may be typing the matrix where the display would be
            display.step(f"reading {' and '.join(dict.fromkeys(inputs))}")
        a, b = read_inputs(arguments, files)
        target = outputs.target(operation, a, b)
        options: Any = {name: getattr(arguments, name, None) for name in Options.__annotations__}
        options |= {"full_output": True, "progress": None if arguments.quiet else display.event}
        request = api.prepare(operation, a, b, master, key, options | {"out": target})
        check_output(outputs.result, request.spec.result_shape, request.spec.is_complex)
        report = _compute_and_write(request, target, outputs, display, master, key)
    if not arguments.quiet:
        print(summary(report), file=sys.stderr)


def _compute_and_write(
    request: Request,
    target: FileTarget | None,
    outputs: Outputs,
    display: Display,
    master: str | None,
    key: str | None,
) -> Report:
    """The report is written whatever becomes of the job or of its result."""
    report: Report | None = None
    began = time.monotonic()
    try:
        with target.filling(*request.result_labels) if target else nullcontext():
            result, report = _compute(request, master, key, display)
            if outputs.is_file:
                display.step(f"writing {outputs.result}")
            else:
                display.close()  # the result may be bound for the same terminal
            if not target:
                outputs.write_result(request.spec.operation, result, request.result_labels)
    except BrokenPipeError:
        if report:  # a reader such as `head` has seen enough, so the job did not fail
            outputs.write_report_of_failure(report)
        raise
    except (InputError, LinAlgError, ClusterError, MemoryError) as error:
        report = report or getattr(error, "report", None)
        report = report or request.report({"seconds": time.monotonic() - began})
        outputs.write_report_of_failure(replace(report, error=str(error) or "out of memory"))
        raise
    outputs.write_report(report)
    return report


@contextmanager
def _ending_tidily() -> Iterator[None]:
    """A closed terminal then acts as SIGTERM does, and leaves no half-written result."""
    on_hangup = signal.getsignal(signal.SIGHUP)
    if on_hangup == signal.SIG_DFL:  # nohup has it ignored
        signal.signal(signal.SIGHUP, signal.getsignal(signal.SIGTERM))
    try:
        yield
    except SystemExit:
        with suppress(OSError):
            print("codedinv: terminated", file=sys.stderr)
        raise
    finally:
        signal.signal(signal.SIGHUP, on_hangup)


@contextmanager
def _printing_warnings() -> Iterator[None]:
    """At the end, when the terminal is free, and also after an error that one may explain."""
    with warnings.catch_warnings(record=True) as cautions:
        for category in (RuntimeWarning, UserWarning):  # LinAlgWarning is a RuntimeWarning
            warnings.simplefilter("always", category)
        try:
            yield
        finally:
            for text in dict.fromkeys(str(caution.message) for caution in cautions):
                print(f"codedinv: warning: {printable(text)}", file=sys.stderr)


def _master_and_key(arguments: argparse.Namespace) -> tuple[str | None, str | None]:
    master, key = arguments.master or None, arguments.key or None
    if master:
        if not key:
            raise InputError(
                f"the master at {master} needs --key FILE or CODEDINV_KEY; make a key with "
                "`codedinv keys issue DIR NAME --role client`"
            )
        # Mistakes in these should show now, not after a large file has been read.
        Address.parse(master)
        Identity.load(key, "client")
    elif key and key != os.environ.get("CODEDINV_KEY"):
        raise InputError("--key goes with --master; give both, or neither for a local cluster")
    # A key in the environment is there for the commands that do name a master.
    return master, key if master else None


def _compute(
    request: Request, master: str | None, key: str | None, display: Display
) -> tuple[Any, Report]:
    workers = counted(request.spec.workers or 0, "local worker")
    display.step(f"submitting to {master}" if master else f"starting {workers}")
    try:
        result, report = api.run(request, master, key)
    except ClusterError as error:
        if advice := _NEXT_STEP_IF_CROWDED if error.crowded else _NEXT_STEPS.get(error.cause):
            error.args = (f"{error}; {advice}",)
        raise
    return result, report

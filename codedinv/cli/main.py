"""The `codedinv` command: its sub-commands, and how errors become exit statuses."""

import argparse
import os
import signal
import sys
from collections.abc import Sequence
from pathlib import Path

from codedinv.cli import cancel, chaos, compute, daemons, demo, keys, status
from codedinv.cli.parsing import Parser
from codedinv.protocol.host.blas import load_without_threads
from codedinv.protocol.host.logs import printable
from codedinv.protocol.version import RELEASE

_EXAMPLES = """\
examples:
  codedinv demo
  codedinv inv a.mtx -o x.npy --workers 6 --stragglers 2
  codedinv solve a.csv b.csv --master tcp://head:7150 --key alice.pem

exit status: 0 done, 2 bad input or usage, 3 singular or not converged, 4 cluster trouble
"""


def build_parser() -> argparse.ArgumentParser:
    parser = Parser(
        prog="codedinv",
        description="Invert a matrix on machines that may be slow, dead, lying or overheard.",
        epilog=_EXAMPLES,
    )
    parser.add_argument("--version", action="version", version=f"codedinv {RELEASE}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for module in (demo, compute, keys, daemons, status, cancel, chaos):
        module.add_commands(commands)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    # Exiting through Python lets a half-written file be removed. Daemons set their own handler.
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    if sys.stderr is None:  # closed by the caller; print would send its lines to standard output
        sys.stderr = Path(os.devnull).open("w")  # noqa: SIM115
    # Only compute processes need BLAS threads, and OpenBLAS ends a program that is refused one.
    if "numpy" not in sys.modules:
        load_without_threads()
    try:
        arguments = build_parser().parse_args(argv)
        exit_status: int = arguments.run(arguments) or 0
        sys.stdout.flush()
    except KeyboardInterrupt:
        print("codedinv: interrupted", file=sys.stderr)
        return 128 + signal.SIGINT
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 128 + signal.SIGPIPE
    except (ValueError, RuntimeError, MemoryError, OSError) as error:
        failure = _failure(error)
        if failure is None:
            raise
        exit_status, message = failure
        print(f"codedinv: error: {printable(message)}", file=sys.stderr)
    return exit_status


def _failure(error: Exception) -> tuple[int, str] | None:
    """The exit status and the message, or None for a bug."""
    from numpy.linalg import LinAlgError

    from codedinv.protocol.errors import ClusterError, InputError
    from codedinv.protocol.host.refusals import describe_refusal, is_refused_thread

    if isinstance(error, MemoryError):
        return 2, f"out of memory. {error}"
    if isinstance(error, InputError | OSError):
        return 2, str(error)
    if isinstance(error, LinAlgError):
        return 3, str(error)
    if is_refused_thread(error):
        return 4, f"cannot start a thread: {describe_refusal(error)}"
    return (4, str(error)) if isinstance(error, ClusterError) else None

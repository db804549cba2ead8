"""`codedinv inv`, `pinv` and `solve`."""

import argparse
import json
import sys
import warnings
from functools import partial
from typing import Any

from codedinv.cli.parsing import Commands, add_command, add_setting
from codedinv.files.arguments import add_read_arguments, read_options

_SUMMARIES = {
    "inv": "invert a square matrix",
    "pinv": "compute the Moore-Penrose pseudoinverse",
    "solve": "solve A X = B; by least squares if A is not square",
}
_JOB_OPTIONS = (
    *("workers", "stragglers", "solver", "rtol", "stop", "epsilon"),
    *("max_iterations", "code", "combine", "rounds", "timeout"),
)


def add_commands(commands: Commands) -> None:
    for operation, summary in _SUMMARIES.items():
        files = "a.mtx b.csv" if operation == "solve" else "a.mtx"
        examples = [
            f"codedinv {operation} {files} -o x.npy --workers 6 --stragglers 2",
            f"codedinv {operation} {files} --master tcp://head:7150 --key alice.pem > x.csv",
        ]
        parser = add_command(commands, operation, summary, examples, partial(_run, operation))
        parser.add_argument("a", metavar="A", help="the matrix file, or - for standard input")
        if operation == "solve":
            parser.add_argument("b", metavar="B", help="the right-hand side's file")
        parser.add_argument("-o", "--output", metavar="X", help="(CSV on standard output)")
        parser.add_argument("--report", metavar="FILE", help="write a .json report")
        _add_cluster_arguments(parser)
        _add_method_arguments(parser, operation)
        add_read_arguments(parser)


def _add_cluster_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("cluster")
    workers = "local workers to start (4); with --master, the most to use (all)"
    group.add_argument("--workers", type=int, metavar="N", help=workers)
    group.add_argument("--stragglers", type=int, metavar="S", help="workers never waited for (1)")
    add_setting(group, "--master", "use this master, not a local cluster", metavar="ADDRESS")
    add_setting(group, "--key", "a client's key file for that master", metavar="FILE")
    group.add_argument("--timeout", type=float, metavar="SECONDS", help="give up after this long")


def _add_method_arguments(parser: argparse.ArgumentParser, operation: str) -> None:
    group = parser.add_argument_group("method")
    group.add_argument("--solver", choices=("auto", "direct", "cg", "sd"), help="(auto: direct)")
    rtol = "bound on |AX - B|_F / |B|_F (1e-10 for cg and sd)"
    group.add_argument("--rtol", type=float, metavar="R", help=rtol)
    stop = "when cg and sd stop (residual); the other two are the paper's rules"
    group.add_argument("--stop", choices=("residual", "gradient", "step"), help=stop)
    group.add_argument("--epsilon", type=float, metavar="E", help="threshold of the paper's rules")
    group.add_argument("--max-iterations", type=int, metavar="N", help="limit for cg and sd")
    group.add_argument("--code", choices=("brs", "cyclic", "rateless"), help="(brs)")
    combine = "whether workers combine blocks before solving or after (before)"
    group.add_argument("--combine", choices=("before", "after"), help=combine)
    if operation == "pinv":
        group.add_argument("--rounds", type=_rounds, choices=("auto", 1, 2, 3), help="(auto)")


def _rounds(text: str) -> int | str:
    return int(text) if text.isdecimal() else text


def _run(operation: Any, arguments: argparse.Namespace) -> None:
    from codedinv import api
    from codedinv.files import atomic_write, check_output, read_matrix, write_matrix
    from codedinv.reporting.summary import summary

    check_output(arguments.output)
    a = read_matrix(arguments.a, **read_options(arguments))
    b = read_matrix(arguments.b, **read_options(arguments)) if operation == "solve" else None
    options: Any = {name: getattr(arguments, name, None) for name in _JOB_OPTIONS}
    options["full_output"] = True
    request = api.prepare(operation, a, b, arguments.master, arguments.key, options)
    check_output(arguments.output, request.spec.result_shape, request.spec.is_complex)
    with warnings.catch_warnings(record=True) as cautions:
        warnings.simplefilter("always")
        result, report = api.run(request, arguments.master, arguments.key)
    write_matrix(arguments.output, result, *request.result_labels)
    if arguments.report:
        with atomic_write(arguments.report) as file:
            file.write(json.dumps(report.to_dict(), indent=2).encode())
    print(summary(report), file=sys.stderr)
    for caution in cautions:
        print(f"codedinv: warning: {caution.message}", file=sys.stderr)

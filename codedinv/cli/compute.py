"""`codedinv inv`, `pinv`, `solve` and `slogdet`: flags and help. Nothing here imports numpy."""

import argparse
from functools import partial
from typing import TYPE_CHECKING

from codedinv.cli.inputs import add_input_arguments
from codedinv.cli.parsing import Commands, add_command, add_setting

if TYPE_CHECKING:
    from codedinv.protocol.operations import Operation

_SUMMARIES: "dict[Operation, str]" = {
    "inv": "invert a square matrix",
    "pinv": "compute the Moore-Penrose pseudoinverse",
    "solve": "solve A X = B; by least squares if A is not square",
    "slogdet": "compute the determinant's sign and the logarithm of its size",
}
_ALIGN_HELP = "match the rows of B to those of A by label, and take absent ones as zero"
_EXAMPLES = {
    "inv": [
        "codedinv inv table.csv > inverse.csv",
        "codedinv inv a.mtx -o x.npy --workers 6 --stragglers 2 --report job.html",
        "codedinv inv precision.mtx --diagonal -o variances.csv",
        "codedinv inv model.mat --var K -o x.mat --master tcp://head:7150 --key alice.pem",
    ],
    "pinv": [
        "codedinv pinv design.csv -o x.csv",
        "codedinv pinv tall.npy -o x.npy --rounds 3 --workers 6 --stragglers 2",
        "codedinv pinv book.xlsx --var Data -o x.xlsx --master tcp://head:7150 --key alice.pem",
    ],
    "solve": [
        "codedinv solve a.mtx b.csv > x.csv",
        "codedinv solve table.csv demand.csv --align -o output.csv",
        "codedinv solve system.mat system.mat --var A --var-b b -o x.mat",
        "codedinv solve a.mtx b.npy -o x.npy --solver cg --rtol 1e-8",
    ],
    "slogdet": [
        "codedinv slogdet kernel.npy",
        "codedinv slogdet a.mtx -o logdet.csv --master tcp://head:7150 --key alice.pem",
    ],
}


def add_commands(commands: Commands) -> None:
    for operation, summary in _SUMMARIES.items():
        run = partial(_run, operation)
        parser = add_command(commands, operation, summary, _EXAMPLES[operation], run)
        parser.usage = f"%(prog)s {'A B' if operation == 'solve' else 'A'} [-o X] [options]"
        _add_output_arguments(parser)
        if operation == "inv":
            _add_part_arguments(parser)
        # The other commands take it only to say what it is for.
        align = _ALIGN_HELP if operation == "solve" else argparse.SUPPRESS
        parser.add_argument("--align", action="store_true", help=align)
        _add_cluster_arguments(parser)
        _add_method_arguments(parser, operation)
        add_input_arguments(parser, second={"solve": "B", "inv": "PATTERN"}.get(operation))


def _add_output_arguments(parser: argparse.ArgumentParser) -> None:
    output = "the result's file: .csv, .npy, .h5, .mat, .xlsx and more (CSV on standard output)"
    parser.add_argument("-o", "--output", metavar="X", help=output)
    report = "write what happened, as a .html page or as .json"
    parser.add_argument("--report", metavar="FILE", help=report)
    parser.add_argument("-q", "--quiet", action="store_true", help="show only errors and warnings")


def _add_part_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("part of the inverse").add_mutually_exclusive_group()
    group.add_argument("--diagonal", action="store_true", help="only its diagonal, as a column")
    entries = "only the places where the matrix in this file has an entry, as a list"
    group.add_argument("--entries", metavar="PATTERN", help=entries)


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
    scheme = "whether each worker factors the whole matrix, or a share of it (auto)"
    group.add_argument("--scheme", choices=("auto", "whole", "split"), help=scheme)
    if operation != "pinv":
        assume = "pos makes it an error if A is not positive definite; general skips Cholesky"
        group.add_argument("--assume-a", choices=("pos", "general"), help=assume)
    if operation == "slogdet":  # it has one solver, and no columns to spread
        return
    group.add_argument(
        "--solver",
        choices=("auto", "direct", "cg", "sd"),
        help="how workers solve (auto, which is direct)",
    )
    rtol = "bound on |AX - B|_F / |B|_F (1e-10 for cg and sd)"
    group.add_argument("--rtol", type=float, metavar="R", help=rtol)
    if operation != "inv":
        rcond = "drop singular values up to R times the largest, as numpy does"
        group.add_argument("--rcond", type=float, metavar="R", help=rcond)
    stop = "when cg and sd stop (residual); the other two are the paper's rules"
    group.add_argument("--stop", choices=("residual", "gradient", "step"), help=stop)
    group.add_argument("--epsilon", type=float, metavar="E", help="threshold of the paper's rules")
    group.add_argument("--max-iterations", type=int, metavar="N", help="limit for cg and sd")
    group.add_argument(
        "--code",
        choices=("auto", "brs", "cyclic", "orthonormal", "rateless"),
        help="how blocks are spread over workers (auto: brs up to 16 workers, then orthonormal)",
    )
    combine = "whether workers combine blocks before solving or after (before)"
    group.add_argument("--combine", choices=("before", "after"), help=combine)
    if operation == "pinv":
        rounds = "1 takes any rank; 2 and 3 divide the work of a tall, full-rank matrix (auto)"
        group.add_argument("--rounds", type=_rounds, choices=("auto", 1, 2, 3), help=rounds)


def _rounds(text: str) -> int | str:
    return int(text) if text.isdecimal() else text


def _run(operation: "Operation", arguments: argparse.Namespace) -> None:
    from codedinv.cli.job import run_job

    if operation == "inv" and (arguments.diagonal or arguments.entries is not None):
        operation = "inv_diagonal" if arguments.diagonal else "inv_entries"
    run_job(operation, arguments)

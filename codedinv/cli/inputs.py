"""The matrix files named on a command line, and the flags that say how to read them."""

import argparse
import re
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from codedinv.files import Matrix

_LABELS = ("auto", "none", "rows", "columns", "both")


def add_input_arguments(parser: argparse.ArgumentParser, *, with_b: bool) -> None:
    parser.add_argument("a", metavar="A", help="the matrix file, or - for standard input")
    group = parser.add_argument_group("reading files (needed only when a message asks for one)")
    group.add_argument("--var", metavar="NAME", help="the variable or sheet that holds A")
    labels = "which labels A's table has: rows (in its first column), columns (in its first row)"
    group.add_argument("--labels", choices=_LABELS, default="auto", help=labels)
    if with_b:
        parser.add_argument("b", metavar="B", help="the right-hand side's file, which may be A's")
        group.add_argument("--var-b", metavar="NAME", help="the same as --var, for B")
        labels = "the same as --labels, for B"
        group.add_argument("--labels-b", choices=_LABELS, default="auto", help=labels)
    delimiter = "what separates cells: comma, semicolon, tab, space or any one symbol"
    group.add_argument("--delimiter", metavar="MARK", help=delimiter)
    group.add_argument("--decimal", metavar="MARK", help="the decimal mark: point or comma")
    group.add_argument("--encoding", metavar="NAME", help="the text encoding, such as cp1250")


def input_paths(arguments: argparse.Namespace) -> list[str]:
    return [arguments.a, arguments.b] if "b" in arguments else [arguments.a]


def read_inputs(arguments: argparse.Namespace) -> "tuple[Matrix, Matrix | None]":
    from codedinv.files import read_matrix
    from codedinv.protocol.errors import InputError

    if input_paths(arguments) == ["-", "-"]:
        raise InputError("standard input holds one matrix; give A or B as a file")
    dialect = {name: getattr(arguments, name) for name in ("delimiter", "decimal", "encoding")}
    a = read_matrix(arguments.a, arguments.var, labels=arguments.labels, **dialect)
    if "b" not in arguments:
        return a, None
    try:
        return a, read_matrix(arguments.b, arguments.var_b, labels=arguments.labels_b, **dialect)
    except InputError as error:
        # The readers advise A's flags, since they cannot know which matrix they read.
        raise InputError(re.sub(r"(?<= )--(var|labels)\b", r"--\1-b", str(error))) from error

"""The command-line flags of `read_matrix`."""

from argparse import ArgumentParser, Namespace
from dataclasses import fields
from typing import Any

from codedinv.files.options import LABEL_CHOICES, ReadOptions


def add_read_arguments(parser: ArgumentParser) -> None:
    group = parser.add_argument_group("reading files (needed only when a message asks for one)")
    group.add_argument(
        "--var", metavar="NAME", help="the variable or sheet to read from a file with several"
    )
    group.add_argument(
        "--labels",
        choices=LABEL_CHOICES,
        default="auto",
        help="which labels a table has: rows (in its first column), columns (in its first row), "
        "both or none",
    )
    group.add_argument(
        "--delimiter",
        metavar="MARK",
        help="what separates cells: comma, semicolon, tab, space or any one symbol",
    )
    group.add_argument("--decimal", metavar="MARK", help="the decimal mark: point or comma")
    group.add_argument("--encoding", metavar="NAME", help="the text encoding, such as cp1250")


def read_options(namespace: Namespace) -> dict[str, Any]:
    """The keyword arguments for `read_matrix`, `var` included."""
    return {field.name: getattr(namespace, field.name) for field in fields(ReadOptions)}

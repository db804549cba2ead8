"""The matrix files named on a command line, and the flags that say how to read them."""

import argparse
import re
import warnings
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

from codedinv.files.choices import CHOICES

if TYPE_CHECKING:
    from codedinv.files import Matrix

# Each keyword of read_matrix, with its flag's metavar and help. Those without one take CHOICES.
_FLAGS = {
    "var": ("NAME", "the variable or sheet that holds A"),
    "range": ("CELLS", "the cells of a sheet or a text table to read, such as B3:F7"),
    "layout": (None, "a grid, lines of row, column and value, or half of a symmetric matrix"),
    "labels": (None, "which labels A has: rows (in its first column), columns (in its first row)"),
    "levels": ("R,C", "how many columns (R) and rows (C) of labels A has"),
    "blanks": (None, "what dashes and empty cells are (error)"),
    "symmetry": (None, "how triplets or a triangle give the other half; general does not mirror"),
    "fill_diagonal": ("VALUE", "the diagonal of a triangle that has none"),
    "value_columns": ("N", "the column of triplets that holds the value; 3,4 for real, imaginary"),
    "delimiter": ("MARK", "what separates cells: comma, semicolon, tab, space or any one symbol"),
    "decimal": ("MARK", "the decimal mark: point or comma"),
    "encoding": ("NAME", "the text encoding, such as cp1250"),
}
_SHARED = ("delimiter", "decimal", "encoding")  # files from one source tend to agree on these
_QUOTED_OR_FLAG = re.compile(
    r"(?<= )'[^']*'|(?<= )(--(?:{}))(?![\w-])".format("|".join(_FLAGS).replace("_", "-"))
)


def add_input_arguments(parser: argparse.ArgumentParser, *, second: str | None) -> None:
    """`second` names the command's other file, if it may have one."""
    parser.add_argument("a", metavar="A", help="the matrix file, or - for standard input")
    group = parser.add_argument_group("reading files (needed only when a message asks for one)")
    for name, (metavar, text) in _FLAGS.items():
        group.add_argument(_flag(name), metavar=metavar, choices=CHOICES.get(name), help=text)
    if second == "B":
        parser.add_argument("b", metavar="B", help="the right-hand side's file, which may be A's")
    if second:
        group = parser.add_argument_group(f"the same for {second}")
        for name, (metavar, _) in _FLAGS.items():
            note = f"for {second}, if not as {_flag(name)} says" if name in _SHARED else None
            choices = CHOICES.get(name)
            group.add_argument(f"{_flag(name)}-b", metavar=metavar, choices=choices, help=note)


def input_paths(arguments: argparse.Namespace) -> list[str]:
    paths = (getattr(arguments, name, None) for name in ("a", "b", "entries"))
    return [path for path in paths if path is not None]


def read_inputs(arguments: argparse.Namespace, files: ExitStack) -> "tuple[Matrix, Matrix | None]":
    """A large matrix is left in its file, which stays open as long as `files`."""
    from codedinv.client.shapes import screen_pattern, screen_rhs
    from codedinv.files.panels.sources import open_matrix
    from codedinv.protocol.errors import InputError

    paths = input_paths(arguments)
    if paths == ["-", "-"]:
        second = "B" if "b" in arguments else "PATTERN"
        raise InputError(f"standard input holds one matrix; give A or {second} as a file")
    given = _given(arguments, "")
    a = open_matrix(files, arguments.a, **given)
    if len(paths) == 1:
        return a, None
    shared = {name: given[name] for name in _SHARED if name in given}
    screen = partial(screen_rhs if "b" in arguments else screen_pattern, a.values.shape)
    options = shared | _given(arguments, "_b") | {"screen": screen}
    if "b" not in arguments:
        from codedinv.cli.places import matched

        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".* numbers were read as labels")  # `matched` decides
            return matched(a, _read_b(files, paths[1], options))
    b = _read_b(files, paths[1], options)
    height, width = a.values.shape
    if height != width:
        warnings.warn(
            f"the matrix is {height} x {width}, not square, so this fits least squares",
            stacklevel=2,
        )
    return a, _as_column(b) if _lies_across(b, a, arguments.align) else b


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def _given(arguments: argparse.Namespace, suffix: str) -> dict[str, Any]:
    values = {name: getattr(arguments, name + suffix) for name in _FLAGS}
    return {name: value for name, value in values.items() if value is not None}


def _read_b(files: ExitStack, path: str, options: dict[str, Any]) -> "Matrix":
    """The readers advise A's flags, since they cannot know which matrix they read."""
    from codedinv.files.panels.sources import open_matrix
    from codedinv.protocol.errors import InputError

    try:
        with warnings.catch_warnings(record=True) as cautions:
            warnings.simplefilter("always")
            b = open_matrix(files, path, **options)
    except InputError as error:
        raise InputError(_with_flags_for_b(str(error))) from error
    for caution in cautions:
        warnings.warn(_with_flags_for_b(str(caution.message)), caution.category, stacklevel=3)
    return b


def _with_flags_for_b(message: str) -> str:
    return _QUOTED_OR_FLAG.sub(lambda found: found[0] + "-b" * bool(found[1]), message)


def _lies_across(b: "Matrix", a: "Matrix", align: bool) -> bool:
    """Whether B is one right-hand side written as a row, and not one row of several."""
    from codedinv.client.labels.matching import UNKNOWN, match

    count, width, height = map(int, (*b.values.shape, a.values.shape[0]))
    if count != 1 or height == 1:
        return False
    down, across = (
        int((match(a.row_labels, labels).given != UNKNOWN).sum()) if a.row_labels and labels else 0
        for labels in (b.row_labels, b.column_labels)
    )
    if align and down:
        return across == height
    return width == height or across > 0


def _as_column(row: "Matrix") -> "Matrix":
    turned: Any = row.values.T
    return replace(row, values=turned, row_labels=row.column_labels, column_labels=row.row_labels)

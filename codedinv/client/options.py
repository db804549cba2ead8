"""The keyword arguments of every operation."""

from collections.abc import Callable
from os import PathLike
from typing import Any, Literal, TypeAlias, TypedDict, get_type_hints

import numpy as np
from numpy.typing import ArrayLike

from codedinv.protocol.errors import InputError
from codedinv.protocol.job import Assumption, Code, Combine, SchemeChoice, Solver, StopRule
from codedinv.protocol.operations import JobKind
from codedinv.protocol.validation import read_value
from codedinv.report import ProgressEvent

Key: TypeAlias = str | PathLike[str] | None


class Options(TypedDict, total=False):
    workers: int | None
    stragglers: int | None
    scheme: SchemeChoice
    assume_a: Assumption | None
    solver: Solver
    rtol: float | None
    rcond: float | None
    stop: StopRule
    epsilon: float | None
    max_iterations: int | None
    code: Code | ArrayLike
    combine: Combine
    rounds: int | Literal["auto"]
    align: bool
    timeout: float | None
    progress: Callable[[ProgressEvent], object] | None
    full_output: bool
    out: Any


class CallOptions(Options, total=False):
    """These two are for the functions. A client or a cluster has its master already."""

    master: str | None
    key: Key


_ANNOTATIONS = get_type_hints(Options) | {"code": Code}
_FOR_THE_CLIENT = ("align", "progress", "full_output", "out")
_OF_A_QUESTION = ("rtol", "timeout", *_FOR_THE_CLIENT)


def spec_fields(options: Options) -> dict[str, Any]:
    """The options that go to the master, as plain values of the right types."""
    if unknown := sorted(options.keys() - _ANNOTATIONS.keys()):
        raise TypeError(f"unknown option {unknown[0]!r}; the options are {', '.join(_ANNOTATIONS)}")
    given: dict[str, Any] = {name: value for name, value in options.items() if value is not None}
    fields: dict[str, Any] = {"progress": "progress" in given}
    if "progress" in given and not callable(given["progress"]):
        raise InputError("progress must be a function that takes one event")
    for name, value in given.items():
        if name == "code" and not isinstance(value, str):
            fields[name] = "custom"
        elif name not in _FOR_THE_CLIENT:
            fields[name] = read_value(_ANNOTATIONS[name], value, name)
    if fields.get("rounds") == "auto":
        del fields["rounds"]
    return fields


def question_fields(options: Options) -> dict[str, Any]:
    """The same for a question to a factorization."""
    fields = spec_fields(options)
    if settled := [name for name in fields if name not in _OF_A_QUESTION]:
        raise InputError(
            f"a factorization's operations take {', '.join(_OF_A_QUESTION)}, and not {settled[0]}: "
            "the method and the workers were settled by factor"
        )
    return {"timeout": None} | fields


def wants_alignment(operation: JobKind, options: Options) -> bool:
    align: object = options.get("align")
    if not isinstance(align, bool | np.bool_ | None):
        raise InputError(f"align must be True or False, and is {align!r}")
    if align and operation != "solve":
        raise InputError(
            f"align is for solve: it moves the rows of a right-hand side, and {operation} has none"
        )
    return bool(align)


def whole_number(name: str, value: object) -> int:
    return int(read_value(int, value, name))


def default_stragglers(workers: int | None) -> int:
    return 0 if workers == 1 else 1

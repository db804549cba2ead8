"""The keyword arguments of inv, pinv and solve."""

import numbers
from collections.abc import Callable
from typing import Any, Literal, TypedDict, get_args

from numpy.typing import ArrayLike

from codedinv.protocol.errors import InputError
from codedinv.protocol.job import Code, Combine, Solver, StopRule
from codedinv.report import ProgressEvent


class Options(TypedDict, total=False):
    workers: int | None
    stragglers: int | None
    solver: Solver
    rtol: float | None
    stop: StopRule
    epsilon: float | None
    max_iterations: int | None
    code: Code | ArrayLike
    combine: Combine
    rounds: int | Literal["auto"]
    timeout: float | None
    progress: Callable[[ProgressEvent], object] | None
    full_output: bool


_CHOICES = {"solver": Solver, "stop": StopRule, "code": Code, "combine": Combine}
_WHOLE = ("workers", "stragglers", "max_iterations", "rounds")
_REAL = ("rtol", "epsilon", "timeout")


def spec_fields(options: Options) -> dict[str, Any]:
    """The options that go to the master, as plain values of the right types."""
    if unknown := sorted(options.keys() - Options.__annotations__.keys()):
        known = ", ".join(Options.__annotations__)
        raise TypeError(f"unknown option {unknown[0]!r}; the options are {known}")
    given: dict[str, Any] = {name: value for name, value in options.items() if value is not None}
    fields: dict[str, Any] = {"progress": "progress" in given}
    if "progress" in given and not callable(given["progress"]):
        raise InputError("progress must be a function that takes one event")
    for name, choices in _CHOICES.items():
        if name == "code" and not isinstance(given.get(name, ""), str):
            fields[name] = "custom"
        elif name in given:
            fields[name] = _choice(name, given[name], get_args(choices))
    if given.get("rounds") == "auto":
        del given["rounds"]
    fields |= {name: whole_number(name, given[name]) for name in _WHOLE if name in given}
    return fields | {name: _real_number(name, given[name]) for name in _REAL if name in given}


def whole_number(name: str, value: object) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise InputError(f"{name} must be a whole number, not {value!r}")
    return int(value)


def default_stragglers(workers: int | None) -> int:
    return 0 if workers == 1 else 1


def _real_number(name: str, value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise InputError(f"{name} must be a number, not {value!r}")
    return float(value)


def _choice(name: str, value: object, choices: tuple[str, ...]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{name} must be one of {', '.join(choices)}, not {value!r}")
    return str(value)

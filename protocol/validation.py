"""Checks plain values against type annotations: messages, scenario files and keyword options.

Every error is an InputError that names the value's place, such as "fault[2].kind". msgspec
would pass a misspelt key of a dataclass, refuse numpy's numbers, and not list a value's choices.
"""

import numbers
from collections.abc import Callable
from contextlib import suppress
from dataclasses import MISSING, dataclass, fields
from functools import cache, partial
from types import NoneType, UnionType
from typing import (
    Annotated,
    Any,
    Literal,
    TypeAlias,
    TypeVar,
    Union,
    get_args,
    get_origin,
    get_type_hints,
)

from codedinv.protocol.errors import InputError

_Record = TypeVar("_Record")
_Reader: TypeAlias = Callable[[Any, str], Any]

_NUMBER_KINDS = {int: numbers.Integral, float: numbers.Real}
_TYPE_NAMES = {
    int: "a whole number",
    float: "a number",
    bool: "true or false",
    str: "text",
    bytes: "bytes",
    NoneType: "absent",
}


@dataclass(frozen=True)
class Between:
    """The range of a number, for use in `Annotated`."""

    least: float
    most: float


def read_record(kind: type[_Record], values: object) -> _Record:
    """A dataclass from a dictionary of its fields."""
    record: _Record = read_value(kind, values, "")
    return record


def read_value(annotation: Any, value: object, place: str) -> Any:
    return _reader(annotation)(value, place)


@cache
def plain_fields(kind: Any) -> dict[str, Any]:
    """A dataclass's annotations by name, without the fields marked `metadata={"plain": False}`."""
    hints = get_type_hints(kind, include_extras=True)
    return {f.name: hints[f.name] for f in fields(kind) if f.metadata.get("plain", True)}


@cache
def _reader(annotation: Any) -> _Reader:
    """Made once for each annotation, since every message goes through one."""
    origin, arguments = get_origin(annotation), get_args(annotation)
    if origin in (Union, UnionType):
        return partial(_read_either, [_reader(option) for option in arguments])
    if origin is Annotated:
        return partial(_read_within, _reader(arguments[0]), arguments[1])
    if origin is Literal:
        return partial(_read_choice, arguments)
    if origin is tuple:
        return partial(_read_list, _reader(arguments[0]))
    if hasattr(annotation, "__dataclass_fields__"):
        readers = {name: _reader(hint) for name, hint in plain_fields(annotation).items()}
        required = [f.name for f in fields(annotation) if f.default is f.default_factory is MISSING]
        return partial(_read_fields, annotation, readers, required)
    return partial(_read_scalar, annotation)


def _read_scalar(kind: type, value: Any, place: str) -> Any:
    if type(value) is kind:
        return value
    if isinstance(value, _NUMBER_KINDS.get(kind, ())) and not isinstance(value, bool):
        with suppress(OverflowError):
            return kind(value)
    raise InputError(f"{place} must be {_TYPE_NAMES[kind]}, not {value!r}")


def _read_choice(choices: tuple[Any, ...], value: Any, place: str) -> Any:
    for choice in choices:
        if isinstance(value, type(choice)) and not isinstance(value, bool) and value == choice:
            return choice
    raise InputError(f"{place} must be one of {', '.join(map(str, choices))}, not {value!r}")


def _read_within(read: _Reader, bounds: Between, value: Any, place: str) -> Any:
    number = read(value, place)
    if not bounds.least <= number <= bounds.most:
        raise InputError(f"{place} must be from {bounds.least:g} to {bounds.most:g}, not {value!r}")
    return number


def _read_either(readers: list[_Reader], value: Any, place: str) -> Any:
    """The first alternative is tried last, so that a value that fits none gets its error."""
    for read in readers[1:]:
        with suppress(InputError):
            return read(value, place)
    return readers[0](value, place)


def _read_list(read: _Reader, value: Any, place: str) -> tuple[Any, ...]:
    if not isinstance(value, list | tuple):
        raise InputError(f"{place} must be a list, not {value!r}")
    return tuple(read(item, f"{place}[{number}]") for number, item in enumerate(value, 1))


def _read_fields(
    kind: Any, readers: dict[str, _Reader], required: list[str], values: Any, place: str
) -> Any:
    if not isinstance(values, dict):
        raise InputError(f"{place or kind.__name__} must be a table, not {values!r}")
    prefix = f"{place}." if place else ""
    for key in values:
        if key not in readers:
            raise InputError(f"unknown key {prefix}{key}; the keys there are {', '.join(readers)}")
    for key in required:
        if key not in values:
            raise InputError(f"the key {prefix}{key} is missing")
    return kind(**{key: readers[key](value, prefix + key) for key, value in values.items()})

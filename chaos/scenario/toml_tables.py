"""Reads a TOML table into a dataclass, going by its annotations. Every error names the key."""

from dataclasses import MISSING, dataclass, fields, is_dataclass
from types import UnionType
from typing import Annotated, Any, Literal, TypeVar, Union, get_args, get_origin, get_type_hints

from codedinv.protocol.errors import InputError

_Table = TypeVar("_Table")
_TYPE_NAMES = {int: "a whole number", float: "a number", bool: "true or false", str: "text"}


@dataclass(frozen=True)
class Between:
    least: float
    most: float


def read_table(kind: type[_Table], table: object, place: str = "") -> _Table:
    """`place` is the path to this table, such as "fault[2]."."""
    if not isinstance(table, dict):
        raise InputError(f"{place.rstrip('.')} must be a table, not {table!r}")
    hints = get_type_hints(kind, include_extras=True)
    for key in table:
        if key not in hints:
            raise InputError(f"unknown key {place}{key}; the keys there are {', '.join(hints)}")
    for item in fields(kind):  # type: ignore[arg-type]
        if item.default is MISSING and item.name not in table:
            raise InputError(f"the key {place}{item.name} is missing")
    return kind(**{key: _read(hints[key], value, place + key) for key, value in table.items()})


def _read(hint: Any, value: Any, key: str) -> Any:
    origin, arguments = get_origin(hint), get_args(hint)
    if origin in (Union, UnionType):  # TOML has no null, so None is only ever a default
        return _read(arguments[0], value, key)
    if origin is Annotated:
        return _within(arguments[1], _read(arguments[0], value, key), key)
    if origin is Literal:
        if not any(type(value) is type(choice) and value == choice for choice in arguments):
            choices = ", ".join(map(str, arguments))
            raise InputError(f"{key} must be one of {choices}, not {value!r}")
        return value
    if origin is tuple:
        if not isinstance(value, list | tuple):
            raise InputError(f"{key} must be a list, not {value!r}")
        return tuple(_read(arguments[0], item, f"{key}[{n}]") for n, item in enumerate(value, 1))
    if isinstance(hint, type) and is_dataclass(hint):
        return read_table(hint, value, f"{key}.")
    if type(value) is not hint and (hint, type(value)) != (float, int):
        raise InputError(f"{key} must be {_TYPE_NAMES[hint]}, not {value!r}")
    return value


def _within(bounds: Between, value: float, key: str) -> float:
    if not bounds.least <= value <= bounds.most:
        raise InputError(f"{key} must be from {bounds.least:g} to {bounds.most:g}, not {value!r}")
    return value

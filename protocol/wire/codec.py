"""Message headers as msgpack, validated against the messages' own type annotations."""

import math
from typing import Any, NamedTuple, TypeAlias

import msgpack
import numpy as np

from codedinv.protocol.arrays import Array
from codedinv.protocol.errors import InputError
from codedinv.protocol.limits import WORKERS_MAX
from codedinv.protocol.validation import plain_fields, read_value
from codedinv.protocol.version import PROTOCOL_VERSION
from codedinv.protocol.wire.messages import Message, Refused

HEADER_BYTES_MAX = 32 * 1024
TEXT_CHARACTERS_MAX = 4000
_DTYPES = frozenset({"<f8", "<c16", "<i4", "|u1"})
_ARRAYS_MAX = 8
_ENTRIES_MAX = 2**40
_FIELDS = "__dataclass_fields__"
_KINDS: dict[str, Any] = {kind.__name__: kind for kind in Message.__subclasses__()}


class ProtocolError(Exception):
    """The peer sent something that no correct peer sends. Its connection ends; nothing else."""


class VersionError(ProtocolError):
    """The peer speaks another version of the protocol."""


class ArraySpec(NamedTuple):
    dtype: str
    shape: tuple[int, ...]
    fortran: bool

    @classmethod
    def of(cls, array: Array) -> "ArraySpec":
        return cls(array.dtype.str, array.shape, not array.flags.c_contiguous)

    @property
    def nbytes(self) -> int:
        return math.prod(self.shape) * np.dtype(self.dtype).itemsize


Specs: TypeAlias = dict[str, ArraySpec]


def specs_of(message: Message) -> Specs:
    return {name: ArraySpec.of(array) for name, array in message.arrays.items()}


def raw_bytes(array: Array) -> memoryview:
    """The bytes of an array in the order its spec states; a view unless it is strided."""
    ordered = array if array.flags.c_contiguous else np.ascontiguousarray(array.T)
    return memoryview(ordered.reshape(-1).view(np.uint8).data)


def allocate(specs: Specs) -> dict[str, Array]:
    return {
        name: np.empty(spec.shape, spec.dtype, order="F" if spec.fortran else "C")
        for name, spec in specs.items()
    }


def encode_header(message: Message, specs: Specs) -> bytes:
    header = [PROTOCOL_VERSION, type(message).__name__, _to_plain(message), specs]
    return bytes(msgpack.packb(header))


def decode_header(data: bytes) -> tuple[Message, Specs]:
    """The message, still without its arrays, and their description."""
    if len(data) > HEADER_BYTES_MAX:
        raise ProtocolError("oversized header")
    try:
        header = msgpack.unpackb(
            data,
            use_list=False,
            max_array_len=WORKERS_MAX,
            max_map_len=32,
            max_ext_len=0,
            object_hook=_require_sendable,
        )
    except (ValueError, TypeError, msgpack.UnpackException) as error:
        raise ProtocolError("a header is not valid msgpack") from error
    if type(header) is not tuple or len(header) < 2 or type(header[0]) is not int:
        raise ProtocolError("a header has no version")
    if header[0] != PROTOCOL_VERSION and header[1] != Refused.__name__:
        raise VersionError(
            f"protocol version {header[0]} cannot talk to version {PROTOCOL_VERSION}; "
            "install the same release of codedinv at both ends"
        )
    if len(header) != 4 or type(header[1]) is not str or header[1] not in _KINDS:
        raise ProtocolError("unknown kind of message")
    try:
        message = read_value(_KINDS[header[1]], header[2], header[1])
    except InputError as error:
        raise ProtocolError(str(error)) from error
    return message, _read_specs(header[3])


def _to_plain(value: Any) -> Any:
    kind: Any = type(value)
    if hasattr(kind, _FIELDS):
        return {name: _to_plain(getattr(value, name)) for name in plain_fields(kind)}
    if kind is tuple:
        return tuple(map(_to_plain, value))
    return value[:TEXT_CHARACTERS_MAX] if isinstance(value, str) else value


def _require_sendable(fields: dict[str, Any]) -> dict[str, Any]:
    """What annotations cannot say: numbers are finite, and text is no longer than we send it."""
    for name, value in fields.items():
        too_long = type(value) is str and len(value) > TEXT_CHARACTERS_MAX
        if too_long or (type(value) is float and not math.isfinite(value)):
            raise ProtocolError(f"the field {name!r} has a value it cannot take")
    return fields


def _read_specs(described: object) -> Specs:
    if type(described) is not dict or len(described) > _ARRAYS_MAX:
        raise ProtocolError("malformed list of arrays")
    for name, spec in described.items():
        if type(name) is not str or not _is_spec(spec):
            raise ProtocolError("malformed description of an array")
    return {name: ArraySpec(*spec) for name, spec in described.items()}


def _is_spec(spec: object) -> bool:
    if type(spec) is not tuple or tuple(map(type, spec)) != (str, tuple, bool):
        return False
    dtype, shape, _ = spec
    return (
        dtype in _DTYPES
        and len(shape) in (1, 2)
        and all(type(size) is int and 0 <= size <= _ENTRIES_MAX for size in shape)
        and math.prod(shape) <= _ENTRIES_MAX
    )

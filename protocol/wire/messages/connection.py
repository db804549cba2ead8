"""What every message has, and those that any peer exchanges with the master."""

from dataclasses import dataclass, field
from typing import Literal

from codedinv.protocol.arrays import Array


@dataclass(frozen=True, eq=False)
class Message:
    arrays: dict[str, Array] = field(
        default_factory=dict, kw_only=True, repr=False, metadata={"plain": False}
    )


@dataclass(frozen=True, eq=False)
class Hello(Message):
    role: Literal["worker", "client"]
    release: str
    instance: str
    """Random for each process, so that a reconnection replaces the old connection."""
    host: str = ""
    """Equal for workers that share a machine's cores."""
    cores: int = 1
    """Those that a worker may use, which it shares with the other workers on its host."""
    memory: int = 0
    """The bytes that a worker may use for jobs, or the limit that it shares within its group."""
    host_memory: int = 0
    """The bytes that it shares with the other workers on its host; 0 if `memory` is its own."""
    memory_group: str = ""
    """Equal for workers of one host under one limit, such as those of one container."""
    listens_at: str = ""
    """Where other workers can reach this one, if it relays."""
    fingerprint: bytes = b""
    """Of the peer's certificate. The end that accepts the connection fills it in."""


@dataclass(frozen=True, eq=False)
class Welcome(Message):
    name: str
    master: str = ""
    """Random for each master process, so that a restart can be told from a lost connection."""


@dataclass(frozen=True, eq=False)
class Refused(Message):
    """Readable under every protocol version, so its fields must never change."""

    reason: str
    final: bool


STOPPING = "it was asked to stop"
"""The reason with which a master takes leave of its peers."""


@dataclass(frozen=True, eq=False)
class Heartbeat(Message):
    pass

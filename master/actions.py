"""What the state machine asks its daemon, or a simulation, to do."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from threading import Event
from typing import Any, TypeAlias

import numpy as np

from codedinv.protocol.stopping import Stopped, stopped_by
from codedinv.protocol.wire.messages import Message

Peer: TypeAlias = int
"""One connection. A peer that reconnects is a new one."""


@dataclass(frozen=True)
class Send:
    peer: Peer
    message: Message
    tag: Hashable = None


@dataclass(frozen=True)
class Abort:
    """Withdraw the messages with arrays that are still queued under this tag."""

    peer: Peer
    tag: Hashable


@dataclass(frozen=True)
class SkipIncoming:
    """Free the message that is arriving from this peer for one job, named by its id or number."""

    peer: Peer
    tag: Hashable


@dataclass(frozen=True)
class Dismiss:
    peer: Peer
    reason: str


@dataclass(frozen=True)
class Compute:
    """Run `function` off the event loop, then give its value or error to `Scheduler.computed`."""

    function: Callable[[], Any]
    then: Callable[[Any, float], None]
    job: str = ""
    """One job's work never waits for another's."""
    unwanted: Event | None = None
    """Once it is set the work stops, and has no value. `Job.take_actions` fills in these two."""

    def run(self) -> Any:
        try:
            # Checks compare their way past NaN and infinity, which a wrong reply may bring.
            with np.errstate(all="ignore"), stopped_by(self.unwanted):
                return self.function()
        except Stopped:
            return None
        except Exception as error:
            return error


Action: TypeAlias = Send | Abort | SkipIncoming | Dismiss | Compute

"""Every message of the protocol. One with arrays is bulk data; the others overtake it."""

from codedinv.protocol.wire.messages.clients import *  # noqa: F403
from codedinv.protocol.wire.messages.connection import *  # noqa: F403
from codedinv.protocol.wire.messages.relay import *  # noqa: F403
from codedinv.protocol.wire.messages.workers import *  # noqa: F403

"""Which of a machine's interfaces a daemon should listen on."""

import socket

from codedinv.protocol.wire.transport import Address


def host_towards(address: Address) -> str:
    """This machine's address on the route that leads there. Raises OSError."""
    target = address.resolve()[0]
    family = socket.AF_INET6 if target.is_ipv6 else socket.AF_INET
    with socket.socket(family, socket.SOCK_DGRAM) as probe:
        probe.connect((target.host, target.port))  # picks a route, and sends nothing
        return str(probe.getsockname()[0])

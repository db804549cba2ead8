"""Tells a slow link from a dead one.

ZeroMQ hands over a frame only when all of it has arrived, which can take minutes, and heartbeats
wait behind it. Smaller frames would cost fast links CPU time, and would not help frames already
queued when a link turns slow. So we ask the kernel how many bytes the connection has received.
"""

import ctypes
import os
import socket
import sys

import zmq

_FLOWING_BYTES_MIN = 256
"""In one beat. Heartbeats alone stay under this, so they cannot keep a connection alive by
trickling into a frame whose length was damaged."""

# The socket option, and where its struct has the 64-bit count: tcp_connection_info.tcpi_rxbytes
# on macOS, and tcp_info.tcpi_bytes_received on Linux.
_OPTION, _COUNT_OFFSET = (0x106, 88) if sys.platform == "darwin" else (11, 128)
# Python's sockets would take over the descriptor, and may change its blocking mode.
_getsockopt = ctypes.CDLL(None).getsockopt


class Inflow:
    """Watches the TCP connection that a frame came on."""

    def __init__(self, frame: zmq.Frame) -> None:
        self._descriptor = int(frame.get(zmq.SRCFD))
        self._inode = self._inode_now()
        self._received_bytes = self._count()

    def flowing(self) -> bool:
        """Call once a beat: whether data has come in since the last call."""
        before, self._received_bytes = self._received_bytes, self._count()
        return self._received_bytes - before >= _FLOWING_BYTES_MIN

    def _count(self) -> int:
        """Zero if the system does not say, and then only whole frames are a sign of life."""
        # Once ZeroMQ has closed the connection, its descriptor may be another's.
        if self._inode_now() != self._inode:
            return 0
        info = ctypes.create_string_buffer(_COUNT_OFFSET + 8)
        size = ctypes.c_uint32(len(info))
        _getsockopt(self._descriptor, socket.IPPROTO_TCP, _OPTION, info, ctypes.byref(size))
        return int.from_bytes(info.raw[_COUNT_OFFSET:], sys.byteorder)

    def _inode_now(self) -> int | None:
        try:
            return os.fstat(self._descriptor).st_ino
        except OSError:
            return None

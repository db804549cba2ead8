"""Finds matrices in an encrypted stream, by the frame lengths that ZeroMQ sends in clear."""

_GREETING_BYTES = 64
_LONG_FRAME_FLAG = 0x02
_BULK_BYTES_MIN = 160
"""Heartbeats, cancels and news of progress are shorter, and any task or reply is longer. A failure
with a long reason passes for a reply, which does no harm: it is the answer to its task."""


class FrameScanner:
    """Follows one direction of one connection from its first byte."""

    def __init__(self) -> None:
        self._header = bytearray()
        self._bytes_to_skip = _GREETING_BYTES
        self._second_half_bytes = 0

    def midpoints(self, chunk: bytes) -> list[int]:
        """The offsets in this chunk at which half of a bulk frame has gone by."""
        found, offset = [], 0
        while offset < len(chunk):
            if self._bytes_to_skip:
                step = min(self._bytes_to_skip, len(chunk) - offset)
                self._bytes_to_skip -= step
                offset += step
            elif self._second_half_bytes:
                found.append(offset)
                self._bytes_to_skip, self._second_half_bytes = self._second_half_bytes, 0
            else:
                self._take_header_byte(chunk[offset])
                offset += 1
        return found

    def _take_header_byte(self, byte: int) -> None:
        self._header.append(byte)
        if len(self._header) == (9 if self._header[0] & _LONG_FRAME_FLAG else 2):
            length = int.from_bytes(self._header[1:])
            self._header.clear()
            self._second_half_bytes = length // 2 if length >= _BULK_BYTES_MIN else 0
            self._bytes_to_skip = length - self._second_half_bytes

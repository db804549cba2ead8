import numpy as np
import pytest

from codedinv.protocol.wire.messages import Operand
from codedinv.worker.compute import pipe


class PickySocket:
    """Like macOS's sockets, it refuses a call that is too large, and moves less than is asked."""

    def __init__(self, bytes_max):
        self.bytes_max, self.data = bytes_max, bytearray()

    def sendall(self, data):
        assert len(data) <= self.bytes_max
        self.data += data

    def recv_into(self, buffer):
        assert len(buffer) <= self.bytes_max
        count = min(len(buffer), len(self.data), 700)
        buffer[:count] = self.data[:count]
        del self.data[:count]
        return count


def operand(rng):
    arrays = {"values": rng.standard_normal((40, 40)), "indices": np.arange(999, dtype=np.int32)}
    return Operand("job", "m1", 40, 40, False, arrays=arrays)


def test_no_call_moves_more_than_a_chunk(rng, monkeypatch):
    assert pipe._CHUNK_BYTES_MAX < 2**31
    monkeypatch.setattr(pipe, "_CHUNK_BYTES_MAX", 1000)
    connection, sent = PickySocket(1000), operand(rng)
    pipe.send(connection, sent)
    arrays = pipe.receive(connection).arrays
    assert all(np.array_equal(arrays[name], sent.arrays[name]) for name in sent.arrays)


def test_a_message_that_does_not_fit_is_skipped_and_the_next_is_whole(rng, monkeypatch):
    connection, second = PickySocket(10**6), operand(rng)
    pipe.send(connection, operand(rng))
    pipe.send(connection, second)
    with monkeypatch.context() as patch, pytest.raises(pipe.NoRoomError, match=r"16\.8 kB"):
        patch.setattr(pipe, "allocate", lambda _: np.empty(2**50))
        pipe.receive(connection)
    assert np.array_equal(pipe.receive(connection).arrays["values"], second.arrays["values"])

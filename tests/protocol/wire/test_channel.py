import ssl
import struct
import tracemalloc
import weakref
from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from codedinv.protocol.keys.identity import Identity
from codedinv.protocol.wire.channel import CHUNK_BYTES, FRAME_BYTES_MAX, LANES_MAX, WINDOW_BYTES
from codedinv.protocol.wire.codec import ProtocolError
from codedinv.protocol.wire.messages import Heartbeat, Upload

from support.channels import connect, exchange
from support.keys import foreign_keys


def make_contexts(directory):
    keys = foreign_keys(directory)
    roles = ("master", "client")
    return [Identity.load(keys.issue(role, role), role).tls_context() for role in roles]


@pytest.fixture(scope="module")
def contexts(tmp_path_factory):
    return make_contexts(tmp_path_factory.mktemp("keys"))


def big_upload(number=1):
    return Upload(number, arrays={"values": np.arange(WINDOW_BYTES / 2)})


def test_arrays_arrive_whole_in_any_layout(contexts, rng):
    master, peer = connect(*contexts)
    matrix = rng.standard_normal((700, 300))
    arrays = {
        "c": matrix,
        "fortran": np.asfortranarray(matrix * 1j),
        "strided": matrix[::3, ::-2],
        "empty": np.zeros((0, 4)),
        "indices": np.arange(5, dtype=np.int32),
    }
    peer.channel.send(Upload(7, arrays=arrays))
    exchange(master, peer)
    (received,) = master.delivered
    assert received.number == 7
    assert all(np.array_equal(received.arrays[name], array) for name, array in arrays.items())


@given(cuts=st.lists(st.integers(1, 40_000), min_size=1, max_size=30))
def test_frames_may_be_cut_anywhere(contexts, cuts):
    master, peer = connect(*contexts)
    peer.channel.send(Upload(1, arrays={"values": np.arange(9000.0)}))
    peer.channel.send(Heartbeat())
    stream = b"".join(peer.frames())
    for cut in [*cuts, len(stream)]:
        master.channel.receive(stream[:cut])
        stream = stream[cut:]
    assert [type(message) for message in master.delivered] == [Heartbeat, Upload]
    assert master.delivered[1].arrays["values"][-1] == 8999


def test_a_silent_receiver_gets_one_window_and_control_still_passes(contexts):
    master, peer = connect(*contexts)
    peer.channel.send(big_upload())
    frames = peer.frames()
    assert max(map(len, frames)) <= FRAME_BYTES_MAX
    assert WINDOW_BYTES <= sum(map(len, frames)) < WINDOW_BYTES + 2 * CHUNK_BYTES
    peer.channel.send(Heartbeat())
    for frame in frames + peer.frames():
        master.channel.receive(frame)
    assert [type(message) for message in master.delivered] == [Heartbeat]
    exchange(master, peer)
    assert type(master.delivered[-1]) is Upload


def test_an_aborted_message_frees_its_memory_and_the_next_arrives(contexts):
    master, peer = connect(*contexts)
    message = big_upload()
    memory = weakref.ref(message.arrays["values"])
    peer.channel.send(message, "old")
    del message
    frames = peer.frames()
    peer.channel.abort("old")
    assert memory() is None
    peer.channel.send(big_upload(2))
    for frame in frames:
        master.channel.receive(frame)
    exchange(master, peer)
    assert [message.number for message in master.delivered] == [2]


def test_a_small_message_does_not_wait_for_a_large_one_with_another_tag(contexts):
    master, peer = connect(*contexts)
    for number, tag in ((1, "large"), (2, "large")):
        peer.channel.send(big_upload(number), tag)
    for frame in peer.frames():
        master.channel.receive(frame)
    peer.channel.send(Upload(3, arrays={"values": np.ones(9)}), "small")
    exchange(master, peer)
    assert [message.number for message in master.delivered] == [3, 1, 2]


def test_more_tags_than_lanes_all_arrive_but_those_aborted_or_skipped(contexts):
    master, peer = connect(*contexts)
    numbers = range(1, LANES_MAX + 6)
    for number in numbers:
        values = np.full(9, float(number))
        peer.channel.send(Upload(number, arrays={"a": values, "b": np.ones(2**15)}), number)
    for frame in peer.frames():
        master.channel.receive(frame)
    peer.channel.abort(30)
    master.channel.skip_incoming(31)
    exchange(master, peer)
    assert sorted(m.number for m in master.delivered) == [n for n in numbers if n not in (30, 31)]
    assert all((m.arrays["a"] == m.number).all() for m in master.delivered)


def test_one_job_gets_one_lane(contexts):
    master, peer = connect(*contexts)
    for tag in "ab":
        peer.channel.send(big_upload(), tag)
    with pytest.raises(ProtocolError, match="inside another"):
        exchange(master, peer)


def test_bytes_are_counted_for_each_job_at_both_ends(contexts):
    master, peer = connect(*contexts)
    sent, received = Counter(), Counter()
    peer.channel.meter = lambda job, count, _: sent.update({job: count})
    master.channel.meter = lambda job, _, count: received.update({job: count})
    for number in (1, 2, 2):
        peer.channel.send(big_upload(number), number)
    exchange(master, peer)
    assert sent == received and sent[2] == 2 * sent[1]
    assert 0 < sent[1] - big_upload().arrays["values"].nbytes < 100


def test_a_message_that_is_not_admitted_is_skipped(contexts):
    master, peer = connect(*contexts)
    for number in (1, 2):
        master.admitting = number == 2
        peer.channel.send(big_upload(number))
        exchange(master, peer)
    assert [message.number for message in master.delivered] == [2]


@pytest.mark.parametrize("sink", [None, len])
def test_bytes_that_are_not_kept_need_no_memory(contexts, sink):
    master, peer = connect(*contexts)
    peer.admit = lambda *_: sink
    master.channel.send(big_upload())
    frames = master.frames()
    tracemalloc.start()
    for frame in frames:
        peer.channel.receive(frame)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < CHUNK_BYTES / 16 < max(map(len, frames))


def test_a_sink_gets_every_byte_and_hears_of_an_abandoned_message(contexts):
    master, peer = connect(*contexts)
    pieces = []
    peer.admit = lambda *_: lambda piece: pieces.append(bytes(piece))
    master.channel.send(big_upload())
    exchange(master, peer)
    assert all(pieces) and b"".join(pieces) == big_upload().arrays["values"].tobytes()
    master.channel.send(big_upload(2), "old")
    for frame in master.frames():
        peer.channel.receive(frame)
    master.channel.abort("old")
    exchange(master, peer)
    assert pieces.index(b"") == len(pieces) - 1
    assert [message.number for message in peer.delivered] == [1]


@pytest.mark.parametrize("harm", ["flipped", "replayed", "dropped"])
def test_a_harmed_frame_ends_the_channel(contexts, harm):
    master, peer = connect(*contexts)
    peer.channel.send(big_upload())
    first, second, third, *_ = peer.frames()
    master.channel.receive(first)
    flipped = second[:100] + bytes([second[100] ^ 1]) + second[101:]
    with pytest.raises(ProtocolError):
        master.channel.receive({"flipped": flipped, "replayed": first, "dropped": third}[harm])
    assert master.delivered == []


@pytest.mark.parametrize("kind, length", [(9, 0), (1, 2**31), (2, 8), (2, 2**31), (4, 1), (5, 64)])
def test_a_malformed_record_is_one_named_error(contexts, kind, length):
    master, peer = connect(*contexts)
    peer.channel._tls.write(struct.pack("<BI", kind, length))
    with pytest.raises(ProtocolError):
        exchange(master, peer)


def test_each_end_refuses_another_clusters_certificate(contexts, tmp_path):
    foreign_master, foreign_client = make_contexts(tmp_path)
    with pytest.raises(ProtocolError, match="TLS failed"):
        connect(foreign_master, contexts[1])
    foreign_client.verify_mode = ssl.CERT_NONE
    with pytest.raises(ProtocolError, match="TLS failed"):
        connect(contexts[0], foreign_client)


def test_the_master_demands_a_certificate_and_tls_13(contexts):
    anonymous = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    anonymous.check_hostname, anonymous.verify_mode = False, ssl.CERT_NONE
    with pytest.raises(ProtocolError, match="certificate"):
        connect(contexts[0], anonymous)
    anonymous.maximum_version = ssl.TLSVersion.TLSv1_2
    with pytest.raises(ProtocolError, match="unsupported protocol"):
        connect(contexts[0], anonymous)

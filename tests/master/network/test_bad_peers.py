"""Strangers and misbehaving key holders, against a master that has a job in flight."""

import socket
import struct
from concurrent.futures import ThreadPoolExecutor

import msgpack
import numpy as np
import psutil
import pytest
import zmq

import codedinv
from codedinv.protocol.job import JobSpec
from codedinv.protocol.keys.identity import Identity
from codedinv.protocol.version import PROTOCOL_VERSION
from codedinv.protocol.wire import messages
from codedinv.protocol.wire.acceptor import HANDSHAKES_MAX
from codedinv.protocol.wire.channel import FRAME_BYTES_MAX, WINDOW_BYTES
from codedinv.protocol.wire.transport import DOOR_USER, GO_AWAY, Address

from support.channels import End
from support.matrices import gaussian, lapack_ratio
from support.waiting import wait_until

MEMORY_GROWTH_MAX = 64 * 2**20


class RawPeer(End):
    """A channel over a plain ZeroMQ socket, driven by hand."""

    def __init__(self, context, cluster, key=None, role="client"):
        identity = Identity.load(key or cluster.key, role)
        super().__init__(identity.tls_context(), server_side=False)
        self.socket = context.socket(zmq.DEALER)
        self.socket.plain_username, self.socket.plain_password = DOOR_USER, identity.door_token
        self.socket.linger, self.socket.rcvtimeo = 0, 60_000
        self.socket.connect(cluster.address)
        self.sent = []

    def flush(self):
        for frame in self.frames():
            self.sent.append(frame)
            self.socket.send(frame)

    def pump_until(self, condition):
        while not condition():
            self.flush()
            frame = self.socket.recv()
            assert frame != GO_AWAY
            self.channel.receive(frame)

    def answer_to(self, message, kind):
        if message:
            self.channel.send(message)
        self.pump_until(lambda: any(isinstance(m, kind) for m in self.delivered))
        return next(m for m in self.delivered if isinstance(m, kind))

    def join(self, role="client"):
        return self.answer_to(messages.Hello(role, "test", str(id(self))), messages.Welcome)

    def wait_to_be_sent_away(self):
        while self.socket.recv() != GO_AWAY:
            pass


@pytest.fixture(scope="module")
def target():
    with codedinv.LocalCluster(workers=1) as cluster:
        yield cluster


@pytest.fixture
def context(target, rng):
    """Holds a job in flight throughout the test, and afterwards demands its right answer."""
    a, master = gaussian(rng, 40), psutil.Process(target.master_pid)
    worker = psutil.Process(target.worker_pids[0])
    worker.suspend()
    context = zmq.Context()
    context.linger = 0
    with ThreadPoolExecutor(1) as pool:
        job = pool.submit(target.inv, a, full_output=True, timeout=170)
        try:
            wait_until(lambda: target.status()["jobs"])
            memory_before = master.memory_info().rss
            yield context
            growth = master.memory_info().rss - memory_before
        finally:
            context.destroy()
            worker.resume()
        x, report = job.result()
    assert lapack_ratio(a, x) <= 30 and report.resubmissions == 0
    assert growth < MEMORY_GROWTH_MAX


def test_garbage_on_the_port(target, context, rng):
    address = Address.parse(target.address)
    greeting = b"\xff" + bytes(8) + b"\x7f\x03\x01PLAIN".ljust(55, b"\0")
    for data in (b"GET / HTTP/1.0\r\n\r\n", rng.bytes(9999), greeting + b"\x06" + b"\x7f" * 8):
        with socket.create_connection((address.host, address.port), timeout=60) as stranger:
            stranger.sendall(data)
            with pytest.raises(ConnectionError):
                while stranger.recv(999):
                    pass
                raise ConnectionAbortedError


def test_without_the_door_token_nothing_is_buffered(target, context):
    stranger = context.socket(zmq.DEALER)
    stranger.plain_username, stranger.plain_password = DOOR_USER, b"guess"
    events = stranger.get_monitor_socket(zmq.Event.HANDSHAKE_FAILED_AUTH)
    master = psutil.Process(target.master_pid)
    master.suspend()  # once it has been turned away, the stranger's send would block for good
    try:
        stranger.connect(target.address)
        stranger.send_multipart([bytes(FRAME_BYTES_MAX)] * 300, copy=False)
    finally:
        master.resume()
    assert events.poll(60_000)
    stranger.disable_monitor()


def test_an_oversized_frame_ends_its_connection(target, context):
    peer = RawPeer(context, target)
    peer.join()
    events = peer.socket.get_monitor_socket(zmq.Event.DISCONNECTED)
    peer.socket.send(bytes(FRAME_BYTES_MAX + 1))
    assert events.poll(60_000)
    peer.socket.disable_monitor()


@pytest.mark.parametrize("harm", ["garbage", "truncated", "replayed"])
def test_a_bad_frame_ends_its_connection(target, context, rng, harm):
    peer = RawPeer(context, target)
    peer.join()
    peer.channel.send(messages.StatusRequest(1))
    (frame,) = peer.frames()
    frames = {
        "garbage": [rng.bytes(999)],
        "truncated": [frame[:-5], frame],
        "replayed": [frame] * 2,
    }
    for bad in frames[harm]:
        peer.socket.send(bad)
    peer.wait_to_be_sent_away()


def test_a_recorded_session_cannot_be_played_again(target, context):
    original, replayer = RawPeer(context, target), RawPeer(context, target)
    original.join()
    original.answer_to(messages.Submit(1, JobSpec("inv", 2, 2)), messages.Proceed)
    for frame in original.sent:
        replayer.socket.send(frame)
    replayer.wait_to_be_sent_away()
    assert len(target.status()["jobs"]) == 2


def test_half_finished_handshakes_are_capped(target, context):
    first = RawPeer(context, target)
    (hello,) = first.frames()
    sockets = [first.socket] + [RawPeer(context, target).socket for _ in range(HANDSHAKES_MAX)]
    for sock in sockets:
        sock.send(hello)
        assert sock.recv() != GO_AWAY
    first.wait_to_be_sent_away()
    with codedinv.Client(target.address, target.key) as newcomer:
        assert newcomer.status()["jobs"]


def test_another_protocol_version_is_told_so(target, context):
    peer = RawPeer(context, target)
    peer.pump_until(lambda: peer.channel.established)
    header = msgpack.packb([1, "Hello", {}, {}])
    peer.channel._tls.write(struct.pack("<BI", 1, len(header)) + header)
    refusal = peer.answer_to(None, messages.Refused)
    assert refusal.final and f"version {PROTOCOL_VERSION}" in refusal.reason


@pytest.mark.parametrize("role, claimed", [("worker", "client"), ("client", "worker")])
def test_the_certificate_decides_the_role(target, context, role, claimed):
    key = target.key if role == "client" else target.key.with_name("worker-1.pem")
    peer = RawPeer(context, target, key, role)
    refusal = peer.answer_to(messages.Hello(claimed, "test", "x"), messages.Refused)
    assert f"has the role {role}" in refusal.reason


def test_a_worker_cannot_submit(target, context):
    peer = RawPeer(context, target, target.key.with_name("worker-1.pem"), "worker")
    peer.join("worker")
    refusal = peer.answer_to(messages.Submit(1, JobSpec("inv", 2, 2)), messages.Refused)
    assert "may not send" in refusal.reason


def test_a_client_cannot_cancel_anothers_job_or_claim_an_absurd_size(target, context):
    peer = RawPeer(context, target)
    peer.join()
    for number in range(200):
        peer.channel.send(messages.Release(number))
    failure = peer.answer_to(messages.Submit(1, JobSpec("inv", 10**6, 10**6)), messages.JobFailed)
    assert failure.kind == "input" and "8 TB" in failure.reason


def test_a_malformed_sparse_upload_fails_only_its_job(target):
    with zmq.Context() as context:
        peer = RawPeer(context, target)
        peer.join()
        peer.answer_to(
            messages.Submit(1, JobSpec("inv", 2, 2, stored=2, stragglers=0)), messages.Proceed
        )
        pattern = {"indices": np.int32([0, 10**9]), "indptr": np.int32([0, 1, 2])}
        upload = messages.Upload(1, arrays={"values": np.ones(2), **pattern})
        failure = peer.answer_to(upload, messages.JobFailed)
        peer.socket.close()
    assert "malformed sparse" in failure.reason
    assert np.allclose(target.inv([[2]]), 0.5)


def test_a_frozen_worker_is_sent_one_window_however_many_jobs_pass(rng):
    a = gaussian(rng, 800)
    with codedinv.LocalCluster(workers=2, stragglers=1) as cluster:
        psutil.Process(cluster.worker_pids[0]).suspend()
        sent = sum(cluster.inv(a, full_output=True)[1].bytes_to_workers for _ in range(4))
    assert sent - 4 * a.nbytes * 1.01 < 1.25 * WINDOW_BYTES

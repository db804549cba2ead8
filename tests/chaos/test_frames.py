"""The proxies tell a task or a reply from other traffic only by the length of its frame."""

import numpy as np
import pytest

from codedinv.chaos.inject.frames import FrameScanner
from codedinv.clusters.local.keys import TemporaryKeys
from codedinv.protocol.keys.identity import Identity
from codedinv.protocol.wire import messages

from support.channels import connect

JOB, TASK = "0123abcd", 2**31


@pytest.fixture(scope="module")
def contexts(tmp_path_factory):
    keys = TemporaryKeys(tmp_path_factory.mktemp("keys"))
    return [Identity.load(keys.issue(r, r), r).tls_context() for r in ("master", "worker")]


@pytest.mark.parametrize(
    ("message", "stopped"),
    [
        (messages.Heartbeat(), False),
        (messages.Started(TASK, job=JOB), False),
        (messages.Iterating(TASK, 10**6, 1e-3, job=JOB), False),
        (messages.Cancel(JOB), False),
        (messages.EndJob(JOB), False),
        (messages.TaskFailed(1, "singular", job=JOB, arrays={"proof": np.zeros(16)}), True),
    ],
)
def test_a_proxy_stops_only_messages_with_arrays(contexts, message, stopped):
    _, worker = connect(*contexts)
    worker.channel.send(message)
    stream = b"".join(b"\x02" + len(frame).to_bytes(8) + frame for frame in worker.frames())
    assert stream
    assert bool(FrameScanner().midpoints(bytes(64) + stream)) == stopped

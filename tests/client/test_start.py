"""What can go wrong while a client makes its event loop."""

import errno
import subprocess
import sys
from unittest.mock import Mock

import pytest

from codedinv.client.blocking import BlockingSession

INTERRUPTED = """
import gc, signal, socket, sys, threading
from codedinv.client.blocking import BlockingSession

def socketpair(real=socket.socketpair):  # a loop calls it halfway through its constructor
    signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
    return real()

signal.signal(signal.SIGINT, signal.default_int_handler)
socket.socketpair = socketpair
try:
    BlockingSession(*sys.argv[1:], 1.0)
except KeyboardInterrupt:
    print("interrupted")
gc.collect()
"""


def test_ctrl_c_prints_no_traceback(cluster):
    command = [sys.executable, "-c", INTERRUPTED, cluster.address, cluster.key]
    done = subprocess.run(command, capture_output=True, text=True, timeout=60, check=True)
    assert (done.stdout, done.stderr) == ("interrupted\n", "")


def test_a_refused_loop_is_the_callers_error(cluster, monkeypatch):
    refusal = OSError(errno.EMFILE, "Too many open files")
    monkeypatch.setattr("asyncio.new_event_loop", Mock(side_effect=refusal))
    with pytest.raises(OSError, match="Too many open files"):
        BlockingSession(cluster.address, cluster.key, 1.0)

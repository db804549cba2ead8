"""What only a real process shows: its streams, its terminal, its signals and its imports."""

import os
import pty
import signal
import subprocess
import sys
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

from support.daemons import COMMAND, run_cli

INVERSE = [[-3, 2], [2, -1]]
SHOW_CURSOR, HIDE_CURSOR = b"\x1b[?25h", b"\x1b[?25l"


@contextmanager
def on_terminal(*arguments):
    ours, theirs = pty.openpty()
    environment = os.environ | {"TERM": "xterm", "COLUMNS": "100", "LINES": "24"}
    streams = {"stdin": subprocess.DEVNULL, "stdout": theirs, "stderr": theirs}
    with subprocess.Popen([*COMMAND, *arguments], env=environment, **streams) as process:
        os.close(theirs)
        try:
            yield process, ours
        finally:
            process.kill()
            os.close(ours)


def read_screen(terminal, until=None):
    shown = b""
    with suppress(OSError):  # how Linux says that the other end has closed
        while not (until and until in shown) and (chunk := os.read(terminal, 4096)):
            shown += chunk
    return shown


def test_a_pipeline_carries_only_the_matrix_and_never_loads_rich(on_cluster):
    environment = os.environ | {"PYTHONPROFILEIMPORTTIME": "1"}
    done = run_cli("inv", "-", *on_cluster, input="1,2\n2,3\n", env=environment)
    assert done.returncode == 0
    assert_allclose(np.loadtxt(done.stdout.splitlines(), delimiter=","), INVERSE)
    assert " numpy\n" in done.stderr
    assert " rich" not in done.stderr


def test_a_closed_pipe_ends_it_quietly_with_the_report_written(on_cluster):
    reading, writing = os.pipe()
    os.close(reading)
    streams = {"capture_output": False, "stdout": writing, "stderr": subprocess.PIPE}
    done = run_cli("inv", "a.csv", "-q", "--report", "job.json", *on_cluster, **streams)
    os.close(writing)
    assert (done.returncode, done.stderr) == (128 + signal.SIGPIPE, "")
    assert Path("job.json").exists()


def test_a_closed_standard_error_puts_nothing_among_the_numbers(on_cluster):
    shell = ["sh", "-c", '"$@" 2>&-', "sh", *COMMAND, "inv", "a.csv", *on_cluster]
    printed = subprocess.check_output(shell, text=True)
    assert_allclose(np.loadtxt(printed.splitlines(), delimiter=","), INVERSE)


def test_the_report_cannot_be_where_the_shell_sends_the_result(on_cluster):
    with Path("job.json").open("w") as redirected:
        streams = {"capture_output": False, "stdout": redirected, "stderr": subprocess.PIPE}
        done = run_cli("inv", "a.csv", "--report", "job.json", *on_cluster, **streams)
    assert done.returncode == 2
    assert done.stderr.startswith("codedinv: error: job.json is the result's file")


def test_the_live_display_is_gone_before_the_result_is_printed(on_cluster):
    with on_terminal("inv", "a.csv", *on_cluster) as (process, terminal):
        live, _, rest = read_screen(terminal).rpartition(b"\x1b[2K")
        assert process.wait() == 0
    assert b" replies" in live and b"worker-" in live and SHOW_CURSOR in live
    lines = rest.decode().splitlines()
    assert_allclose(np.loadtxt(lines[:2], delimiter=","), INVERSE)
    assert lines[2].startswith("inverse of a 2 x 2 matrix: done in")


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_gives_the_terminal_back(number):
    os.mkfifo("slow.csv")
    with on_terminal("inv", "slow.csv") as (process, terminal):
        with Path("slow.csv").open("w"):
            shown = read_screen(terminal, until=b"reading slow.csv")
            process.send_signal(number)
        shown += read_screen(terminal)
        assert process.wait() == 128 + number
    assert shown.rindex(SHOW_CURSOR) > shown.rindex(HIDE_CURSOR)
    assert b"Traceback" not in shown


def test_building_the_parser_loads_no_heavy_library():
    script = "import sys, codedinv.cli.main as m; m.build_parser(); print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-P", "-c", script], text=True).split()
    assert not {"numpy", "scipy", "rich", "zmq", "cryptography"} & set(loaded)

"""An output file appears whole or not at all."""

import os
import stat
import subprocess
import sys

import pytest

from codedinv.files import atomic_write, check_output
from codedinv.protocol.errors import InputError

WRITE_PAST_A_SIZE_LIMIT = """
import resource, sys
import numpy as np
from codedinv.files import write_matrix

resource.setrlimit(resource.RLIMIT_FSIZE, (2000, 2000))
for path in sys.argv[1:]:
    try:
        write_matrix(path, np.random.default_rng(0).random((60, 60)))
    except ValueError as error:
        print(error)
"""


def test_a_failure_leaves_the_old_file_and_nothing_else(tmp_path, save):
    path = save("old")
    with pytest.raises(KeyboardInterrupt), atomic_write(path) as stream:
        stream.write(b"new")
        raise KeyboardInterrupt
    assert path.read_text() == "old"
    assert list(tmp_path.iterdir()) == [path]


def test_running_out_of_room_is_one_clear_error_in_every_format(tmp_path, save):
    suffixes = ["csv", "csv.gz", "h5", "mat", "mtx", "npy", "npz", "parquet", "xlsx"]
    paths = [save("old", f"x.{suffix}") for suffix in suffixes]
    command = [sys.executable, "-B", "-c", WRITE_PAST_A_SIZE_LIMIT, *paths]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert done.stdout.splitlines() == [f"cannot write {path}: File too large" for path in paths]
    assert done.stderr == ""
    assert {path: path.read_text() for path in tmp_path.iterdir()} == dict.fromkeys(paths, "old")


def test_a_new_file_has_the_usual_permissions(tmp_path, save):
    with atomic_write(tmp_path / "new") as stream:
        stream.write(b"new")
    assert (tmp_path / "new").stat().st_mode == save("usual").stat().st_mode


def test_a_link_is_followed_and_permissions_are_kept(tmp_path, save):
    target, link = save("old"), tmp_path / "link"
    target.chmod(0o640)
    link.symlink_to(target)
    with atomic_write(link) as stream:
        stream.write(b"new")
    assert link.is_symlink()
    assert (target.read_text(), stat.S_IMODE(target.stat().st_mode)) == ("new", 0o640)


def test_a_pipe_is_written_and_not_replaced(tmp_path):
    pipe = tmp_path / "pipe"
    os.mkfifo(pipe)
    check_output(pipe)
    with os.fdopen(os.open(pipe, os.O_RDONLY | os.O_NONBLOCK), "rb") as reader:
        with atomic_write(pipe) as stream:
            stream.write(b"new")
        assert reader.read() == b"new"
    assert pipe.is_fifo()


@pytest.mark.skipif(os.geteuid() == 0, reason="root may write anywhere")
def test_a_read_only_file_is_respected(save):
    path = save("old")
    path.chmod(0o444)
    with pytest.raises(InputError, match="Permission denied"):
        check_output(path)

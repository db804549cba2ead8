"""Reserving room where the file system has no fallocate, and the C library does not stand in."""

import errno
import os
from types import SimpleNamespace
from unittest.mock import Mock

import pytest

from codedinv.protocol.host.disks import reserve

SIZE = 3 * 2**20 + 5


def refuse_fallocate(monkeypatch, number):
    refusal = Mock(side_effect=OSError(number, os.strerror(number)))
    monkeypatch.setattr(os, "posix_fallocate", refusal, raising=False)


@pytest.fixture
def file(tmp_path, monkeypatch):
    refuse_fallocate(monkeypatch, errno.EOPNOTSUPP)
    with (tmp_path / "file").open("w+b", buffering=0) as opened:
        yield opened


@pytest.mark.parametrize("number", [errno.EOPNOTSUPP, errno.EINVAL])
def test_zeros_follow_what_the_file_holds(file, monkeypatch, number):
    refuse_fallocate(monkeypatch, number)
    file.write(b"kept")
    reserve(file.fileno(), SIZE)
    assert file.tell() == 4
    assert os.pread(file.fileno(), 2 * SIZE, 0) == b"kept".ljust(SIZE, b"\0")


def test_a_disk_that_fills_during_the_last_write_is_an_error(file, monkeypatch):
    def pwrite(_, data, start):
        if start >= SIZE - 1:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        return min(len(data), SIZE - 1 - start)

    monkeypatch.setattr(os, "pwrite", pwrite)
    with pytest.raises(OSError, match="No space left"):
        reserve(file.fileno(), SIZE)


def test_the_hole_of_a_new_memmap_must_fit_the_disk(file, monkeypatch):
    file.truncate(SIZE)
    reserve(file.fileno(), SIZE)
    nearly_full = SimpleNamespace(f_blocks=10**6, f_bavail=10, f_frsize=4096)
    monkeypatch.setattr(os, "fstatvfs", lambda _: nearly_full)
    with pytest.raises(OSError, match="No space left"):
        reserve(file.fileno(), SIZE)

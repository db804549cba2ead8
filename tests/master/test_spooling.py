"""Standalone daemons with far less memory than the matrix."""

import os
import stat
import subprocess
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse

from codedinv.cli.parsing import byte_size
from codedinv.protocol.host import disks

from support.daemons import run_cli, wait_for_idle_workers
from support.matrices import gaussian, lapack_ratio, relative_error
from support.waiting import wait_until

SIZE = 1100  # 9.7 MB, so more than one tile


def spool_files(pid, folder):
    """Python keeps a descriptor for each mapped file."""
    found = []
    for link in Path(f"/proc/{pid}/fd").iterdir():
        try:
            if str(link.readlink()).startswith(str(folder)):
                found.append(link.stat())
        except FileNotFoundError:
            continue
    return found


@pytest.fixture
def small(daemons, tmp_path):
    if not Path("/proc/self/fd").exists():
        pytest.skip("looking at another process's files needs Linux")
    daemons.spool = tmp_path / "spool"
    daemons.master_process = daemons.master("--memory", "8MB", "--spool", daemons.spool)
    daemons.workers = [daemons.worker(f"w{i}", "--memory", "5MB") for i in range(4)]
    with daemons.client() as daemons.alice:
        wait_for_idle_workers(daemons.alice, 4)
        yield daemons


def test_from_file_to_file_with_a_worker_killed(small, tmp_path, rng):
    a = np.lib.format.open_memmap(tmp_path / "a.npy", "w+", float, (SIZE, SIZE), fortran_order=True)
    a[:] = gaussian(rng, SIZE)
    x = np.lib.format.open_memmap(tmp_path / "x.npy", "w+", float, (SIZE, SIZE))
    pid, seen, moved = small.master_process.pid, [], {}

    def watch(event):
        if event.bytes_total:
            moved[event.phase] = event.bytes_done
        if event.done > 0.3 and not seen:
            seen.extend(spool_files(pid, small.spool))
            small.workers[0].kill()

    result, report = small.alice.inv(a, out=x, progress=watch, full_output=True)
    assert result is x and lapack_ratio(np.array(a), np.load(tmp_path / "x.npy")) <= 30
    assert (report.scheme, report.lost) == ("split", ["w0"])
    assert moved == {"uploading": a.nbytes, "downloading": a.nbytes}
    assert {(stat.S_IMODE(f.st_mode), f.st_nlink, f.st_size) for f in seen} == {
        (0o600, 0, a.nbytes)
    }
    wait_until(lambda: not spool_files(pid, small.spool), "the files to be freed")
    assert {w["memory_bytes"] for w in small.alice.status()["workers"]} == {5_000_000}


@pytest.mark.long
def test_a_sparse_inverse_larger_than_every_daemon(small):
    line = scipy.sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(40, 40))
    a = scipy.sparse.kronsum(line, line, "csc")
    x = small.alice.inv(a)
    assert relative_error(a @ x, np.eye(1600)) < 1e-12 and np.array_equal(x, x.T)


@pytest.mark.long
def test_a_job_that_fails_or_is_cancelled_frees_its_files_and_leaves_out_alone(small, rng):
    a, out = gaussian(rng, SIZE), np.full((SIZE, SIZE), 7.0)

    def cancel(event):
        if event.done > 0.1:
            raise InterruptedError

    with pytest.raises(InterruptedError):
        small.alice.inv(a, out=out, progress=cancel)
    a[:, 5] = a[:, 900]
    with pytest.raises(np.linalg.LinAlgError, match="singular") as failure:
        small.alice.inv(a, out=out)
    report = failure.value.report
    assert report.error == str(failure.value) and report.scheme == "split" and report.tasks
    assert (out == 7).all()
    wait_until(lambda: not spool_files(small.master_process.pid, small.spool), "the files")


def test_a_spool_folder_that_cannot_be_used_is_refused_at_the_start(daemons, tmp_path):
    (tmp_path / "file").touch()
    key = daemons.key("master", "master")
    done = run_cli("master", "--key", key, "--bind", "0", "--spool", tmp_path / "file" / "spool")
    assert done.returncode == 2 and "as the spool folder: Not a directory" in done.stderr


def test_a_temporary_folder_in_memory_is_not_chosen(monkeypatch):
    kind = subprocess.run(["stat", "-fc%T", "/dev/shm"], capture_output=True, text=True).stdout
    if kind.strip() != "tmpfs" or not os.access("/dev/shm", os.W_OK):
        pytest.skip("no folder in memory to try")
    monkeypatch.setattr("tempfile.tempdir", "/dev/shm")
    assert disks.is_in_memory(Path("/dev/shm"))
    assert disks.temporary_disk_folder() != Path("/dev/shm")


def test_sizes():
    texts = ("500MB", "1.5 gb", "4G", "2GiB", "64Mi", "3000000", "2e9")
    sizes = [5 * 10**8, 15 * 10**8, 4 * 10**9, 2**31, 2**26, 3 * 10**6, 2 * 10**9]
    assert [byte_size(text) for text in texts] == sizes
    for text in ("500", "lots", "-1GB", "1..2GB", "1e999", ""):
        with pytest.raises(Exception, match="such as 500MB"):
            byte_size(text)

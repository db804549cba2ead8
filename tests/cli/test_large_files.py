"""Jobs from file to file, a panel at a time, and what a full disk or a signal leaves behind."""

import json
import shlex
import signal
import subprocess
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse
from numpy.testing import assert_allclose

from codedinv import api, read_matrix, write_matrix
from codedinv.files import sizes
from codedinv.files.panels.sources import FileSource
from codedinv.files.panels.targets import FileTarget
from codedinv.protocol.wire import tiles

from support.cases import long_after
from support.daemons import COMMAND
from support.stored import SAVERS, load
from support.waiting import wait_until

SUFFIXES = ["npy", "h5", "zarr"]


@pytest.fixture
def panels(monkeypatch):
    """Makes small matrices count as large, and lists the panels that are written."""
    monkeypatch.setattr(sizes, "LARGE_BYTES", 1000)
    written, write = [], FileTarget.__setitem__

    def recording(target, place, values):
        written.append(place)
        write(target, place, values)

    monkeypatch.setattr(FileTarget, "__setitem__", recording)
    return written


def large_matrix(path):
    """Its result is over the size at which the command line starts to write panels."""
    scipy.sparse.save_npz(path, scipy.sparse.eye_array(2100, format="csc"))


def names(folder):
    return sorted(path.name for path in folder.iterdir())


@pytest.mark.parametrize(
    ("kind", "suffix"),
    [("npy by rows", "npy"), ("npy by columns", "h5"), ("matlab", "zarr"), ("zarr 3", "npy")],
)
def test_a_matrix_of_several_tiles_is_never_read_whole(
    job, folder, rng, panels, monkeypatch, kind, suffix
):
    size = int((tiles.TILE_BYTES / 8) ** 0.5) + 10
    a = rng.standard_normal((size, size))
    read, sizes_read = FileSource.__getitem__, []

    def recording(source, place):
        panel = read(source, place)
        sizes_read.append(panel.size)
        return panel

    monkeypatch.setattr(FileSource, "__getitem__", recording)
    done = job("inv", SAVERS[kind](folder, a), "-o", f"x.{suffix}", "--workers", 3)
    assert done.status == 0, done.err
    assert_allclose(a @ load(folder / f"x.{suffix}")[:, ::97], np.eye(size)[:, ::97], atol=1e-9)
    assert max(sizes_read) < a.size <= sum(sizes_read) and panels
    assert "uploading: " in done.err and "downloading: " in done.err and "B/s" in done.err


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_the_result_may_replace_its_own_input(job, folder, rng, panels, suffix):
    a, path = rng.standard_normal((40, 40)), folder / f"m.{suffix}"
    write_matrix(path, a)
    assert job("inv", path, "-o", path).status == 0
    assert_allclose(load(path) @ a, np.eye(40), atol=1e-10)
    assert panels and names(folder) == ["a.csv", path.name]


def test_both_sides_may_be_large_and_pass_their_labels_on(job, rng, panels):
    a, b = rng.standard_normal((40, 30)), rng.standard_normal((40, 9)) * 1j
    unknowns, cases = [f"x{n}" for n in range(30)], [f"case {n}" for n in range(9)]
    write_matrix("a.h5", a, None, unknowns)
    write_matrix("b.zarr", b, None, cases)
    assert job("solve", "a.h5", "b.zarr", "-o", "x.h5").status == 0
    x = read_matrix("x.h5")
    assert_allclose(x.values, np.linalg.lstsq(a, b)[0], atol=1e-10)
    assert panels and (x.row_labels, x.column_labels) == (unknowns, cases)


@pytest.mark.parametrize(
    ("operation", "shapes"),
    [("inv", [(20, 20)]), ("pinv", [(30, 20)]), ("pinv", [(20, 30)]), ("solve", [(200, 200), 200])],
)
def test_a_npy_result_has_one_form_whatever_its_size(job, rng, request, operation, shapes):
    inputs = ["a.npy", "b.npy"][: len(shapes)]
    for name, shape in zip(inputs, shapes, strict=True):
        np.save(name, rng.standard_normal(shape))
    job(operation, *inputs, "-o", "whole.npy")
    panels = request.getfixturevalue("panels")
    job(operation, *inputs, "-o", "x.npy")
    assert panels and Path("x.npy").read_bytes()[:128] == Path("whole.npy").read_bytes()[:128]
    assert_allclose(np.load("x.npy"), np.load("whole.npy"), atol=1e-8)


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_a_failed_job_keeps_the_old_result(job, folder, panels, suffix):
    np.save("a.npy", np.ones((20, 20)))
    write_matrix(f"x.{suffix}", np.eye(2))
    assert job("inv", "a.npy", "-o", f"x.{suffix}").status == 3
    assert np.array_equal(load(folder / f"x.{suffix}"), np.eye(2))
    assert names(folder) == ["a.csv", "a.npy", f"x.{suffix}"]


@pytest.mark.parametrize("output", [[], ["-o", "x.csv"], ["-o", "x.npz"], ["-o", "x.mtx.gz"]])
def test_a_result_that_fits_no_memory_is_refused_with_advice(job, monkeypatch, output):
    scipy.sparse.save_npz("a.npz", scipy.sparse.eye_array(100, format="csc"))
    monkeypatch.setattr(sizes, "budget_bytes", lambda: 50_000)
    with monkeypatch.context() as patch:
        patch.setattr(api, "run", lambda *_: pytest.fail("the job started"))
        done = job("inv", "a.npz", *output)
    assert (done.status, done.out) == (2, "")
    assert "100 x 100 result is too large" in done.err and "a .npy, .h5 or .zarr file" in done.err
    assert job("inv", "a.npz", "-o", "x.npy").status == 0
    assert_allclose(np.load("x.npy"), np.eye(100), atol=1e-14)


@pytest.fixture
def on_small_disk(folder):
    """Runs a shell script where the folder `disk` is a file system of its own."""
    (folder / "disk").mkdir()

    def run(size, script):
        script = f"mount -t tmpfs -o size={size} tmpfs disk || exit 99\n{script}"
        command = ["unshare", "--map-root-user", "--mount", "sh", "-c", script]
        return subprocess.run(command, capture_output=True, text=True, timeout=120)

    try:
        if problem := run("1m", "").stderr:
            pytest.skip(f"cannot mount a small disk: {problem}")
    except FileNotFoundError:
        pytest.skip("unshare is not installed")
    return run


@pytest.mark.parametrize("suffix", long_after(1, SUFFIXES))
def test_a_disk_that_is_too_small_is_found_before_the_job(on_small_disk, on_cluster, suffix):
    large_matrix("a.npz")
    command = shlex.join([*COMMAND, "inv", "a.npz", "-o", f"disk/x.{suffix}", *on_cluster])
    done = on_small_disk("20m", f"{command}; echo $?; ls -A disk")
    assert done.stdout == "2\n"
    assert done.stderr.splitlines() == [
        "reading a.npz",
        f"codedinv: error: cannot write disk/x.{suffix}: it needs at least 35.3 MB, and its disk "
        "has 21 MB free",
    ]


@pytest.mark.parametrize(("suffix", "status"), long_after(1, [("npy", 0), ("h5", 0), ("zarr", 2)]))
def test_a_disk_that_fills_during_the_job_loses_nothing(on_small_disk, on_cluster, suffix, status):
    """A file's space is set aside at the start. A folder's cannot be."""
    large_matrix("a.npz")
    write_matrix(f"old.{suffix}", np.eye(2))
    flags = ["-o", f"disk/x.{suffix}", "--report", "job.json", *on_cluster]
    script = f"""
        cp -r old.{suffix} disk/x.{suffix}
        {{ {shlex.join([*COMMAND, "inv", "a.npz", *flags])} 2>&1; echo status $?; }} |
        while read -r line; do
            case $line in submitting*) cat /dev/zero > disk/filler 2> /dev/null;; esac
            echo "$line"
        done
        rm disk/filler; cp -r disk after
    """
    printed = on_small_disk("50m", script).stdout
    assert printed.endswith(f"status {status}\n"), printed
    assert names(Path("after")) == [f"x.{suffix}"]
    result, report = load(Path(f"after/x.{suffix}")), json.loads(Path("job.json").read_text())
    assert_allclose(result, np.eye(2 if status else 2100), atol=1e-14)
    message = "cannot write disk/x.zarr: No space left on device" if status else ""
    assert report["error"] == message and message in printed and "Traceback" not in printed


@pytest.mark.parametrize(
    ("suffix", "number", "message"),
    long_after(
        1,
        [
            ("npy", signal.SIGINT, "interrupted"),
            ("zarr", signal.SIGTERM, "terminated"),
            ("h5", signal.SIGHUP, "terminated"),
        ],
    ),
)
def test_a_signal_keeps_the_old_result_and_leaves_no_temporary(
    daemons, folder, suffix, number, message
):
    def heed_signals():  # a suite started in the background or by nohup ignores them
        signal.signal(number, signal.SIG_DFL)

    daemons.master()  # without workers, so the job waits
    large_matrix("a.npz")
    Path("out").mkdir()
    write_matrix(f"out/x.{suffix}", np.eye(2))
    flags = ["--master", daemons.address, "--key", daemons.key("alice", "client")]
    process = daemons.start(
        "job", "inv", "a.npz", "-o", f"out/x.{suffix}", *flags, preexec_fn=heed_signals
    )
    wait_until(lambda: "submitting" in daemons.log("job"))
    assert len(names(folder / "out")) == 2
    process.send_signal(number)
    assert process.wait(30) == 128 + number
    assert daemons.log("job").endswith(f"codedinv: {message}\n")
    assert names(folder / "out") == [f"x.{suffix}"]
    assert np.array_equal(load(folder / f"out/x.{suffix}"), np.eye(2))


def test_the_manuals_way_to_convert_a_table_works():
    manual = (Path(__file__).parents[2] / "docs/formats.md").read_text()
    section = manual.partition("## Larger than memory")[2]
    exec(section.partition("```python")[2].partition("```")[0], {})
    assert np.load("a.npy").tolist() == [[1, 2], [2, 3]]

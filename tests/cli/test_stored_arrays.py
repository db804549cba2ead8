"""What a file says about its array reaches the commands."""

from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.sparse
from numpy.testing import assert_allclose

from codedinv.files import sizes, write_matrix


@pytest.mark.parametrize(
    ("command_line", "shape", "message"),
    [
        ("inv a.csv --entries", (10**7, 10**7), "so must the pattern be"),
        ("solve a.csv", (10**7, 2), "needs 2 rows"),
        ("solve a.csv -o x.npy", (1, 10**8), "needs 2 rows"),
    ],
)
def test_a_huge_dataset_is_refused_by_its_shape(command, monkeypatch, command_line, shape, message):
    with h5py.File("huge.h5", "w") as file:
        file.create_dataset("a", shape, float, chunks=True)
    monkeypatch.setattr(h5py.Dataset, "__getitem__", lambda *_: pytest.fail("it was read"))
    done = command(*command_line.split(), "huge.h5")
    assert done.status == 2 and message in done.err


@pytest.mark.parametrize(
    "name",
    ["b.npy", "b.npz", "b.mat", "b.mtx", "b.h5", "b.zarr", "b.parquet", "sparse.npz", "octave.txt"],
)
def test_a_header_is_judged_before_what_follows_it(command, name):
    if name == "sparse.npz":
        scipy.sparse.save_npz(name, scipy.sparse.coo_array((2000, 3)))
    elif name == "octave.txt":
        Path(name).write_text("# name: b\n# type: matrix\n# rows: 2000\n# columns: 3\n")
    else:
        write_matrix(name, np.ones((2000, 3)), range(2000))
    # Only the reader knows the file's name.
    for line, words in (
        ("solve a.csv", "the matrix is"),
        ("inv a.csv --entries", "the inverse is"),
    ):
        done = command(*line.split(), name)
        assert done.status == 2 and f"{name}: {words} 2 x 2" in done.err and "2000 x 3" in done.err


def test_a_large_row_is_turned_into_a_right_hand_side(job, monkeypatch):
    monkeypatch.setattr(sizes, "LARGE_BYTES", 8)
    np.save("b.npy", [[5.0, 8.0]])
    done = job("solve", "a.csv", "b.npy", "-o", "x.npy")
    assert done.status == 0, done.err
    assert_allclose(np.load("x.npy"), [[1], [2]])


def test_a_float32_file_gets_the_warning_of_a_float32_array(job):
    np.save("a.npy", np.float32(np.outer([1, 1 / 3, 1 / 7], [1, 1 / 11])))
    assert "precision of its own float32" in job("pinv", "a.npy").err

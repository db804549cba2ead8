"""A result written panel by panel is the file that writing it whole gives, or no file at all."""

import numpy as np
import pytest

from codedinv.files import read_matrix, write_matrix
from codedinv.files.formats import zarr_store
from codedinv.files.panels.targets import FileTarget
from codedinv.protocol.errors import InputError

from support.stored import load

SUFFIXES = ["npy", "h5", "zarr"]


def fill(target, values, rng):
    """In panels that ignore the chunks, in any order."""
    height, width = values.shape
    places = [
        np.s_[r : r + 13, c : c + 7] for r in range(0, height, 13) for c in range(0, width, 7)
    ]
    for index in rng.permutation(len(places)):
        target[places[index]] = np.asarray(values[places[index]], order="CF"[index % 2])


@pytest.mark.parametrize("suffix", SUFFIXES)
@pytest.mark.parametrize("shape", [(30, 20), (5, 30), (30, 1), (1, 30)])
@pytest.mark.parametrize("unit", [1, 1 - 2j])
def test_other_programs_read_what_was_filled_in(tmp_path, rng, monkeypatch, suffix, shape, unit):
    monkeypatch.setattr(zarr_store, "_CHUNK_SIDE", 10)
    path, values = tmp_path / f"x.{suffix}", rng.standard_normal(shape) * unit
    target = FileTarget(str(path), shape, unit != 1, "F")
    with target.filling():
        fill(target, values, rng)
        assert not path.exists()
    assert np.array_equal(load(path), values)
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("shape", [(30, 20), (30, 1), (1, 30)])
def test_a_npy_file_has_the_bytes_that_numpy_gives_it(tmp_path, rng, order, shape):
    values = np.asarray(rng.standard_normal(shape), order=order)
    np.save(tmp_path / "whole.npy", values)
    target = FileTarget(str(tmp_path / "x.npy"), shape, False, order)
    with target.filling():
        fill(target, values, rng)
    assert (tmp_path / "x.npy").read_bytes() == (tmp_path / "whole.npy").read_bytes()


@pytest.mark.parametrize("suffix", ["h5", "zarr"])
@pytest.mark.parametrize("height", [3, 5000])
def test_labels_are_kept(tmp_path, suffix, height):
    rows, columns = [f"r\u00f6w {n}" for n in range(height)], [("a", "1"), ("a", "2")]
    values = np.arange(2.0 * height).reshape(height, 2)
    target = FileTarget(str(tmp_path / f"x.{suffix}"), (height, 2), False, "F")
    with target.filling(rows, columns):
        target[:, :] = values
    matrix = read_matrix(tmp_path / f"x.{suffix}")
    assert (matrix.row_labels, matrix.column_labels) == (rows, columns)
    assert np.array_equal(matrix.values, values)


def test_a_label_that_hdf5_cannot_hold_is_found_at_the_start(tmp_path):
    target = FileTarget(str(tmp_path / "x.h5"), (1, 1), False, "F")
    with pytest.raises(InputError, match=r"cannot write .*x\.h5"), target.filling(["a\0b"]):
        pytest.fail("the job started")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("suffix", SUFFIXES)
@pytest.mark.parametrize("failure", [KeyboardInterrupt, SystemExit, ConnectionError])
def test_a_failure_keeps_the_old_result_and_passes_unchanged(tmp_path, suffix, failure):
    path = tmp_path / f"x.{suffix}"
    write_matrix(path, np.eye(2))
    target = FileTarget(str(path), (4, 4), False, "F")
    with pytest.raises(failure), target.filling():
        target[:2, :] = np.ones((2, 4))
        raise failure
    with pytest.raises(InputError, match="closed"):
        target[2:, :] = np.ones((2, 4))
    assert np.array_equal(load(path), np.eye(2))
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize("shape", [(30_000, 30_000), (1025, 1025), (10**7, 3), (3, 10**7)])
def test_zarr_chunks_are_small_and_waste_little_disk(shape):
    chunks = np.array(zarr_store.chunks_for(shape))
    assert 200_000 < chunks.prod() <= 2**20
    assert (np.ceil(shape / chunks) * chunks).prod() < 1.005 * np.prod(shape)

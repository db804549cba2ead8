"""An input that changes during the upload is an error, and its neighbours may change freely."""

import os

import h5py
import numpy as np
import pytest
import xarray as xr
import zarr

import codedinv
from codedinv import InputError
from codedinv.files.formats import numpy_files

from support.routes import EVERY_ROUTE, request, save, upload

pytestmark = pytest.mark.usefixtures("in_panels")

A = np.arange(1.0, 7).reshape(3, 2)
CHANGED = "changed while it was being read|cut short"


def aged(path):
    """So that any write shows, however coarse the clock."""
    for file in (path, *path.rglob("*")):
        os.utime(file, (0, 0))
    return path


def assert_noticed(a, change):
    job = request("pinv", a)
    with pytest.raises(InputError, match=CHANGED):
        upload(job, after_first_tile=change)


@pytest.mark.parametrize(("form", "route"), [p for p in EVERY_ROUTE if p[1] != "read_matrix"])
def test_a_file_cut_short_or_a_chunk_that_is_gone(tmp_path, opened, form, route):
    if form == "netcdf":
        path = save(tmp_path, form, xr.DataArray(A))
        assert_noticed(opened(route, path), lambda: os.truncate(path, path.stat().st_size - 16))
    else:
        path = save(tmp_path, form, xr.DataArray(A), chunks=(1, 2), _FillValue=None)
        last = path / "a" / ("2.0" if form == "zarr 2" else "c/2/0")
        assert_noticed(opened(route, path), last.unlink)


def test_a_chunk_that_is_rewritten_after_it_was_read(tmp_path):
    z = zarr.create_array(tmp_path, data=A, chunks=(1, 2), compressors=None)
    aged(tmp_path)
    assert_noticed(z, lambda: z.__setitem__((0, 0), 9))


@pytest.mark.parametrize("view", [lambda m: m, np.asarray, np.transpose, xr.DataArray])
def test_a_memmap_that_is_written_or_cut_short(tmp_path, view):
    path = tmp_path / "a.npy"
    mapped = np.lib.format.open_memmap(path, "w+", float, A.shape)
    mapped[:] = A
    assert_noticed(view(np.load(aged(path), "r")), lambda: np.save(path, -A))
    assert_noticed(view(mapped), lambda: os.truncate(path, 140))
    with pytest.raises(InputError, match="cut short"):
        upload(request("pinv", view(mapped)))


def test_a_dataset_that_is_open_for_writing(tmp_path):
    path = tmp_path / "a.h5"
    with h5py.File(path, "w") as file:
        a = file.create_dataset("a", data=A, chunks=(1, 2), maxshape=(None, 2))
        file.flush()
        aged(path)
        assert_noticed(a, lambda: (a.__setitem__((0, 0), 9), file.flush()))
        file["other"] = A
        assert_noticed(a, lambda: a.resize(2, axis=0))
        assert_noticed(a, lambda: os.truncate(path, path.stat().st_size - 16))


def test_other_arrays_of_the_same_file_may_be_written_meanwhile(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        job = request("pinv", file.create_dataset("a", data=A))
        found = upload(job, after_first_tile=lambda: (file.update(x=np.eye(99)), file.flush()))
        assert np.array_equal(found, A)
    both = np.memmap(tmp_path / "both", float, "w+", shape=(2, *A.shape))
    both[0] = A
    found = upload(request("pinv", both[0]), after_first_tile=lambda: aged(tmp_path / "both"))
    assert np.array_equal(found, A)


def test_a_file_that_takes_an_open_ones_name_changes_nothing(tmp_path):
    path = tmp_path / "a.npy"
    np.save(path, A)
    job = request("pinv", np.load(path, "r"))
    assert np.array_equal(
        upload(job, after_first_tile=lambda: codedinv.write_matrix(path, [[1]])), A
    )


def test_a_file_that_changes_while_it_is_loaded_whole(tmp_path, monkeypatch):
    path, read = tmp_path / "a.npy", numpy_files.npy.read_array
    np.save(path, A)
    monkeypatch.setattr(
        numpy_files.npy, "read_array", lambda *a, **k: np.save(path, -A) or read(*a, **k)
    )
    with pytest.raises(InputError, match=CHANGED):
        codedinv.read_matrix(aged(path))


@pytest.mark.parametrize("place", [0, 1])
def test_another_mapping_may_write_to_the_rest_of_a_file(tmp_path, place):
    path, stack = tmp_path / "stack.bin", np.arange(1800.0).reshape(2, 30, 30)
    stack.tofile(path)
    part = np.memmap(path, float, "r", place * stack[0].nbytes, (30, 30))
    for a in (part, np.memmap(path, float, "r", shape=stack.shape)[place]):
        os.utime(path, (0, 0))
        job = request("inv", a)
        request("inv", np.eye(30), out=np.memmap(path, float, shape=stack.shape)[1 - place])
        assert np.array_equal(upload(job), stack[place])

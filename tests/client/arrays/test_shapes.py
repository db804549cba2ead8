"""Shapes are judged before anything is read."""

import dask.array
import h5py
import numpy as np
import pytest
import xarray as xr

from codedinv import InputError

from support.routes import request


@pytest.fixture(autouse=True)
def nothing_is_read(monkeypatch):
    monkeypatch.setattr(h5py.Dataset, "__getitem__", lambda *_: pytest.fail("it was read"))
    monkeypatch.setattr(h5py.Dataset, "__array__", lambda *_, **__: pytest.fail("it was read"))


@pytest.fixture(params=["dataset", "dask", "xarray"])
def empty(request, tmp_path):
    def make(*shape):
        dataset = file.create_dataset(str(len(file)), shape, float, chunks=True)
        if request.param == "dataset":
            return dataset
        lazy = dask.array.from_array(dataset, chunks=-1, meta=np.empty((0,) * len(shape)))
        return lazy if request.param == "dask" else xr.DataArray(lazy)

    with h5py.File(tmp_path / "a.h5", "w") as file:
        yield make


@pytest.mark.parametrize("size", [3, 10**7])
def test_a_wrong_shape_is_refused_unread(empty, size):
    with pytest.raises(InputError, match="so must the pattern be"):
        request("inv_entries", np.eye(2), empty(size, size))
    for b in (empty(size, size), empty(size**2)):
        with pytest.raises(InputError, match="needs 2 rows"):
            request("solve", np.eye(2), b)
    with pytest.raises(InputError, match="square"):
        request("inv", empty(size, 2))
    with pytest.raises(InputError, match="two dimensions"):
        request("inv", empty(size, 2, 2))


def test_coordinates_are_not_read_either(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        long, coordinate = (file.create_dataset(*d, float) for d in (("a", (9999, 2)), ("i", 9999)))
        long.dims[0].attach_scale(coordinate)
        with pytest.raises(InputError, match="so must the pattern be"):
            request("inv_entries", np.eye(2), long)
        for align in (False, True):
            with pytest.raises(InputError, match="needs 2 rows"):
                request("solve", np.eye(2), long, align=align)

"""`out` is written, or refused before the job starts."""

import dask.array
import h5py
import netCDF4
import numcodecs
import numpy as np
import pytest
import xarray as xr
import zarr
from numpy.testing import assert_allclose

from codedinv import InputError

from support.routes import request, save

A = np.array([[4.0, 1], [2, 3]])
ZEROS = xr.DataArray(np.zeros((2, 2)), dims=("i", "j"))


def assert_refused(out, message):
    with pytest.raises(InputError, match=message):
        request("inv", A, out=out)


@pytest.mark.parametrize("form", ["netcdf", "zarr 3"])
@pytest.mark.parametrize("route", ["dask", "xarray", "xarray on dask"])
def test_what_would_change_only_a_copy(tmp_path, opened, form, route):
    assert_refused(opened(route, save(tmp_path, form, ZEROS)), "only a copy in memory")


def test_arrays_in_memory_that_would_not_hold_it(tmp_path):
    np.save(tmp_path / "x.npy", ZEROS)
    private = np.load(tmp_path / "x.npy", "c")
    for out in (private, np.asarray(private).T, xr.DataArray(private)):
        assert_refused(out, "never writes to its file")
    assert_refused(np.ma.array(ZEROS, mask=np.eye(2), hard_mask=True), "hard mask")
    assert_refused(np.lib.stride_tricks.as_strided(np.zeros(2), (2, 2), (0, 8)), "share their")
    assert_refused(dask.array.zeros((2, 2)), "only a copy in memory")


def test_datasets_that_would_drop_digits(tmp_path):
    with h5py.File(tmp_path / "x.h5", "w") as file:
        assert_refused(file.create_dataset("x", (2, 2), float, scaleoffset=2), "drops digits")
        file.create_dataset("y", (2, 2), float).attrs["scale_factor"] = 0.01
        assert_refused(file["y"], "out is packed")
    with netCDF4.Dataset(tmp_path / "x.nc", "w") as file:
        sides = [file.createDimension(name, 2) for name in "ij"]
        for setting in ("least_significant_digit", "significant_digits"):
            assert_refused(file.createVariable(setting, "f8", sides, **{setting: 2}), "drop digits")
        file.createVariable("y", "f8", sides).add_offset = 273.15
        assert_refused(file["y"], "out is packed")
    rounding = [numcodecs.Quantize(2, "f8")]
    out = zarr.create_array({}, shape=(2, 2), dtype=float, zarr_format=2, filters=rounding)
    assert_refused(out, "quantize codec, which drops digits")


def test_a_closed_dataset(tmp_path):
    with h5py.File(tmp_path / "x.h5", "w") as file:
        out = file.create_dataset("x", (2, 2), float)
    assert_refused(out, "cannot write to out")


class Wrapper:
    shape, dtype = (2, 2), np.dtype(float)

    def __init__(self, held_as, copies=False):
        self.held, self._copies = np.full(self.shape, 7, held_as), copies

    def __getitem__(self, place):
        return self.held[place]

    def __setitem__(self, place, values):
        (self.held.copy() if self._copies else self.held)[place] = values


def test_an_unknown_kind_is_tried_and_left_as_it_was():
    lossy, sound = Wrapper("f4"), Wrapper("f8")
    for out in (lossy, Wrapper("f8", copies=True)):
        assert_refused(out, "does not keep what is assigned")
    request("inv", A, out=sound)
    assert (lossy.held == 7).all() and (sound.held == 7).all()


def test_a_matlab_dataset_is_written_by_columns(tmp_path, cluster):
    tall = np.vstack([A, [1, 1]])
    with h5py.File(tmp_path / "x.mat", "w") as file:
        out = file.create_dataset("x", (3, 2), float)
        out.attrs["MATLAB_class"] = np.bytes_("double")
        cluster.pinv(tall, out=out)
        assert_allclose(out[()].T, np.linalg.pinv(tall), atol=1e-14)


def test_a_netcdf_variable_and_a_loaded_xarray_are_written(tmp_path, cluster):
    path = save(tmp_path, "netcdf", ZEROS, dtype="i2", scale_factor=0.5, _FillValue=-1)
    loaded = xr.load_dataarray(path)
    with netCDF4.Dataset(path, "a") as file:
        for out in (file.createVariable("x", "f8", ("i", "j")), loaded):
            cluster.inv(A, out=out)
            assert_allclose(out[:, :], np.linalg.inv(A))

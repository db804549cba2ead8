"""Packing and missing values mean the same by every route."""

import dask.array
import h5py
import netCDF4
import numpy as np
import pytest
import xarray as xr
import zarr
from numpy.testing import assert_allclose
from scipy.linalg import LinAlgWarning

import codedinv
from codedinv import InputError

from support.routes import EVERY_ROUTE, FORMATS, NETCDF_ROUTES, request, save, sent, upload

A = xr.DataArray([[4.0, 1], [2, 3]], dims=("i", "j"))
GAPPED = A.where(A != 2)
PACKED = {"dtype": "i2", "scale_factor": 0.01, "add_offset": 1.0, "_FillValue": -9999}
THE_GAP = "(missing value|masked entries|NaN).* at row 2, column 1"


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    folder = tmp_path_factory.mktemp("saved")
    kinds = {
        "packed": (A, PACKED),
        "vector": (A[0], PACKED),
        "pattern": (A * (A > 2), PACKED),
        "_FillValue": (GAPPED, PACKED),
        "float _FillValue": (GAPPED, {"_FillValue": -9999.0}),
        "missing_value": (GAPPED, {"dtype": "f4", "missing_value": 1e20, "_FillValue": None}),
    }
    return {
        (form, kind): save(folder, form, array, kind, **encoding)
        for form in FORMATS
        for kind, (array, encoding) in kinds.items()
    }


def netcdf(folder, values, dtype, **attributes):
    """With these very numbers stored. Rows that `values` lacks are never written."""
    with netCDF4.Dataset(folder / "a.nc", "w") as file:
        sides = [file.createDimension(name, 2) for name in "ij"]
        fill = attributes.pop("_FillValue", None)
        variable = file.createVariable("a", dtype, sides, fill_value=fill)
        variable[: len(values)] = np.array(values).astype(dtype)
        variable.setncatts(attributes)
    return folder / "a.nc"


@pytest.mark.parametrize(("form", "route"), EVERY_ROUTE)
def test_packed_values_are_unpacked_once(saved, opened, either_size, form, route):
    assert_allclose(sent(opened(route, saved[form, "packed"])), A, rtol=1e-15)
    job = request("solve", np.eye(2), opened(route, saved[form, "vector"]))
    assert_allclose(upload(job, "rhs"), [[4], [1]], rtol=1e-15)
    job = request("inv_entries", np.eye(2), opened(route, saved[form, "pattern"]))
    assert job.spec.wanted_entries == 2


@pytest.mark.parametrize(("form", "route"), EVERY_ROUTE)
def test_a_missing_value_is_named(saved, opened, either_size, form, route):
    for kind in ("_FillValue", "float _FillValue", "missing_value"):
        with pytest.raises(InputError, match=THE_GAP):
            sent(opened(route, saved[form, kind]))


def test_the_inverse_of_a_packed_dataset(saved, opened, cluster):
    x = cluster.inv(opened("dataset", saved["netcdf", "packed"]))
    assert_allclose(x, [[0.3, -0.1], [-0.2, 0.4]])


@pytest.mark.parametrize("route", NETCDF_ROUTES)
def test_unsigned_bytes(tmp_path, opened, route):
    traits = {"_Unsigned": "true", "_FillValue": -1, "scale_factor": np.float32(0.1)}
    path = netcdf(tmp_path, [[200, 1], [2, 130]], "i1", **traits)
    wanted = np.float32([[200, 1], [2, 130]]) * np.float32(0.1)
    assert np.array_equal(sent(opened(route, path)), wanted)


@pytest.mark.parametrize("route", NETCDF_ROUTES)
@pytest.mark.parametrize(
    ("values", "dtype", "attributes"),
    [
        ([[4, 1]], "f4", {}),
        ([[4, 1]], "i4", {}),
        ([[4, 1], [255, 3]], "i1", {"_Unsigned": "true", "_FillValue": -1}),
        ([[4, 1], [-1, 3]], "f8", {"valid_min": 0.0}),
        ([[4, 1], [101, 100]], "i2", {"scale_factor": 0.1, "valid_range": np.int16([1, 100])}),
        ([[4, 1], [101, 3]], "i2", {"scale_factor": 0.1, "valid_range": [0.0, 10]}),
        ([[4, 1], [7, 3]], "i2", {"missing_value": np.int16([7, 8])}),
    ],
)
@pytest.mark.filterwarnings("ignore:variable 'a' has multiple fill values")
def test_other_marks_of_a_missing_value(tmp_path, opened, route, values, dtype, attributes):
    with pytest.raises(InputError, match=THE_GAP):
        sent(opened(route, netcdf(tmp_path, values, dtype, **attributes)))


@pytest.mark.parametrize("route", NETCDF_ROUTES)
@pytest.mark.parametrize("valid_range", [np.int16([100, 400]), np.float32([1, 4])])
@pytest.mark.filterwarnings("error:.*valid range")
def test_a_valid_range_may_be_in_either_units(tmp_path, opened, route, valid_range):
    path = netcdf(tmp_path, A * 100, "i2", scale_factor=0.01, valid_range=valid_range)
    assert_allclose(sent(opened(route, path)), A)


@pytest.mark.parametrize("route", NETCDF_ROUTES)
def test_floats_that_fit_only_as_stored_numbers_bring_a_warning(
    tmp_path, opened, either_size, route
):
    path = netcdf(tmp_path, A, "i2", add_offset=90.0, valid_range=[0.0, 4])
    with pytest.warns(UserWarning, match="row 1, column 1.*valid range") as caught:
        assert_allclose(sent(opened(route, path)), A + 90)
    assert sum("valid range" in str(warning.message) for warning in caught) == 1


@pytest.mark.parametrize("route", NETCDF_ROUTES)
@pytest.mark.parametrize(
    ("factors", "is_doubted_in_xarray"),
    [
        ({"scale_factor": np.int16(10_000)}, True),
        ({"scale_factor": np.int32(10_000), "valid_max": np.int16(4)}, False),
        ({"scale_factor": np.int16(10_000), "add_offset": 0.5}, False),
        ({"add_offset": np.int16(32_765)}, False),
    ],
)
@pytest.mark.filterwarnings("error::scipy.linalg.LinAlgWarning")
def test_integer_factors_never_overflow_silently(
    tmp_path, opened, route, factors, is_doubted_in_xarray
):
    a = opened(route, netcdf(tmp_path, A, "i2", **factors))
    if is_doubted_in_xarray and route in ("xarray", "xarray on dask"):
        with pytest.warns(LinAlgWarning, match="as int16.*mask_and_scale=False"):
            sent(a)
    else:
        assert_allclose(sent(a), A * factors.get("scale_factor", 1) + factors.get("add_offset", 0))


def test_integers_that_may_have_lost_something_elsewhere_bring_a_warning(tmp_path, opened):
    with pytest.warns(LinAlgWarning, match="netCDF4 in integers"):
        path = netcdf(tmp_path, A, "i2", scale_factor=np.int16(10_000))
        sent(opened("netCDF4 on dask", path).T)
    with pytest.warns(LinAlgWarning, match="may have cut"):
        sent(xr.decode_cf((A / 8).assign_attrs(scale_factor=2).to_dataset(name="a")).a)


def test_a_variable_keeps_the_users_own_settings(saved, opened):
    variable = opened("netCDF4", saved["netcdf", "packed"])
    sent(variable)
    assert variable.mask and variable.scale


def test_a_valid_range_does_not_outlive_arithmetic(tmp_path, opened):
    a = opened("xarray", netcdf(tmp_path, A, "f8", valid_min=0.0))
    with xr.set_options(keep_attrs=True):
        assert_allclose(sent(np.eye(2) - a), np.eye(2) - A)


def test_floats_that_may_be_unpacked_by_hand_bring_a_warning(saved, opened, tmp_path):
    raw = opened("xarray undecoded", saved["netcdf", "packed"])
    with xr.set_options(keep_attrs=True):
        by_hand = raw * raw.scale_factor + raw.add_offset
    for a in (by_hand, by_hand.chunk()):
        with pytest.warns(LinAlgWarning, match="unpacked already"):
            assert_allclose(sent(a), A)
    with pytest.warns(UserWarning, match="unpacked already"):
        codedinv.write_matrix(tmp_path / "a.npy", by_hand)


@pytest.mark.filterwarnings("error::scipy.linalg.LinAlgWarning")
def test_loaded_values_may_be_edited_out_of_their_valid_range(tmp_path):
    a = xr.load_dataarray(netcdf(tmp_path, A, "f8", valid_min=0.0))
    assert_allclose(sent(a), A)
    with pytest.warns(LinAlgWarning, match="outside the valid range"):
        assert_allclose(sent(a.copy(data=np.eye(2) - A.values)), np.eye(2) - A)


@pytest.mark.parametrize("route", ["read_matrix", "command", "dataset", "dask"])
def test_zarrs_default_fill_value_is_data_unless_the_array_is_packed(tmp_path, opened, route):
    z = zarr.open_group(tmp_path, mode="w", zarr_format=2).create_array("a", data=np.eye(2))
    z.attrs["_ARRAY_DIMENSIONS"] = ["i", "j"]
    assert np.array_equal(sent(opened(route, tmp_path)), np.eye(2))
    z.attrs["add_offset"] = 5
    with pytest.raises(InputError, match="missing value"):
        sent(opened(route, tmp_path))


@pytest.mark.parametrize("version", [2, 3])
@pytest.mark.parametrize("fill", [0, 1])
def test_a_plain_zarr_arrays_fill_value_is_data(tmp_path, version, fill):
    z = zarr.create_array(
        tmp_path, data=np.eye(2), chunks=(1, 1), zarr_format=version, fill_value=fill
    )
    assert sent(z).tolist() == codedinv.read_matrix(tmp_path).values.tolist() == [[1, 0], [0, 1]]


def test_blanks_zero_takes_missing_values_for_zero(saved):
    values = codedinv.read_matrix(saved["zarr 3", "_FillValue"], blanks="zero").values
    assert_allclose(values, [[4, 1], [0, 3]])


def test_a_scale_that_is_no_number_is_refused(tmp_path, files):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("a", data=np.eye(2)).attrs["scale_factor"] = [1.0, 2.0]
    with pytest.raises(InputError, match=r"a\.h5: its scale_factor must be one real number"):
        codedinv.read_matrix(tmp_path / "a.h5")
    with pytest.raises(InputError, match="the matrix: its scale_factor must be one real number"):
        sent(files.enter_context(h5py.File(tmp_path / "a.h5"))["a"])


def test_dask_is_unpacked_only_until_it_is_computed_with(saved):
    array = zarr.open_array(saved["zarr 3", "packed"] / "a", mode="r")
    for inline in (False, True):
        stored = dask.array.from_zarr(array, inline_array=inline)
        assert_allclose(sent(stored.rechunk(1)), A)
    with pytest.warns(LinAlgWarning, match="as Dask computes it.*scale_factor"):
        assert_allclose(sent(stored * 0.01 + 1), A)


def test_write_matrix_unpacks_too(saved, opened, tmp_path):
    codedinv.write_matrix(tmp_path / "a.npy", opened("dataset", saved["zarr 2", "packed"]))
    assert_allclose(np.load(tmp_path / "a.npy"), A)


def test_write_matrix_takes_a_scalar_variable(tmp_path):
    with netCDF4.Dataset(tmp_path / "a.nc", "w") as file:
        file.createVariable("a", "f8")[...] = 3
        codedinv.write_matrix(tmp_path / "a.npy", file["a"])
    assert np.load(tmp_path / "a.npy").tolist() == [[3]]

"""Coordinates are labels, and not rival matrices."""

import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr
import zarr
from scipy.linalg import LinAlgWarning

import codedinv
from codedinv import InputError

from support.routes import EVERY_ROUTE, FORMATS, request, save

SIDES = {"bus": ["p", "Zürich"], "line": [10, 20], "kv": ("bus", [1.5, 2.5])}
A = xr.DataArray([[4.0, 1], [2, 3]], SIDES | {"km": (("bus", "line"), np.eye(2))}, ("bus", "line"))
LABELS = ["p", "Zürich"], ["10", "20"]

pytestmark = pytest.mark.filterwarnings("ignore:The data type .* does not have a Zarr V3")


def labels_of(matrix):
    return matrix.row_labels, matrix.column_labels


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    return {form: save(tmp_path_factory.mktemp("saved"), form, A) for form in FORMATS}


@pytest.mark.parametrize("form", FORMATS)
@pytest.mark.parametrize("route", ["read_matrix", "command"])
def test_a_file_takes_its_labels_from_them(saved, opened, either_size, form, route):
    assert labels_of(opened(route, saved[form])) == LABELS


@pytest.mark.parametrize(("form", "route"), EVERY_ROUTE)
def test_they_guard_the_order_of_rows_by_every_route(saved, opened, form, route):
    with pytest.raises(InputError, match="another order"):
        request("solve", opened(route, saved[form]), pd.Series({"Zürich": 1, "p": 2}))


@pytest.mark.parametrize("form", FORMATS)
def test_one_can_still_be_chosen_and_two_variables_are_still_rivals(tmp_path, saved, form):
    assert codedinv.read_matrix(saved[form], "line").values.tolist() == [[10], [20]]
    path = save(tmp_path, form, A)
    other = A.rename("b").to_dataset()
    other.to_netcdf(path, "a") if form == "netcdf" else other.to_zarr(
        path, mode="a", consolidated=False
    )
    with pytest.raises(InputError, match=r"several matrices: a \(2 x 2\), b \(2 x 2\); choose"):
        codedinv.read_matrix(path)


@pytest.mark.parametrize("form", FORMATS[1:])
def test_an_arrays_own_folder_finds_them_beside_it(saved, form):
    assert labels_of(codedinv.read_matrix(saved[form] / "a")) == LABELS


@pytest.mark.parametrize("form", FORMATS)
def test_times_are_dates_and_a_dimension_may_have_no_coordinate(tmp_path, form):
    times = pd.to_datetime(["2020-02-01 06:00", "2020-01-31 00:00"])
    path = save(tmp_path, form, xr.DataArray(np.eye(2), {"time": times}, ("time", "j")))
    assert labels_of(codedinv.read_matrix(path)) == (list(map(str, times)), None)


def test_labels_that_netcdf_spells_out_in_characters(tmp_path):
    A.to_dataset(name="a").to_netcdf(tmp_path / "a.nc", format="NETCDF4_CLASSIC")
    assert labels_of(codedinv.read_matrix(tmp_path / "a.nc")) == LABELS


def test_a_result_file_that_is_opened_by_its_library_keeps_its_labels(tmp_path):
    codedinv.write_matrix(tmp_path / "x.zarr", np.eye(2), *LABELS)
    assert request("inv", zarr.open(tmp_path / "x.zarr")).result_labels == LABELS[::-1]


@pytest.mark.parametrize(
    ("units", "wanted"),
    [
        ("hours since 1800-1-1 00:00:0.0", "1800-02-11 16:00:00"),
        ("Days since 2020-01-01T00:00:00Z", "2022-09-27 00:00:00"),
        ("seconds since 1992-10-8 15:15:42 -6:00", "1992-10-08 21:32:22"),
        ("nanoseconds since 2020-01-01", "2020-01-01 00:00:00.000001"),
        ("days since 0001-01-01", None),
    ],
)
def test_the_ways_to_write_a_start_of_time(tmp_path, units, wanted):
    a = xr.DataArray([[1.0]], {"time": ("time", [1000], {"units": units})}, ("time", "j"))
    assert codedinv.read_matrix(save(tmp_path, "netcdf", a)).row_labels == (wanted and [wanted])


@pytest.mark.parametrize("route", ["read_matrix", "dataset"])
def test_a_dataset_that_was_copied_without_them_has_no_labels(tmp_path, saved, opened, route):
    with h5py.File(saved["netcdf"]) as source, h5py.File(tmp_path / "a.h5", "w") as target:
        source.copy("a", target)
    assert request("inv", opened(route, tmp_path / "a.h5")).result_labels == (None, None)


@pytest.mark.parametrize("form", FORMATS)
def test_a_dataset_is_a_pattern_by_position_if_they_do_not_fit(saved, opened, form):
    a = opened("dataset", saved[form])
    with pytest.warns(LinAlgWarning, match="the pattern goes by position"):
        assert request("inv_entries", a, a).spec.wanted_entries == 4

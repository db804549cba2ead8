import dask.array
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.linalg import LinAlgWarning

import codedinv

VALUES = np.array([[2.0, 1, 0], [1, 3, 1], [0, 2, 5]])
X = np.linalg.inv(VALUES)
SIDES = {"bus": ["p", "q", "r"], "line": [10, 20, 30], "kv": ("bus", [1, 2, 3]), "year": 2020}
A = xr.DataArray(VALUES, SIDES, ("bus", "line"), name="y", attrs={"units": "S"})


def assert_same(found, wanted):
    assert found.dims == wanted.dims and not found.attrs
    xr.testing.assert_allclose(found, wanted)


def test_the_inverse_has_its_dimensions_swapped(cluster):
    with_grid = A.assign_coords(length=(A.dims, VALUES))
    for operation in (cluster.inv, cluster.pinv):
        assert_same(operation(with_grid), xr.DataArray(X, SIDES, ("line", "bus")))
    assert_same(cluster.inv(xr.DataArray(VALUES)), xr.DataArray(X, dims=("dim_1", "dim_0")))


def test_a_solve_matches_dimensions_by_name(cluster):
    b = xr.DataArray(VALUES[:2], {"hour": [0, 1], "bus": SIDES["bus"]}, ("hour", "bus"))
    sides = {"line": SIDES["line"], "hour": [0, 1], "year": 2020}
    wanted = xr.DataArray(X @ VALUES[:2].T, sides, ("line", "hour"))
    assert_same(cluster.solve(A, b), wanted)
    assert_same(cluster.solve(A, b.sel(hour=1)), wanted.sel(hour=1, drop=True))
    assert cluster.solve(A, A).dims == ("line", "line_2")
    assert cluster.solve(VALUES, b.T).dims == ("dim_0", "hour")
    with pytest.raises(codedinv.InputError, match="another order"):
        cluster.solve(A, b.sel(bus=["q", "p", "r"]))


def test_parts(cluster):
    inverse = xr.DataArray(X, SIDES, ("line", "bus"))
    diagonal = xr.DataArray(X.diagonal(), {"line": SIDES["line"], "year": 2020}, ("line",))
    assert_same(cluster.inv_diagonal(A), diagonal)
    found = cluster.inv_entries(A, A > 2)
    picked = inverse.isel(line=xr.Variable("entry", [1, 2]), bus=xr.Variable("entry", [1, 2]))
    assert_same(found, picked)
    assert cluster.inv_entries(A, A == 1).line.values.tolist() == [20, 10, 30]


def test_levels_survive(cluster):
    index = pd.MultiIndex.from_tuples([("x", 1), ("x", 2), ("y", 1)], names=["region", "sector"])
    a = xr.DataArray(VALUES, xr.Coordinates.from_pandas_multiindex(index, "to"), ("of", "to"))
    assert cluster.inv(a).sel(region="y", sector=1).values == pytest.approx(X[2])


def test_a_large_lazy_array_is_read_in_slices(cluster):
    a = xr.DataArray(dask.array.eye(1100, chunks=400) * 4, dims=("i", "j"))
    assert np.allclose(cluster.solve(a, np.ones(1100)), 0.25)


def test_a_matrix_still_gives_an_array(cluster):
    a = codedinv.Matrix(VALUES, list("pqr"), list("abc"))
    assert type(cluster.inv(a)) is type(cluster.inv_diagonal(a)) is np.ndarray


def test_out_must_name_its_sides_as_the_result_does(cluster):
    out = xr.zeros_like(A)
    with pytest.raises(codedinv.InputError, match=r"pass out\.T"):
        cluster.inv(A, out=out)
    with pytest.raises(codedinv.InputError, match="other coordinates along 'line'"):
        cluster.inv(A, out=out.T[::-1])
    cluster.inv(A, out=out.T)
    assert out.sel(line=20, bus="r") == pytest.approx(X[1, 2])


def test_a_right_hand_side_along_the_matrixs_columns_brings_a_warning(cluster):
    with pytest.warns(LinAlgWarning, match="lies along 'line'"):
        cluster.solve(A, A.sel(bus="p"))


def test_its_coordinates_are_written_as_labels(tmp_path):
    codedinv.write_matrix(tmp_path / "a.csv", A)
    found = codedinv.read_matrix(tmp_path / "a.csv")
    assert (found.row_labels, found.column_labels) == (["p", "q", "r"], ["10", "20", "30"])

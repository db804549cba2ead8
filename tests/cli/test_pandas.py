"""Labels go through the API as they go through the command line."""

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal, assert_series_equal

SECTORS = pd.MultiIndex.from_tuples([("EU", "steel"), ("US", "coal")], names=["region", "sector"])
YEARS = pd.Index([2020, 2021], name="year")
A = pd.DataFrame([[1, 2], [2, 3]], index=SECTORS, columns=YEARS)


@pytest.mark.parametrize("operation", ["inv", "pinv"])
@pytest.mark.parametrize("dtype", ["int64", "Float64"])
def test_a_frame_comes_back_with_its_axes_swapped(cluster, operation, dtype):
    expected = pd.DataFrame([[-3.0, 2.0], [2.0, -1.0]], index=YEARS, columns=SECTORS)
    assert_frame_equal(getattr(cluster, operation)(A.astype(dtype)), expected)


def test_a_series_comes_back_as_a_series(cluster):
    b = pd.Series([5, 8], index=SECTORS, name="demand")
    assert_series_equal(cluster.solve(A, b), pd.Series([1.0, 2], YEARS, name="demand"))
    assert_series_equal(cluster.solve(A, [5, 8]), pd.Series([1.0, 2], YEARS))
    assert_series_equal(cluster.solve(A.to_numpy(), b), pd.Series([1.0, 2], name="demand"))


def test_a_solution_takes_the_columns_of_both_frames(cluster):
    b = pd.DataFrame({"low": [5, 8], "high": [10, 16]}, index=SECTORS)
    expected = pd.DataFrame({"low": [1.0, 2], "high": [2.0, 4]}, index=YEARS)
    assert_frame_equal(cluster.solve(A, b), expected)


def test_rows_in_another_order_are_refused(cluster):
    with pytest.raises(ValueError, match="another order"):
        cluster.solve(A, pd.Series([8, 5], index=SECTORS[::-1]))


@pytest.mark.parametrize(("cell", "message"), [(pd.NA, "NaN at row 2"), ("x", "must hold numbers")])
def test_a_cell_that_is_no_number_is_refused(cluster, cell, message):
    with pytest.raises(ValueError, match=message):
        cluster.inv(pd.DataFrame({"a": [1.0, cell], "b": np.ones(2)}))

"""xarray's DataArray, in and out. It is never imported here: whoever passed one has done that."""

import sys
from typing import Any

import numpy as np

from codedinv.client.forms.axes import Axis
from codedinv.client.labels.matching import match
from codedinv.protocol.arrays import Array, Sparse
from codedinv.protocol.errors import InputError


def is_data_array(given: Any) -> bool:
    xarray = sys.modules.get("xarray")
    return xarray is not None and isinstance(given, xarray.DataArray)


def axes_of(array: Any) -> list[Axis]:
    coordinates, axes = array.coords.to_dataset(), []
    for dimension in array.dims:
        others = [n for n, c in coordinates.coords.items() if c.dims not in ((), (dimension,))]
        axes.append(Axis(array.indexes.get(dimension), dimension, coordinates.drop_vars(others)))
    return axes


def with_rows_along(given: Any, rows: Axis) -> Any:
    """Dimensions are matched by name, whatever their order."""
    is_turned = is_data_array(given) and given.ndim == 2 and given.dims[0] != rows.dimension
    return given.T if is_turned and given.dims[1] == rows.dimension else given


def require_same_sides(out: Any, rows: Axis, columns: Axis) -> None:
    """`out` is filled by position, so its own names must not say otherwise."""
    if not is_data_array(out):
        return
    if rows.dimension != columns.dimension and out.dims == (columns.dimension, rows.dimension):
        raise InputError(
            f"out has the dimensions {out.dims}, and the result has {out.dims[::-1]}; pass out.T"
        )
    for own, side in zip(axes_of(out), (rows, columns), strict=False):
        are_known = own.labels is not None and side.labels is not None
        if are_known and not match(side.labels, own.labels).is_same:
            raise InputError(f"out has other coordinates along {own.dimension!r} than the result")


def dense(values: Array, rows: Axis, columns: Axis) -> Any:
    sides = _sides(rows, columns)[: values.ndim]
    result = sys.modules["xarray"].DataArray(values, dims=[dimension for dimension, _ in sides])
    for _, coordinates in sides:
        result = result.assign_coords(coordinates.coords)
    return result


def entries(values: Sparse, rows: Axis, columns: Axis) -> Any:
    """Along one dimension, with both coordinates, as picking points from the inverse would give."""
    xarray, found = sys.modules["xarray"], values.tocoo()
    result = xarray.DataArray(found.data, dims="entry")
    for (dimension, coordinates), places in zip(_sides(rows, columns), found.coords, strict=True):
        numbers = {} if dimension in coordinates.coords else {dimension: np.arange(values.shape[0])}
        points = {dimension: xarray.DataArray(places, dims="entry")}
        result = result.assign_coords(coordinates.assign_coords(numbers).isel(points).coords)
    return result


def _sides(rows: Axis, columns: Axis) -> list[tuple[Any, Any]]:
    """Each side's dimension and coordinates. Names that the rows have too get the ending _2."""
    (down, first), (across, second) = _side(rows, "dim_0"), _side(columns, "dim_1")
    taken = {down, *first.coords}
    second = second.drop_vars([n for n, c in second.coords.items() if n in taken and not c.dims])
    names = {name: f"{name}_2" for name in taken & {*second.coords, *second.dims}}
    return [(down, first), (f"{across}_2" if across in taken else across, second.rename(names))]


def _side(axis: Axis, unnamed: str) -> tuple[Any, Any]:
    if axis.coordinates is not None:
        return axis.dimension, axis.coordinates
    labels = {} if axis.labels is None else {unnamed: np.fromiter(axis.labels, object)}
    return unnamed, sys.modules["xarray"].Dataset(coords=labels)

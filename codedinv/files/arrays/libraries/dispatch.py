"""Telling whose an array is."""

import sys
from typing import Any

import numpy as np

from codedinv.files.arrays.libraries import hdf5, lazy, memory, netcdf, pytables, zarr_arrays
from codedinv.files.arrays.origin import Origin
from codedinv.files.arrays.packing import Packing
from codedinv.files.arrays.values import joined_type, realised
from codedinv.files.matrix import NUMERIC_KINDS


def origin_of(given: Any) -> Origin | None:
    """None unless it has a known shape, holds numbers and can be sliced."""
    if hdf5.is_cast(given):
        return hdf5.describe_cast(given)
    try:
        sizes_are_known = all(isinstance(size, int | np.integer) for size in given.shape)
        is_numeric = joined_type(np.dtype(given.dtype)).kind in NUMERIC_KINDS
    except (AttributeError, TypeError):
        return None
    if not (sizes_are_known and is_numeric and hasattr(given, "__getitem__")):
        return None
    if isinstance(given, np.ndarray):
        return memory.describe(given)
    if is_a(given, "h5py", "Dataset"):
        return hdf5.describe(given)
    if is_a(given, "zarr", "Array"):
        return zarr_arrays.describe(given)
    if is_a(given, "netCDF4", "Variable"):
        return netcdf.describe(given)
    if is_a(given, "h5netcdf", "Variable"):
        return netcdf.describe_h5netcdf(given)
    if is_a(given, "tables", "Leaf"):
        return pytables.describe(given)
    if is_a(given, "dask.array", "Array"):
        return lazy.describe_dask(given, origin_of)
    if is_a(given, "xarray", "DataArray") or is_a(given, "xarray", "Variable"):
        return lazy.describe_xarray(getattr(given, "variable", given), origin_of)
    packing = Packing(joined_type(np.dtype(given.dtype)))
    return Origin(given, packing, write_loss=lambda: _loss_on_trial(given))


def is_a(given: Any, module: str, kind: str) -> bool:
    return isinstance(given, getattr(sys.modules.get(module), kind, ()))


def _loss_on_trial(array: Any) -> str:
    """Of an unknown kind, only a write can show whether it keeps every digit."""
    corner = (slice(0, 1),) * len(array.shape)
    old = realised(array[corner]).copy()
    trial = np.where(old == np.pi, np.e, np.pi).astype(array.dtype)
    try:
        array[corner] = trial
        getattr(array, "flush", str)()
        is_kept = np.array_equal(realised(array[corner]), trial)
    finally:
        array[corner] = old
    return "" if is_kept else "does not keep what is assigned to it"

"""Dask's and xarray's arrays, which stand in front of those of other libraries."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, TypeAlias

import numpy as np

from codedinv.files.arrays.changes import Watch, watch_file
from codedinv.files.arrays.libraries.hdf5 import shows_transpose
from codedinv.files.arrays.origin import Origin
from codedinv.files.arrays.packing import ATTRIBUTES, FACTORS, MARKERS, Packing
from codedinv.files.arrays.values import joined_type

Describe: TypeAlias = Callable[[Any], Origin | None]

_WRITES_TO_A_COPY = (
    "so an assignment would change only a copy in memory; pass the Zarr array, the HDF5 dataset "
    "or the NetCDF variable itself"
)
_WRAPPERS_MAX = 20


def describe_dask(array: Any, describe: Describe) -> Origin:
    """Dask shows stored numbers as they are, and keeps none of their attributes."""
    stored = list(_sources(array))
    sources = [origin for origin in map(describe, stored) if origin]
    own = Origin(
        array,
        Packing(joined_type(array.dtype)),
        watch=partial(_watch, stored, describe),
        write_loss=lambda: f"is a Dask array, {_WRITES_TO_A_COPY}",
    )
    if len(sources) == 1 and _only_reads(array) and tuple(sources[0].array.shape) == array.shape:
        return replace(sources[0], array=array, watch=own.watch, write_loss=own.write_loss)
    return replace(own, doubt=_doubt(sources))


def describe_xarray(variable: Any, describe: Describe) -> Origin:
    """Its axes have names, so they are never turned."""
    data = getattr(variable, "_data", None)  # `data` would load a file whole
    is_computed = hasattr(data, "__dask_graph__")
    packing, doubt = _xarray_packing(variable)
    if shows_transpose(variable.attrs, str(variable.encoding.get("source", ""))):
        doubt = "is taken as it is, though it is stored by columns, so xarray opens its transpose"
    own = Origin(
        variable,
        packing,
        doubt=doubt,
        watch=partial(_watch, list(_sources(data)) if is_computed else [data], describe),
        write_loss=lambda: f"is lazily loaded by xarray, {_WRITES_TO_A_COPY}",
    )
    if isinstance(data, np.ndarray) and (inner := describe(data)):
        own = replace(own, array=data, write_loss=inner.write_loss)
        return _with_range_in_doubt(own) if packing.is_unpacked else own
    if hasattr(data, "todense"):
        return replace(own, array=data)
    if is_computed:
        has_own = any(name in variable.attrs for name in ATTRIBUTES)
        sources = [origin for origin in map(describe, _sources(data)) if origin]
        return replace(own, array=data, doubt=doubt if doubt or has_own else _doubt(sources))
    return own


def _with_range_in_doubt(origin: Origin) -> Origin:
    """Values that are loaded may have been edited since, which leaves the attributes alone."""
    packing = origin.packing
    if packing.least is packing.most is None:
        return origin
    likely = replace(packing, markers=(), other_range=None)
    is_outside = any(where.any() for _, where in likely.missing(origin.array))
    doubt = "is taken as it is, though it has values outside the valid range of its attributes"
    packing = replace(packing, least=None, most=None, other_range=None)
    return replace(origin, packing=packing, doubt=origin.doubt or doubt * is_outside)


def _xarray_packing(variable: Any) -> tuple[Packing, str]:
    """And any doubt. Decoding moves what it has applied to `encoding`. Arithmetic empties that."""
    attributes, encoding, dtype = dict(variable.attrs), variable.encoding, variable.dtype
    is_as_read = "dtype" in encoding
    if not is_as_read:  # the range was that of other values
        attributes = {n: value for n, value in attributes.items() if not n.startswith("valid_")}
    # xarray has made NaN of the markers, but it knows neither the range nor NetCDF's default.
    is_netcdf = "source" in encoding and "_FillValue" not in encoding
    factors = set(FACTORS)
    if is_as_read and not (factors | {*MARKERS, "_Unsigned"}) & attributes.keys():
        applied = {name: encoding[name] for name in (*factors, "_Unsigned") if name in encoding}
        stored = np.dtype(encoding["dtype"])
        is_in_integers = dtype.kind in "iu" and bool(factors & applied.keys())
        if stored.kind in "iuf" and (dtype.kind == "f" or is_in_integers):
            packing = Packing.of(
                attributes | applied, stored, is_netcdf=is_netcdf, is_unpacked=True
            )
            if is_in_integers and not _always_fits(packing, dtype):
                return Packing(dtype), (
                    f"was unpacked by xarray as {dtype}, the type of its scale_factor, which may "
                    "have cut or overflowed its values; open it with mask_and_scale=False"
                )
            return packing, ""
    packing = Packing.of(attributes, joined_type(dtype), is_netcdf=is_netcdf)
    is_as_stored = is_as_read and encoding["dtype"] == dtype and not factors & encoding.keys()
    if packing.is_scaled and dtype.kind not in "iu" and not is_as_stored:
        return Packing(packing.stored, markers=packing.markers), (
            "is taken as it is, though it has a scale_factor or an add_offset, since its floats "
            "may be unpacked already; unpack it with xarray.decode_cf, or delete those attributes"
        )
    return packing, ""


def _always_fits(packing: Packing, integers: np.dtype[Any]) -> bool:
    """Whether this type holds whatever the stored numbers may stand for."""
    if packing.stored.kind == "f":
        return False
    limits, room = np.iinfo(packing.stored), np.iinfo(integers)
    scale, offset = int(packing.scale or 1), int(packing.offset or 0)
    return all(room.min <= side * scale + offset <= room.max for side in (limits.min, limits.max))


def _layers(array: Any) -> dict[str, Any]:
    return {str(name): layer for name, layer in getattr(array.dask, "layers", {}).items()}


def _only_reads(array: Any) -> bool:
    """Whether it is as `from_array` or `from_zarr` made it, but for its chunks."""
    names = _layers(array)
    steps = [name for name in names if not name.startswith(("original-", "rechunk-"))]
    return len(steps) == 1 and (
        f"original-{steps[0]}" in names or steps[0].startswith(("array-", "from-zarr-"))
    )


def _sources(array: Any) -> Iterator[Any]:
    """The arrays that `from_array` put into a Dask graph, under a key or inline."""
    for name, layer in _layers(array).items():
        if name.startswith("original-"):
            yield from layer.values()
        for argument, index in getattr(layer, "indices", ()):
            if index is None and hasattr(argument, "shape") and not np.isscalar(argument):
                yield argument


def _doubt(sources: Sequence[Origin]) -> str:
    """The user may or may not have allowed for it."""
    for source in sources:
        packing = source.packing
        if source.doubt:
            trait = source.doubt
        elif source.is_by_columns:
            trait = "is stored by columns, so Dask shows its transpose"
        elif packing.is_scaled and not packing.is_unpacked:
            trait = "has a scale_factor or an add_offset, which Dask does not apply"
        elif names := [name for name in MARKERS if any(name in w for w, _ in packing.markers)]:
            trait = f"has a {names[0]}, which Dask takes for a number"
        else:
            continue
        return f"is taken as Dask computes it, though it comes from an array that {trait}"
    return ""


def _watch(sources: Sequence[Any], describe: Describe) -> list[Watch]:
    watches: list[Watch] = []
    for source in sources:
        # xarray wraps the array of a file in layers, of which the last knows where it lies.
        for _ in range(_WRAPPERS_MAX):
            if type(source).__module__.startswith("xarray.") and hasattr(source, "array"):
                source = source.array
        store = getattr(source, "datastore", None)
        if isinstance(path := getattr(store, "_filename", None), str):
            is_written = getattr(store, "_mode", "r") not in ("r", None)
            watches.append(watch_file(path, partial(bool, is_written)))
        elif origin := describe(source.get_array() if hasattr(source, "get_array") else source):
            watches += origin.watch()
    return watches

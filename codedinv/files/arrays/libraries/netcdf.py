"""The variables of netCDF4 and of h5netcdf."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from codedinv.files.arrays.changes import Watch, watch_file
from codedinv.files.arrays.coordinates import described_by, labels_along
from codedinv.files.arrays.libraries import hdf5
from codedinv.files.arrays.origin import Origin
from codedinv.files.arrays.packing import FACTORS, Packing
from codedinv.files.matrix import NUMERIC_KINDS, Labels
from codedinv.protocol.arrays import Array


def describe(variable: Any) -> Origin:
    """netCDF4 unpacks as it reads, unless it was told not to."""

    def labels(shape: tuple[int, int]) -> tuple[Labels, Labels]:
        rows, columns = [*map(_coordinate, variable.get_dims()), None, None][:2]
        return rows, columns

    attributes = _attributes(variable)
    undecoded = Origin(
        _Undecoded(variable),
        _packing(variable),
        hdf5.shows_transpose(attributes, variable.group().filepath()),
        labels=labels,
        watch=partial(_watch, variable.group()),
        write_loss=partial(_loss, variable),
    )
    packing = replace(undecoded.packing, is_unpacked=variable.scale)
    types = [packing.stored, *(np.asarray(attributes[n]).dtype for n in FACTORS if n in attributes)]
    may_overflow = variable.scale and packing.is_scaled and {t.kind for t in types[:2]} <= {*"iu"}
    doubt = "was unpacked by netCDF4 in integers, which may have overflowed" * may_overflow
    return replace(undecoded, array=variable, packing=packing, doubt=doubt, undecoded=undecoded)


class _Undecoded:
    """netCDF4 overflows with an integer scale, and masks cells that are data.

    Its switches for that belong to the user, who may be reading the variable in another thread.
    """

    def __init__(self, variable: Any) -> None:
        self._variable, self.chunking = variable, variable.chunking

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self._variable.shape)

    def __getitem__(self, place: slice | tuple[slice, ...]) -> Array:
        parts = place if isinstance(place, tuple) else (place,)
        spans = [range(side)[part] for part, side in zip(parts, self.shape, strict=True)]
        runs = [(span.start, len(span), 1) for span in spans] or [(0, 1, 1)]  # or it is a scalar
        starts, counts, steps = map(list, zip(*runs, strict=True))
        return np.reshape(self._variable._get(starts, counts, steps), list(map(len, spans)))


def describe_h5netcdf(variable: Any) -> Origin:
    """It shows the numbers of its dataset as they are."""
    dataset = getattr(variable, "_h5ds", None)
    if type(dataset).__module__.startswith("h5py."):
        return replace(hdf5.describe(dataset), array=variable)
    return Origin(variable, Packing.of(variable.attrs, variable.dtype, is_netcdf=True))


def _attributes(variable: Any) -> dict[str, Any]:
    return {name: variable.getncattr(name) for name in variable.ncattrs()}


def _packing(variable: Any) -> Packing:
    dtype = variable.dtype if isinstance(variable.dtype, np.dtype) else object
    return Packing.of(_attributes(variable), dtype, is_netcdf=True)


def _coordinate(dimension: Any) -> Labels:
    found = dimension.group().variables.get(dimension.name)
    if found is None:
        return None
    packing = _packing(found)
    values = _Undecoded(found) if packing.stored.kind in NUMERIC_KINDS else found
    return labels_along(values, len(dimension), _attributes(found), packing)


def _watch(group: Any) -> list[Watch]:
    while group.parent is not None:
        group = group.parent
    group.sync()  # what was written earlier must not reach the disk later

    def is_shared() -> bool:
        """netCDF4 does not say whether the file is open for writing."""
        named = {name for v in group.variables.values() for name in described_by(_attributes(v))}
        return bool(group.groups) or len(group.variables.keys() - named - {*group.dimensions}) > 1

    return [watch_file(group.filepath(), is_shared)]


def _loss(variable: Any) -> str:
    is_rounded = "least_significant_digit" in variable.ncattrs() or variable.quantization()
    return "is set to drop digits" if is_rounded else ""

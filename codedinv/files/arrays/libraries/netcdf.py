"""The variables of netCDF4 and of h5netcdf."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from codedinv.files.arrays.changes import Watch, watch_file
from codedinv.files.arrays.coordinates import described_by, labels_along
from codedinv.files.arrays.libraries import hdf5
from codedinv.files.arrays.origin import Origin
from codedinv.files.arrays.packing import Packing
from codedinv.files.matrix import Labels


def describe(variable: Any) -> Origin:
    def labels(shape: tuple[int, int]) -> tuple[Labels, Labels]:
        rows, columns = [*map(_coordinate, variable.get_dims()), None, None][:2]
        return rows, columns

    return Origin(
        variable,
        _packing(variable),
        labels=labels,
        watch=partial(_watch, variable.group()),
        write_loss=partial(_loss, variable),
    )


def describe_h5netcdf(variable: Any) -> Origin:
    """It shows the numbers of its dataset as they are."""
    dataset = getattr(variable, "_h5ds", None)
    if type(dataset).__module__.startswith("h5py."):
        return replace(hdf5.describe(dataset), array=variable)
    return Origin(variable, Packing.of(variable.attrs, variable.dtype, is_netcdf=True))


def _attributes(variable: Any) -> dict[str, Any]:
    return {name: variable.getncattr(name) for name in variable.ncattrs()}


def _packing(variable: Any) -> Packing:
    """netCDF4 unpacks as it reads, unless it was told not to."""
    dtype = variable.dtype if isinstance(variable.dtype, np.dtype) else object
    return Packing.of(_attributes(variable), dtype, is_netcdf=True, is_unpacked=variable.scale)


def _coordinate(dimension: Any) -> Labels:
    found = dimension.group().variables.get(dimension.name)
    if found is None:
        return None
    return labels_along(found, len(dimension), _attributes(found), _packing(found))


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

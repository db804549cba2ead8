"""The ways from an array in a file to a job, and what the job would send."""

import warnings

import dask.array
import h5netcdf
import h5py
import netCDF4
import numpy as np
import xarray as xr
import zarr

import codedinv
from codedinv.client.request import Request
from codedinv.files.panels.sources import open_matrix
from codedinv.protocol.wire.tiles import regions

FORMATS = ("netcdf", "zarr 2", "zarr 3")


def save(folder, form, array, name="a", **encoding):
    """As xarray saves it, with the variable called a."""
    data, encoding = array.to_dataset(name="a"), {"a": encoding}
    path = folder / f"{name}.{form.replace(' ', '')}"
    if form == "netcdf":
        data.to_netcdf(path, engine="netcdf4", encoding=encoding)
    else:
        data.to_zarr(path, zarr_format=int(form[-1]), encoding=encoding, consolidated=False)
    return path


def _dataset(files, path):
    if path.is_dir():
        return zarr.open_group(path, mode="r")["a"]
    return files.enter_context(h5py.File(path))["a"]


def _by_xarray(**settings):
    def opened(files, path):
        how = {"engine": "zarr", "consolidated": False} if path.is_dir() else {}
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "The specified chunks separate the stored")
            return files.enter_context(xr.open_dataset(path, **how, **settings))["a"]

    return opened


def _by_netcdf4(unpacks, masks):
    def opened(files, path):
        variable = files.enter_context(netCDF4.Dataset(path))["a"]
        variable.set_auto_scale(unpacks)
        variable.set_auto_mask(masks)
        return variable

    return opened


ROUTES = {
    "read_matrix": lambda files, path: codedinv.read_matrix(path),
    "command": lambda files, path: open_matrix(files, str(path)),
    "dataset": _dataset,
    "dask": lambda files, path: dask.array.from_array(_dataset(files, path), chunks=1),
    "xarray": _by_xarray(),
    "xarray undecoded": _by_xarray(decode_cf=False),
    "xarray on dask": _by_xarray(chunks=1),
    "netCDF4": _by_netcdf4(unpacks=True, masks=True),
    "netCDF4 unmasked": _by_netcdf4(unpacks=True, masks=False),
    "netCDF4 raw": _by_netcdf4(unpacks=False, masks=False),
    "netCDF4 on dask": lambda files, path: dask.array.from_array(ROUTES["netCDF4"](files, path)),
    "h5netcdf": lambda files, path: files.enter_context(h5netcdf.File(path))["a"],
}
NETCDF_ROUTES = list(ROUTES)
ZARR_ROUTES = [route for route in ROUTES if "netcdf" not in route.lower()]
EVERY_ROUTE = [
    (form, route)
    for form in FORMATS
    for route in (NETCDF_ROUTES if form == "netcdf" else ZARR_ROUTES)
]


def request(operation, a, b=None, **options):
    return Request(operation, a, b, options, {"workers": 2})


def upload(job, name="matrix", after_first_tile=lambda: None):
    operand = job.tiled[name]
    values = np.zeros(operand.shape, complex if job.spec.is_complex else float)
    for number, region in enumerate(regions(operand.shape, 8, operand.chunks)):
        values[region] = operand.read(region, job.spec.is_complex)
        if number == 0:
            after_first_tile()
    return values


def sent(a):
    return upload(request("pinv", a))

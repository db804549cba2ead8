"""Optional libraries, and how to get one that is missing."""

from importlib import import_module

from codedinv.protocol.errors import InputError

_EXTRAS = {
    "hdf5": ("h5py", "h5py", "MATLAB v7.3 and HDF5 files"),
    "excel": ("openpyxl", "openpyxl defusedxml", "Excel workbooks"),
    "parquet": ("pyarrow", "pyarrow", "Parquet files"),
    "zarr": ("zarr.api.synchronous", "'zarr>=3.1'", "Zarr stores"),  # not in Zarr 2
}


def require_extra(extra: str) -> None:
    module, packages, purpose = _EXTRAS[extra]
    try:
        import_module(module)
    except ImportError as error:
        raise InputError(
            f"{purpose} need {module.partition('.')[0]}: run `pip install {packages}`, or install "
            f"the `{extra}` extra"
        ) from error

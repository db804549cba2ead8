"""One matrix in each of the ways that a large file can store it, written by its own library."""

import h5py
import numpy as np
import zarr


def _npy(order):
    def save(folder, values):
        np.save(folder / "a.npy", np.asarray(values, order=order))
        return folder / "a.npy"

    return save


def _hdf5(**settings):
    def save(folder, values):
        with h5py.File(folder / "a.h5", "w") as file:
            file.create_dataset("group/a", data=values, **settings)
        return folder / "a.h5"

    return save


def _matlab(folder, values):
    stored = values.T
    if np.iscomplexobj(values):
        stored = np.rec.fromarrays([stored.real, stored.imag], names="real,imag")
    with h5py.File(folder / "a.mat", "w", userblock_size=512) as file:
        file["A"] = stored
        file["A"].attrs["MATLAB_class"] = np.bytes_("double")
    return folder / "a.mat"


def _zarr(version):
    def save(folder, values):
        chunks = tuple(max(1, side // 3) for side in values.shape)
        path = folder / "a.zarr"
        zarr.create_array(path, data=values, chunks=chunks, zarr_format=version, overwrite=True)
        return path

    return save


SAVERS = {
    "npy by rows": _npy("C"),
    "npy by columns": _npy("F"),
    "hdf5": _hdf5(),
    "hdf5 in chunks": _hdf5(chunks=True, compression="gzip"),
    "matlab": _matlab,
    "zarr 2": _zarr(2),
    "zarr 3": _zarr(3),
}


def load(path):
    """A result, without codedinv's help."""
    if path.suffix == ".h5":
        with h5py.File(path) as file:
            return file["X"][()]
    return zarr.open_array(path, mode="r")[...] if path.suffix == ".zarr" else np.load(path)

"""As much of pydata's `sparse` and of PyTables as we use, since neither is in the dev extra."""

from contextlib import contextmanager
from types import SimpleNamespace

import h5py
import numpy as np


class COO:
    def __init__(self, values, fill_value=0):
        self._values, self.fill_value = values, fill_value
        self.shape, self.dtype, self.ndim = values.shape, values.dtype, values.ndim
        self.coords, self.data = np.nonzero(values != fill_value), values[values != fill_value]

    @classmethod
    def from_numpy(cls, values, fill_value=0):
        return cls(values, fill_value)

    def asformat(self, name):
        return {"coo": self}[name]

    def todense(self):
        return self._values

    def __getitem__(self, place):
        return COO(self._values[place], self.fill_value)

    def __array__(self, *_, **__):
        raise RuntimeError("Cannot convert a sparse array to dense automatically")

    def __array_namespace__(self):
        """xarray leaves an array that has this as it is."""


class Leaf:
    filters = SimpleNamespace(least_significant_digit=None)

    def __init__(self, dataset):
        self._dataset, self.attrs, file = dataset, dataset.attrs, dataset.file
        self.shape, self.dtype = dataset.shape, dataset.dtype
        self._v_file = SimpleNamespace(
            params={"DRIVER": None},
            filename=file.filename,
            mode=file.mode,
            fileno=file.id.get_vfd_handle,
            get_userblock_size=lambda: file.userblock_size,
        )

    def __getitem__(self, place):
        return self._dataset[place]


@contextmanager
def _open_file(path):
    with h5py.File(path) as file:
        yield SimpleNamespace(root=SimpleNamespace(**{name: Leaf(file[name]) for name in file}))


MODULES = {
    "sparse": SimpleNamespace(SparseArray=COO, COO=COO),
    "tables": SimpleNamespace(Leaf=Leaf, open_file=_open_file),
}

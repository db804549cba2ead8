"""Results for pandas. It is never imported here: whoever passed a DataFrame has done that."""

import sys
from typing import Any

import numpy as np

from codedinv.client.forms.axes import Axis
from codedinv.protocol.arrays import Array, Sparse


def dense(values: Array, rows: Axis, columns: Axis) -> Any:
    pandas = sys.modules["pandas"]
    if values.ndim == 2:
        return pandas.DataFrame(values, _index(rows), _index(columns), copy=False)
    name = None if columns.labels is None else columns.labels[0]
    return pandas.Series(values, _index(rows), name=name)


def entries(values: Sparse, rows: Axis, columns: Axis) -> Any:
    """Sparse columns, with NaN where nothing was asked for: the inverse is not zero there."""
    pandas = sys.modules["pandas"]
    kind = pandas.SparseDtype(values.dtype, np.nan)
    arrays = {}
    for column in range(values.shape[1]):
        stored = slice(*values.indptr[column : column + 2])
        full = np.full(values.shape[0], np.nan, values.dtype)
        full[values.indices[stored]] = values.data[stored]
        arrays[column] = pandas.arrays.SparseArray(full, dtype=kind)
    frame = pandas.DataFrame(arrays, _index(rows), copy=False)
    return frame if columns.labels is None else frame.set_axis(_index(columns), axis="columns")


def _index(axis: Axis) -> Any:
    """Labels of several levels from a file are a list of tuples that also has the levels' names."""
    labels = axis.labels
    if isinstance(labels, list) and hasattr(labels, "names"):
        return sys.modules["pandas"].MultiIndex.from_tuples(labels, names=labels.names)
    return labels

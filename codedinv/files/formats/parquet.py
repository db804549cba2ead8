"""Parquet files: one column of the file for each column of the matrix."""

import json
from typing import Any, BinaryIO

import numpy as np

from codedinv.files.formats.common.extras import require_extra
from codedinv.files.matrix import DenseMatrix, Labels, Matrix
from codedinv.files.options import ReadOptions
from codedinv.files.sizes import check_dense_size
from codedinv.protocol.arrays import Array
from codedinv.protocol.errors import InputError

_INDEX = "__index_level_0__"
_OWN_LABELS = b"codedinv.column_labels"
"""Holds the labels when the columns' names cannot: there were none, or some repeat."""


def read_parquet(stream: BinaryIO, options: ReadOptions) -> Matrix:
    require_extra("parquet")
    import pyarrow.parquet as pq

    file = pq.ParquetFile(stream)
    check_dense_size((file.metadata.num_rows, file.metadata.num_columns))
    table = file.read(use_threads=False)
    index = _index_columns(table, options.labels)
    kept = [i for i in range(table.num_columns) if i not in index]
    values = np.empty((table.num_rows, len(kept)), order="F")
    names = table.column_names
    for column, position in enumerate(kept):
        values[:, column] = _numbers(table.column(position), names[position])
    levels = [map(str, table.column(position).to_pylist()) for position in index]
    rows = [" ".join(parts) for parts in zip(*levels, strict=True)] or _range_labels(table)
    stored = (table.schema.metadata or {}).get(_OWN_LABELS)
    columns = json.loads(stored) if stored else [names[position] for position in kept]
    return Matrix(values, rows, columns if columns and len(columns) == len(kept) else None)


def write_parquet(stream: BinaryIO, matrix: DenseMatrix) -> None:
    import pyarrow as pa
    import pyarrow.parquet as pq

    names, metadata = matrix.column_labels, {}
    if names is None or len({*names, _INDEX}) <= len(names):
        metadata[_OWN_LABELS] = json.dumps(names)
        names = [str(column) for column in range(matrix.values.shape[1])]
    columns = dict(zip(names, map(pa.array, matrix.values.T), strict=True))
    if matrix.row_labels is not None:
        columns[_INDEX] = pa.array(matrix.row_labels, pa.string())
        metadata[b"pandas"] = json.dumps(_pandas_metadata(names))
    pq.write_table(pa.table(columns, metadata=metadata), stream, use_dictionary=False)


def check_parquet_holds(shape: tuple[int, int], is_complex: bool) -> None:
    if is_complex:
        raise InputError("Parquet has no complex numbers; use .npy, .mat or .csv")


def _pandas_metadata(names: list[str]) -> dict[str, Any]:
    """What pandas needs to make the row labels its index."""
    numbers = {"pandas_type": "float64", "numpy_type": "float64", "metadata": None}
    text = {"pandas_type": "unicode", "numpy_type": "object", "metadata": None}
    columns = [{"name": name, "field_name": name, **numbers} for name in names]
    index = {"name": None, "field_name": _INDEX, **text}
    return {"index_columns": [_INDEX], "column_indexes": [], "columns": [*columns, index]}


def _pandas_index(table: Any) -> list[Any]:
    return list((table.schema.pandas_metadata or {}).get("index_columns", []))


def _index_columns(table: Any, labels: str) -> list[int]:
    names = table.column_names
    declared = [names.index(name) for name in _pandas_index(table) if name in names]
    if declared or not names or labels in ("none", "columns"):
        return declared
    return [0] if labels != "auto" or not _is_numeric(table.column(0).type) else []


def _range_labels(table: Any) -> Labels:
    """pandas stores evenly spaced labels as their range. 0, 1, 2 and so on are no labels."""
    for index in _pandas_index(table):
        if isinstance(index, dict) and (index["start"], index["step"]) != (0, 1):
            labels = range(index["start"], index["stop"], index["step"])
            return list(map(str, labels)) if len(labels) == table.num_rows else None
    return None


def _is_numeric(arrow_type: Any) -> bool:
    from pyarrow import types

    kinds = (types.is_floating, types.is_integer, types.is_boolean, types.is_decimal)
    return any(is_kind(arrow_type) for is_kind in kinds)


def _numbers(column: Any, name: str) -> Array:
    if not _is_numeric(column.type):
        raise InputError(f"column {name!r} holds values of type {column.type}, not numbers")
    if column.null_count:
        row = int(np.argmax(column.is_null().to_numpy())) + 1
        raise InputError(f"row {row}, column {name!r}: the cell is empty")
    return np.asarray(column.to_numpy(), dtype=np.float64)

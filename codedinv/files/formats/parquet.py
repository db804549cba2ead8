"""Parquet files: one column of the file for each column of the matrix."""

import json
from ast import literal_eval
from contextlib import suppress
from typing import Any, BinaryIO

import numpy as np

from codedinv.files.formats.common.extras import require_extra
from codedinv.files.matrix import DenseMatrix, Labels, Levels, Matrix, as_labels, coarsest
from codedinv.files.options import ReadOptions
from codedinv.files.sizes import check_dense_size
from codedinv.protocol.arrays import Array
from codedinv.protocol.errors import InputError

_INDEX = "__index_level_{}__"
_OWN_LABELS = b"codedinv.column_labels"
"""Holds the labels when the columns' names cannot: there were none, or some repeat."""
_OWN_LEVELS = b"codedinv.column_levels"


def read_parquet(stream: BinaryIO, options: ReadOptions) -> Matrix:
    require_extra("parquet")
    import pyarrow.parquet as pq

    file = pq.ParquetFile(stream)
    schema = file.schema_arrow
    index = _index_columns(schema, options.labels)
    kept = [i for i in range(len(schema)) if i not in index]
    options.announce((file.metadata.num_rows, len(kept)))
    check_dense_size((file.metadata.num_rows, file.metadata.num_columns))
    table = file.read(use_threads=False)
    values = np.empty((table.num_rows, len(kept)), order="F")
    names = table.column_names
    for column, position in enumerate(kept):
        values[:, column] = _numbers(table.column(position), names[position])
    rows = _row_labels(table, index)
    columns = _column_labels(table, [names[position] for position in kept])
    columns = columns if columns and len(columns) == len(kept) else None
    return Matrix(values, rows, columns, precision=_precision(table.schema.types, kept))


def write_parquet(stream: BinaryIO, matrix: DenseMatrix) -> None:
    import pyarrow as pa
    import pyarrow.parquet as pq

    labels, rows, metadata = matrix.column_labels, matrix.row_labels, {}
    levels = (
        list(zip(*rows, strict=True)) if isinstance(rows, Levels) else [rows] * (rows is not None)
    )
    index = {
        _INDEX.format(depth): pa.array(level, pa.string()) for depth, level in enumerate(levels)
    }
    names = [str(label) for label in labels or ()]  # pandas spells several levels as a tuple
    column_levels = labels.names if isinstance(labels, Levels) else []
    if labels is None or len({*names, *index}) < len(names) + len(index):
        metadata[_OWN_LABELS] = json.dumps(labels)
        metadata[_OWN_LEVELS] = json.dumps(column_levels)
        names, column_levels = [str(column) for column in range(matrix.values.shape[1])], []
    columns = dict(zip(names, map(pa.array, matrix.values.T), strict=True))
    if index or column_levels:
        row_levels = rows.names if isinstance(rows, Levels) else [None] * len(index)
        index_names = dict(zip(index, row_levels, strict=True))
        metadata[b"pandas"] = json.dumps(_pandas_metadata(names, index_names, column_levels))
    pq.write_table(pa.table(columns | index, metadata=metadata), stream, use_dictionary=False)


def check_parquet_holds(shape: tuple[int, int], is_complex: bool) -> None:
    if is_complex:
        raise InputError("Parquet has no complex numbers; use .npy, .mat or .csv")


def _pandas_metadata(
    names: list[str], index: dict[str, str | None], column_levels: list[str | None]
) -> dict[str, Any]:
    """What pandas needs to make the labels its index and its columns."""
    numbers = {"pandas_type": "float64", "numpy_type": "float64", "metadata": None}
    text = {"pandas_type": "unicode", "numpy_type": "object", "metadata": None}
    columns = [{"name": name, "field_name": name, **numbers} for name in names]
    columns += [{"name": name, "field_name": field, **text} for field, name in index.items()]
    levels = [{"name": name, "field_name": name, **text} for name in column_levels]
    return {"index_columns": list(index), "column_indexes": levels, "columns": columns}


def _row_labels(table: Any, index: list[int]) -> Labels:
    if not index:
        return _range_labels(table)
    described = (table.schema.pandas_metadata or {}).get("columns", [])
    names = {column.get("field_name"): column["name"] for column in described}
    fields = [table.column_names[position] for position in index]
    levels = (table.column(position).to_pylist() for position in index)
    return as_labels(zip(*levels, strict=True), [names.get(name, name) for name in fields]) or None


def _column_labels(table: Any, names: list[str]) -> Labels:
    metadata = table.schema.metadata or {}
    if _OWN_LABELS in metadata:
        levels = json.loads(metadata.get(_OWN_LEVELS, "[]"))
        return as_labels(json.loads(metadata[_OWN_LABELS]) or (), levels)
    described = (table.schema.pandas_metadata or {}).get("column_indexes", [])
    if len(described) > 1:
        with suppress(ValueError, SyntaxError):
            return as_labels(map(literal_eval, names), [level["name"] for level in described])
    return names


def _pandas_index(schema: Any) -> list[Any]:
    return list((schema.pandas_metadata or {}).get("index_columns", []))


def _index_columns(schema: Any, labels: str) -> list[int]:
    names = schema.names
    declared = [names.index(name) for name in _pandas_index(schema) if name in names]
    if declared or not names or labels in ("none", "columns"):
        return declared
    return [0] if labels != "auto" or not _is_numeric(schema.types[0]) else []


def _range_labels(table: Any) -> Labels:
    """pandas stores evenly spaced labels as their range. 0, 1, 2 and so on are no labels."""
    for index in _pandas_index(table.schema):
        if isinstance(index, dict) and (index["start"], index["step"]) != (0, 1):
            labels = range(index["start"], index["stop"], index["step"])
            return list(map(str, labels)) if len(labels) == table.num_rows else None
    return None


def _is_numeric(arrow_type: Any) -> bool:
    from pyarrow import types

    kinds = (types.is_floating, types.is_integer, types.is_boolean, types.is_decimal)
    return any(is_kind(arrow_type) for is_kind in kinds)


def _precision(arrow_types: list[Any], kept: list[int]) -> np.dtype[Any] | None:
    from pyarrow import types

    floats = filter(types.is_floating, {arrow_types[position] for position in kept})
    return coarsest(np.dtype(f"f{kind.bit_width // 8}") for kind in floats)


def _numbers(column: Any, name: str) -> Array:
    if not _is_numeric(column.type):
        raise InputError(f"column {name!r} holds values of type {column.type}, not numbers")
    if column.null_count:
        row = int(np.argmax(column.is_null().to_numpy())) + 1
        raise InputError(f"row {row}, column {name!r}: the cell is empty")
    return np.asarray(column.to_numpy(), dtype=np.float64)

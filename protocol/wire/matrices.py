"""Matrices and JSON as the named arrays of a message."""

import json
from typing import Any

import numpy as np
from scipy.sparse import csc_array

from codedinv.protocol.arrays import Array, Operator
from codedinv.protocol.errors import InputError


def value_dtype(is_complex: bool) -> str:
    return "<c16" if is_complex else "<f8"


def to_arrays(matrix: Operator) -> dict[str, Array]:
    if not isinstance(matrix, csc_array):
        return {"values": matrix}
    return {
        "values": matrix.data,
        "indices": matrix.indices.astype(np.int32, copy=False),
        "indptr": matrix.indptr.astype(np.int32, copy=False),
    }


def from_arrays(arrays: dict[str, Array], shape: tuple[int, int]) -> Operator:
    if "indptr" not in arrays:
        return arrays["values"].reshape(shape)
    try:
        matrix = csc_array((arrays["values"], arrays["indices"], arrays["indptr"]), shape=shape)
        # Compiled code trusts the indices, so one out of range would corrupt memory.
        matrix.check_format(full_check=True)
        if (np.diff(matrix.indptr) < 0).any():
            raise ValueError("column pointers decrease")
    except ValueError as error:
        raise InputError(f"malformed sparse matrix: {error}") from error
    return matrix


def json_to_array(value: object) -> Array:
    """Reports and the status outgrow a header, so they travel as bytes under flow control."""
    return np.frombuffer(json.dumps(value).encode(), dtype=np.uint8)


def json_from_array(array: Array) -> Any:
    return json.loads(array.tobytes())

"""BLAS on part of a matrix, in place.

SciPy's wrappers copy any block that is not contiguous, and hold the GIL. Its `cython_blas` module
exports the routines themselves, which take a leading dimension.
"""

import ctypes
from functools import cache
from typing import Any

import numpy as np
from scipy.linalg import cython_blas

from codedinv.protocol.arrays import Array

_capsule_name = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(
    ("PyCapsule_GetName", ctypes.pythonapi)
)
_capsule_pointer = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
    ("PyCapsule_GetPointer", ctypes.pythonapi)
)


def subtract_product(target: Array, left: Array, right: Array) -> None:
    """target -= left @ right"""
    if not (target.size and left.size):
        return
    if left.shape != (len(target), len(right)) or right.shape[1] != target.shape[1]:
        raise ValueError(f"cannot take {left.shape} times {right.shape} from {target.shape}")
    if target.shape[1] == 1:  # the matrix routine would first repack all of `left`
        target -= left @ right
        return
    if not _by_columns(target):
        target, left, right = target.T, right.T, left.T
    _call(
        "gemm",
        target,
        *(b"N" if _by_columns(factor) else b"T" for factor in (left, right)),
        *target.shape,
        len(right),
        -1.0,
        left,
        right,
        1.0,
    )


def solve_triangular(triangle: Array, block: Array, *, lower: bool, unit: bool) -> None:
    """block = inverse(triangle) @ block. With `unit`, the diagonal is taken to be ones."""
    if not block.size:
        return
    if triangle.shape != (len(block), len(block)):
        raise ValueError(f"cannot solve {triangle.shape} with {block.shape}")
    from_left, as_stored = _by_columns(block), _by_columns(triangle)
    target = block if from_left else block.T
    _call(
        "trsm",
        target,
        b"L" if from_left else b"R",
        b"L" if lower == as_stored else b"U",
        b"N" if from_left == as_stored else b"T",
        b"U" if unit else b"N",
        *target.shape,
        1.0,
        triangle,
    )


def _by_columns(matrix: Array) -> bool:
    """Whether BLAS can read the matrix as it is. If not, it must be able to read its transpose."""
    return _leading_dimension(matrix) > 0


def _leading_dimension(matrix: Array) -> int:
    """0 unless each column is contiguous. A stride along a side of one entry means nothing."""
    (rows, columns), (down, across), item = matrix.shape, matrix.strides, matrix.itemsize
    if rows > 1 and down != item:
        return 0
    if columns == 1:
        return int(rows)
    return int(across // item) if across >= rows * item and across % item == 0 else 0


def _call(name: str, target: Array, *arguments: bytes | int | float | Array) -> None:
    """Everything goes by address, and a matrix is followed by its leading dimension."""
    if target.dtype not in (np.float64, np.complex128) or not target.flags.writeable:
        raise ValueError("the target must be a writeable array of doubles")
    passed: list[Any] = []
    for argument in (*arguments, target):
        if isinstance(argument, np.ndarray):
            leading = _leading_dimension(argument) or _leading_dimension(argument.T)
            if argument.dtype != target.dtype or not leading:
                raise ValueError("BLAS cannot read this array in place")
            passed += [ctypes.c_void_p(argument.ctypes.data), ctypes.byref(ctypes.c_int(leading))]
        elif isinstance(argument, float):
            passed.append((ctypes.c_double * 2)(argument, 0.0))
        else:
            passed.append(
                argument if isinstance(argument, bytes) else ctypes.byref(ctypes.c_int(argument))
            )
    _routine(("z" if np.iscomplexobj(target) else "d") + name)(*passed)


@cache
def _routine(name: str) -> Any:
    capsule = vars(cython_blas)["__pyx_capi__"][name]
    signature = _capsule_name(capsule)
    if b", int *," not in signature:
        raise RuntimeError("the split scheme needs a SciPy whose cython_blas takes 32-bit integers")
    return ctypes.CFUNCTYPE(None)(_capsule_pointer(capsule, signature))

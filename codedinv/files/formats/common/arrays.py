"""A file's dense array, through the same door as those that users open themselves."""

from collections.abc import Callable

from codedinv.files.arrays.origin import Origin
from codedinv.files.arrays.stored import StoredArray
from codedinv.files.matrix import DoubtedMatrix, Matrix, as_double
from codedinv.files.options import ReadOptions
from codedinv.files.sizes import check_dense_size, format_shape
from codedinv.protocol.errors import InputError


def stored_array(origin: Origin, options: ReadOptions, warn: Callable[[str], None]) -> StoredArray:
    if len(origin.shape) > 2:
        raise InputError(f"it holds a {format_shape(origin.shape)} array, not a matrix")
    options.announce(origin.shape)
    return StoredArray(origin, "it", warn, missing_is_zero=options.blanks == "zero")


def read_whole(origin: Origin, options: ReadOptions) -> Matrix:
    doubts: list[str] = []
    stored = stored_array(origin, options, doubts.append)
    for shape in (stored.shape, stored.chunks):
        check_dense_size(shape, stored.dtype.itemsize)
    matrix = Matrix(as_double(stored.load()), *stored.labels(), precision=stored.precision)
    return DoubtedMatrix.of(matrix, list(map(UserWarning, doubts)))

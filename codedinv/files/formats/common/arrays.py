"""A file's dense array, through the same door as those that users open themselves."""

from codedinv.files.arrays.origin import Origin
from codedinv.files.arrays.stored import StoredArray
from codedinv.files.matrix import Matrix, as_double
from codedinv.files.options import ReadOptions
from codedinv.files.sizes import check_dense_size, format_shape
from codedinv.protocol.errors import InputError


def stored_array(origin: Origin, options: ReadOptions) -> StoredArray:
    if len(origin.shape) > 2:
        raise InputError(f"it holds a {format_shape(origin.shape)} array, not a matrix")
    return StoredArray(origin, "it", missing_is_zero=options.blanks == "zero")


def read_whole(origin: Origin, options: ReadOptions) -> Matrix:
    stored = stored_array(origin, options)
    for shape in (stored.shape, stored.chunks):
        check_dense_size(shape, stored.dtype.itemsize)
    return Matrix(as_double(stored.load()), *stored.labels(), precision=stored.precision)

"""What the numbers in a list of wanted places mean, which only the matrix can say."""

from dataclasses import replace

import numpy as np
from scipy.sparse import coo_array, csc_array, issparse

from codedinv.files.matrix import Labels, Matrix


def matched(a: Matrix, pattern: Matrix) -> tuple[Matrix, Matrix]:
    """Both, such that the list and the result number rows as the matrix's own file does."""
    if a.numbered_from == 0:
        rows, columns = (list(map(str, range(size))) for size in a.values.shape)
        a = replace(a, row_labels=rows, column_labels=columns)
    is_numbered = _are_numbers(pattern.row_labels) and _are_numbers(pattern.column_labels)
    if not issparse(pattern.values) or (pattern.numbered_from is None and not is_numbered):
        return a, pattern  # it is no list of numbers, so the library's rule is enough
    if _are_numbers(a.row_labels) and _are_numbers(a.column_labels):
        return a, _with_numbers_as_labels(pattern)
    return a, pattern if a.row_labels or a.column_labels else _at_full_size(pattern, a)


def _are_numbers(labels: Labels) -> bool:
    return all(isinstance(label, str) and label.isdecimal() for label in labels or [""])


def _with_numbers_as_labels(pattern: Matrix) -> Matrix:
    if pattern.numbered_from is None:
        return pattern
    sides = (np.unique(side, return_inverse=True) for side in coo_array(pattern.values).coords)
    (rows, down), (columns, across) = sides
    labels = (list(map(str, used + pattern.numbered_from)) for used in (rows, columns))
    return Matrix(csc_array((np.ones(len(down)), (down, across))), *labels)


def _at_full_size(pattern: Matrix, a: Matrix) -> Matrix:
    """A list of numbered places does not say how large the matrix is."""
    entries, places = coo_array(pattern.values), []
    sides = zip(entries.coords, (pattern.row_labels, pattern.column_labels), strict=True)
    for indices, labels in sides:
        # Numbers that start above 1 have been read as labels.
        if labels and entries.shape != a.values.shape:
            places.append([int(str(labels[index])) - 1 for index in indices])
        else:
            places.append(indices.tolist())
    if not all(0 <= place < min(a.values.shape) for side in places for place in side):
        return pattern
    return Matrix(csc_array(([1.0] * entries.nnz, tuple(places)), shape=a.values.shape))

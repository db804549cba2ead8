"""One triangle of a symmetric matrix, as correlations and distances are printed."""

import numpy as np

from codedinv.files.formats.common.symmetry import mirrored
from codedinv.files.matrix import Labels, Levels, Matrix
from codedinv.files.options import ReadOptions
from codedinv.files.tables.advice import Question, Remedy, advised
from codedinv.files.tables.labels.taking import Labelled
from codedinv.files.tables.numbers.values import parse_values, with_zeros
from codedinv.protocol.arrays import Array
from codedinv.protocol.errors import InputError


def read_triangle(
    table: Labelled, options: ReadOptions, cautions: list[str]
) -> tuple[Matrix, bool]:
    """The matrix, and whether its other half was left empty rather than written out."""
    body, is_given = with_zeros(table.body, may_end_early=True)
    values = parse_values(body, options.decimal)
    whole_shape = values.shape
    if options.blanks != "zero" or values.shape[0] != values.shape[1]:
        used = np.ix_(_used_rows(is_given), _used_rows(is_given.T))
        values, is_given = values[used], is_given[used]
    lower, is_upper = _as_lower(values, is_given, table, options)
    size = len(lower)
    labels = _all_labels(table.row_labels, table.column_labels, is_upper)
    if size + 1 in (*whole_shape, len(labels or ())) or options.fill_diagonal is not None:
        is_labelled_whole = table.row_labels and table.column_labels and len(labels or ()) == size
        lower = _with_diagonal(lower, options, has_its_own=bool(is_labelled_whole))
    elif not (table.row_labels and table.column_labels) and not _is_diagonal_plausible(lower):
        remedy = Remedy("or another value if the file leaves it out", fill_diagonal=0)
        cautions.append(advised("the triangle's long edge was read as the diagonal", [remedy]))
    if labels and len(labels) != len(lower):
        cautions.append(f"its {len(labels)} labels were left out, as it has {len(lower)} rows")
        labels = None
    values = lower.T if is_upper else lower
    if options.symmetry != "general":
        values = values + mirrored((values - np.diag(values.diagonal())).T, options.symmetry)
    return Matrix(np.ascontiguousarray(values), labels, labels), not is_given.all()


def _used_rows(is_given: Array) -> Array:
    """Without a diagonal, the first or the last row is empty, and so is a column."""
    keep = np.ones(len(is_given), bool)
    if len(keep) > 1 and not (is_given[0].any() and is_given[-1].any()):
        keep[-1 if is_given[0].any() else 0] = False
    return keep


def _as_lower(
    values: Array, is_given: Array, table: Labelled, options: ReadOptions
) -> tuple[Array, bool]:
    """The triangle as a lower one, and whether it was the upper."""
    size = len(values)
    if values.shape == (size, size):
        below = np.tri(size, dtype=bool)
        if size > 1 and np.array_equal(is_given, below[::-1]):  # upper rows, pushed to the left
            return np.array([np.roll(row, index) for index, row in enumerate(values)]).T, True
        for is_upper, (half, given) in enumerate([(values, is_given), (values.T, is_given.T)]):
            is_full = options.blanks == "zero" or given[below].all()
            if is_full and not half[~below].any():
                return half, bool(is_upper)
        if is_given.all() and np.array_equal(values, values.T):
            return np.tril(values), False
    raise InputError(
        f"the cells in {table.body.span} are not a triangle: each row should hold one number "
        "more than the row above, or each one fewer"
    )


def _all_labels(rows: Labels, columns: Labels, is_upper: bool) -> Labels:
    """Without a diagonal, each side may lack the label of the row or column that is empty."""
    if not rows or not columns:
        return rows or columns
    early, late = (rows, columns) if is_upper else (columns, rows)
    if len(early) == len(late) and early != late and early[1:] == late[:-1]:
        labels = [*early, late[-1]]
        return Levels(labels, rows.names) if isinstance(rows, Levels) else labels  # type: ignore[arg-type,return-value]
    return rows if len(rows) >= len(columns) else columns


def _with_diagonal(strict: Array, options: ReadOptions, *, has_its_own: bool) -> Array:
    if has_its_own:
        raise InputError("its labels show that it has a diagonal, so leave out --fill-diagonal")
    if options.fill_diagonal is None:
        cases = {"for correlations": 1, "for distances": 0}
        remedies = [Remedy(case, fill_diagonal=value) for case, value in cases.items()]
        raise Question("the triangle has no diagonal", remedies)
    lower = np.zeros((len(strict) + 1,) * 2, strict.dtype)
    lower[1:, :-1] = strict
    np.fill_diagonal(lower, options.fill_diagonal)
    return lower


def _is_diagonal_plausible(lower: Array) -> bool:
    """It is constant, or bounds the other entries as variances do."""
    diagonal = lower.diagonal()
    roots = np.sqrt(abs(diagonal))
    is_bound = (diagonal.real > 0).all() and (abs(lower) <= np.outer(roots, roots) * 1.001).all()
    return bool(is_bound or (diagonal == diagonal[0]).all())

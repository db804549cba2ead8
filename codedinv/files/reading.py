"""The one way in for every matrix file."""

import os
import warnings
from dataclasses import fields
from pathlib import Path

from codedinv.files.detection import detect_format
from codedinv.files.failures import explained
from codedinv.files.formats import gcta, zarr_store
from codedinv.files.formats.excel.reading import read_excel
from codedinv.files.matrix import DoubtedMatrix, Matrix
from codedinv.files.options import ReadOptions, checked_options
from codedinv.files.streams.source import open_source
from codedinv.files.tables.reading import read_table
from codedinv.protocol.errors import InputError


def read_matrix(
    path: str | os.PathLike[str],
    var: str | None = None,
    *,
    labels: str = "auto",
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    layout: str = "auto",
    range: str | None = None,
    levels: int | tuple[int, int] | str | None = None,
    blanks: str = "error",
    symmetry: str = "auto",
    fill_diagonal: float | None = None,
    value_columns: int | tuple[int, int] | str | None = None,
) -> Matrix:
    """Read the matrix in a file, or in standard input if `path` is "-".

    The format is recognised by content. The options settle what a file leaves open. A format
    that has no use for one ignores it, except that only tables take a `range` or a `layout`.

    var: the variable or sheet to read, where there are several.
    labels: which labels a table has: "auto", "none", "rows", "columns" or "both".
    delimiter: what separates cells: "comma", "semicolon", "tab", "space" or one symbol.
    decimal: the decimal mark, "point" or "comma".
    encoding: the encoding of text that has no byte-order mark.
    layout: "table", "triplets" (a row, a column and a value on each line) or "triangle".
    range: the cells to read, such as "B3:F7".
    levels: how many columns and rows of labels there are, such as (2, 1), or one number for both.
    blanks: "zero" reads dashes, empty cells and values marked as missing as zero.
    symmetry: how triplets or a triangle give the other half: "symmetric", "skew-symmetric",
        "hermitian", or "general" if it is not mirrored.
    fill_diagonal: the value for the diagonal of a triangle that has none.
    value_columns: in triplets with more columns, the number of the one that holds the value, or
        those of its real and its imaginary part, such as (3, 4).

    Raises `InputError`, a `ValueError`, that names the file and the cause. A reading that is
    likely but not certain comes with a `UserWarning`.
    """
    options = checked_options(
        os.fspath(path),
        var=var,
        labels=labels,
        delimiter=delimiter,
        decimal=decimal,
        encoding=encoding,
        layout=layout,
        range=range,
        levels=levels,
        blanks=blanks,
        symmetry=symmetry,
        fill_diagonal=fill_diagonal,
        value_columns=value_columns,
    )
    return read_with(options)


def read_with(options: ReadOptions) -> Matrix:
    """Warnings are raised at the line that called its caller."""
    title = "standard input" if options.path == "-" else options.path
    matrix = _read(options)
    for warning in matrix.warnings if isinstance(matrix, DoubtedMatrix) else ():
        warnings.warn(f"{title}: {warning}", type(warning), stacklevel=3)
    return Matrix(**{field.name: getattr(matrix, field.name) for field in fields(Matrix)})


def _check_needs_no_cells(options: ReadOptions, format_name: str) -> None:
    """To ignore these would give another matrix than the one that was asked for."""
    if options.range or options.layout in ("triplets", "triangle"):
        flag = "--range" if options.range else f"--layout {options.layout}"
        raise InputError(f"{flag} is for text tables and sheets, and this is {format_name}")


def _read(options: ReadOptions) -> Matrix:
    format_name = "a compressed file"
    # Bare floats can start with any bytes, a compressed file's signature among them.
    is_raw = (name := gcta.NAME.search(options.path)) is not None and not name["compression"]
    try:
        if options.path != "-" and zarr_store.is_store(Path(options.path)):
            format_name = zarr_store.NAME
            _check_needs_no_cells(options, format_name)
            return zarr_store.read_zarr(options)
        with open_source(options.path, is_raw) as stream:
            format_name, read = detect_format(stream, options)
            if read not in (read_table, read_excel):
                _check_needs_no_cells(options, format_name)
            return read(stream, options)
    except Exception as error:  # libraries answer damaged files with errors of every type
        cause = error.__cause__ if isinstance(error, InputError) else error
        raise explained(error, options.path, format_name) from cause

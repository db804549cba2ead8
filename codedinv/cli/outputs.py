"""Where a job's result and report go, checked before any work is done."""

import os
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from codedinv.files import Matrix, check_output, write_matrix
from codedinv.files.entries import check_takes_entries, write_entries
from codedinv.files.panels.targets import FileTarget, takes_panels
from codedinv.files.sizes import check_fits, dense_bytes, format_shape, is_large
from codedinv.files.streams.atomic import is_stream
from codedinv.protocol.errors import InputError
from codedinv.protocol.operations import JobKind, Operation
from codedinv.report import Report
from codedinv.reporting.saving import check_report_path, save_report


class Outputs:
    def __init__(
        self, result: str | None, report: str | None, inputs: Sequence[str], title: str
    ) -> None:
        self.result, self._report, self._title = "-" if result is None else result, report, title
        if report is not None:
            for other in (self.result, *(path for path in inputs if path != "-")):
                if _same_file(report, other):
                    role = "the result's file" if other == self.result else "an input"
                    raise InputError(f"{report} is {role}; give --report a name of its own")
            check_report_path(report)
        check_output(self.result)

    @property
    def is_file(self) -> bool:
        return self.result != "-" and not is_stream(self.result)

    def target(self, operation: Operation, a: Matrix, b: Matrix | None) -> FileTarget | None:
        """Where a large result goes a panel at a time. Any other is held in memory."""
        height, width = a.values.shape
        if operation == "inv_entries":
            check_takes_entries(self.result)
        if operation not in ("inv", "pinv", "solve"):
            return None
        if operation == "inv" and height != width:
            return None  # the request will say what is wrong
        shape = width, b.values.shape[1] if b else height
        is_complex = any(np.dtype(given.values.dtype).kind == "c" for given in (a, b) if given)
        if takes_panels(self.result) and is_large(shape, is_complex):
            # As in memory, where a wide matrix's pseudoinverse is a tall one's, transposed.
            order: Any = "C" if operation == "pinv" and height < width else "F"
            return FileTarget(self.result, shape, is_complex, order)
        check_fits(
            dense_bytes(shape, is_complex),
            f"the {format_shape(shape)} result",
            advice="with -o, send it to a .npy, .h5 or .zarr file, which is written a panel at a "
            "time, or solve for the columns you need",
        )
        return None

    def write_result(self, operation: JobKind, values: Any, labels: tuple[Any, Any]) -> None:
        if operation == "inv_entries":
            write_entries(self.result, Matrix(values, *labels))
        elif operation == "slogdet":
            try:
                write_matrix(self.result, [values], None, values._fields)
            except InputError as error:  # a sheet cannot hold the -inf of a singular matrix
                found = f"sign {values.sign}, logabsdet {values.logabsdet}"
                raise InputError(f"{error}; the result is {found}") from error
        elif operation == "inv_diagonal" and labels[0]:
            write_matrix(self.result, values, labels[0], ["diagonal"])
        else:
            write_matrix(self.result, values, *labels)

    def write_report(self, report: Report) -> None:
        try:
            self._save(report)
        except InputError as error:
            raise InputError(f"the result is written, but not the report: {error}") from error

    def write_report_of_failure(self, report: Report) -> None:
        """The failure matters more than trouble with its report."""
        try:
            self._save(report)
        except InputError as error:
            warnings.warn(str(error), stacklevel=2)

    def _save(self, report: Report) -> None:
        if self._report is not None:
            save_report(self._report, report, self._title)


def _same_file(path: str, other: str) -> bool:
    """`other` may be "-", for the file that the shell has opened as standard output."""
    try:
        found = os.fstat(sys.stdout.fileno()) if other == "-" else Path(other).stat()
        return os.path.samestat(Path(path).stat(), found)
    except (OSError, ValueError):
        return os.path.realpath(path) == os.path.realpath(other)

"""Where a job's result and report go, checked before any work is done."""

import os
import sys
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from codedinv.files import check_output, write_matrix
from codedinv.files.streams.atomic import is_stream
from codedinv.protocol.arrays import Array
from codedinv.protocol.errors import InputError
from codedinv.report import Report
from codedinv.reporting.saving import check_report_path, save_report


class Outputs:
    def __init__(self, result: str | None, report: str | None, inputs: Sequence[str]) -> None:
        self.result, self._report = "-" if result is None else result, report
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

    def write(self, values: Array, labels: tuple[Any, Any], report: Report, title: str) -> None:
        """Neither is lost because the other cannot be written."""
        try:
            write_matrix(self.result, values, *labels)
        except (InputError, BrokenPipeError):
            with suppress(InputError):
                self._write_report(report, title)
            raise
        try:
            self._write_report(report, title)
        except InputError as error:
            raise InputError(f"the result is written, but not the report: {error}") from error

    def _write_report(self, report: Report, title: str) -> None:
        if self._report is not None:
            save_report(self._report, report, title)


def _same_file(path: str, other: str) -> bool:
    """`other` may be "-", for the file that the shell has opened as standard output."""
    try:
        found = os.fstat(sys.stdout.fileno()) if other == "-" else Path(other).stat()
        return os.path.samestat(Path(path).stat(), found)
    except (OSError, ValueError):
        return os.path.realpath(path) == os.path.realpath(other)

"""A report as a file: JSON or a page, by its extension."""

import json
from pathlib import Path

from codedinv.files.streams.atomic import atomic_write, check_writable
from codedinv.protocol.errors import InputError
from codedinv.report import Report

# Left out for a failed job, where the defaults would pass for a perfect result.
_ACCURACY = (
    "residual",
    "check_ratio",
    "rcond",
    "digits",
    "amplification",
    "backward_error",
    "misfit",
)


def check_report_path(path: str) -> None:
    """Raise `InputError` now if `save_report` could not write there."""
    if Path(path).suffix.lower() not in (".json", ".html", ".htm"):
        raise InputError(f"cannot write the report {path!r}: its name must end in .html or .json")
    check_writable(path)


def save_report(path: str, report: Report, title: str) -> None:
    if Path(path).suffix.lower() == ".json":
        unmeasured = _ACCURACY if report.error else ()
        fields = {name: value for name, value in report.to_dict().items() if name not in unmeasured}
        content = json.dumps(fields, indent=2) + "\n"
    else:
        from codedinv.reporting.html.page import JobView, render_page

        content = render_page(title, [JobView("", report)])
    with atomic_write(path) as file:
        file.write(content.encode())

"""The few lines that end a job."""

from codedinv.protocol.logs import printable
from codedinv.report import Report


def summary(report: Report) -> str:
    rows, columns = report.shape
    lines = [
        f"{report.operation} of {rows} x {columns} in {report.seconds:.2f} s",
        f"residual {report.residual:.2g}, rcond {report.rcond:.2g}",
    ]
    for label in ("used", "late", "lost", "rejected"):
        if names := getattr(report, label):
            lines.append(f"{label}: {printable(', '.join(names))}")
    return "\n".join(lines)

"""The tables of a report page: the checks, the job's settings and what went wrong."""

from collections import Counter
from collections.abc import Sequence

from codedinv.protocol.limits import format_bytes
from codedinv.report import Report
from codedinv.reporting import phrases
from codedinv.reporting.html.markup import Markup, table
from codedinv.reporting.html.views import FaultMark

_DIGITS_OF = {
    "inv_diagonal": "of each entry",
    "inv_entries": "of the largest wanted entry in each column",
    "slogdet": "of the determinant: decimal places of its logarithm",
}


def checks_table(report: Report) -> Markup:
    is_square = report.operation != "pinv" and report.misfit is None and len(set(report.shape)) == 1
    equation = "AX = I" if report.operation.startswith("inv") else "AX = B"
    rows = [
        (
            "Residual",
            f"{report.residual:.1e}",
            f"relative, in {equation if is_square else 'the normal equations'}",
        )
    ]
    if report.backward_error is not None:
        rows.append(("Backward error", f"{report.backward_error:.1e}", "relative, entry by entry"))
    if report.misfit is not None:
        rows.append(("Misfit", f"{report.misfit:.6g}", "|Ax - b|, in the units of b"))
    if report.check_ratio is not None:
        rows.append(("LAPACK's test", f"{report.check_ratio:.2g}", "passes up to 30"))
    if report.rank is not None:
        rows.append(("Rank", f"{report.rank:,}", f"of at most {min(report.shape):,}"))
    rows += [
        ("Condition", phrases.condition(report), "estimated, after scaling"),
        (
            "Digits to trust",
            phrases.digits(report),
            _DIGITS_OF.get(report.operation, "of each column's largest entry"),
        ),
        ("Decoding", f"{report.amplification:.3g}", "the most it can magnify an error"),
        ("Replies used", f"{report.replies_used:,}", "each checked on arrival"),
        ("Replies rejected", f"{report.replies_rejected:,}", "left out of the result"),
    ]
    return table((), rows)


def settings_table(report: Report) -> Markup:
    iterations = f", {phrases.counted(report.iterations, 'iteration')}" * bool(report.iterations)
    sent, received = format_bytes(report.bytes_to_workers), format_bytes(report.bytes_from_workers)
    workers = f"{report.workers}, of which {report.stragglers} may straggle"
    replies = phrases.counted(report.threshold, "reply", "replies")
    was_dealt = bool(report.workers) or not report.error
    rows = [
        ("Workers", workers if was_dealt else ""),
        ("Stragglers", report.shortfall),
        ("Scheme", report.scheme if was_dealt else ""),
        ("Code", f"{report.code}, {replies} needed" if was_dealt else ""),
        ("Solver", f"{report.method or report.solver}{iterations}, combine {report.combine}"),
        ("Rounds", phrases.rounds(report)),
        ("Second attempt", report.second_attempt),
        ("Refinements", str(report.refinements)),
        ("Traffic", f"{sent} to workers, {received} back" if was_dealt else ""),
        ("Resubmissions", str(report.resubmissions)),
        ("Job", report.job),
    ]
    return table((), (row for row in rows if row[1] not in ("", "0")))


def incidents_table(report: Report | None, faults: Sequence[FaultMark]) -> Markup:
    """The faults that were done, then what the master noticed. Empty if there was neither."""
    rows = [(f.target, f.label, _interval(f)) for f in sorted(faults, key=lambda f: f.start)]
    tasks = [task for task in report.tasks if task.detail] if report else []
    counts = Counter((task.worker, task.outcome, task.detail) for task in tasks)
    for task in sorted(tasks, key=lambda task: task.ended):
        if count := counts.pop((task.worker, task.outcome, task.detail), 0):
            when = phrases.duration(task.ended) + (f", {count} times in all" if count > 1 else "")
            rows.append((task.worker, f"task {task.outcome}: {task.detail}", when))
    return table(("Who", "What", "When"), rows) if rows else Markup()


def _interval(fault: FaultMark) -> str:
    start = phrases.duration(fault.start) if fault.start >= 0 else "before the job"
    return (
        start if fault.end is None or fault.end < 0 else f"{start} to {phrases.duration(fault.end)}"
    )

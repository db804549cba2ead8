"""A run as one HTML page."""

from dataclasses import replace

from codedinv.chaos.judge.history import JobHistory
from codedinv.chaos.judge.result import Result
from codedinv.chaos.reporting.text import facts, verdict
from codedinv.report import Report
from codedinv.reporting.html.page import FaultMark, JobView, Verdict, render_page


def render(result: Result) -> str:
    views = [_view(job) for job in result.jobs]
    outcome = Verdict(verdict(result), result.violations)
    return render_page(f"Chaos: {result.scenario.name}", views, facts(result), outcome)


def _view(job: JobHistory) -> JobView:
    marks = [
        FaultMark(strike.cue.target, strike.cue.label, strike.start, strike.end)
        for strike in job.strikes
        if strike.start is not None
    ]
    report = job.report and _shifted(job.report, job.submissions[-1])
    title = f"Job {job.number}"
    if job.forward_error is not None:  # in extreme units the residual says nothing
        title += f": {job.matrix}, true error {job.forward_error:.1e}."
    return JobView(title, report, marks, "; ".join(job.violations) or job.error)


def _shifted(report: Report, offset: float) -> Report:
    """Move a report, timed from when its master took the job, to the clock of the faults."""
    tasks = [
        replace(
            task,
            assigned=task.assigned + offset,
            started=task.started and task.started + offset,
            computed=task.computed and task.computed + offset,
            ended=task.ended + offset,
            positions=[(at + offset, done) for at, done in task.positions],
        )
        for task in report.tasks
    ]
    return replace(report, tasks=tasks, phases=[(name, at + offset) for name, at in report.phases])

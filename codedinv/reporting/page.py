"""One self-contained HTML page about a job, or about all the jobs of a chaos run."""

from collections.abc import Sequence

from codedinv.report import Report
from codedinv.reporting import phrases
from codedinv.reporting.assignment import assignment
from codedinv.reporting.figures import checks_table, incidents_table, settings_table
from codedinv.reporting.markup import Markup, join, shorten, table, tag
from codedinv.reporting.style import STYLE
from codedinv.reporting.timeline import timeline, timeline_legend
from codedinv.reporting.views import FaultMark, JobView

__all__ = ["FaultMark", "JobView", "render_page"]

_HEAD = """<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">
"""
_OPEN_MAX = 3


def render_page(title: str, jobs: Sequence[JobView], facts: Sequence[tuple[str, str]] = ()) -> str:
    """`facts` are names and values to show under the title. Save the page as UTF-8."""
    parts = [tag("h1", title), table((), facts) if facts else ""]
    if len(jobs) == 1:
        parts += [tag("p", _gist(jobs[0])), _sections(jobs[0])]
    else:
        parts += _folded(jobs)
    return f"{_HEAD}{tag('title', title)}\n<style>{STYLE}</style>\n{tag('body', *parts)}\n</html>\n"


def _folded(jobs: Sequence[JobView]) -> list[Markup]:
    """One line for each job. Those that tell most start unfolded."""
    failed = sum(bool(job.error) for job in jobs)
    struck = sum(bool(job.faults) for job in jobs)
    tally = f"{len(jobs):,} jobs: {failed:,} ended in an error, {struck:,} met faults"
    ranked = sorted(range(len(jobs)), key=lambda i: (not jobs[i].error, not jobs[i].faults))
    parts = [tag("p", tally, class_="tally")]
    for index, job in enumerate(jobs):
        state = {"open": ""} if index in ranked[:_OPEN_MAX] else {}
        parts.append(tag("details", tag("summary", _gist(job)), _sections(job), **state))
    return parts


def _gist(job: JobView) -> Markup:
    parts: list[str] = [tag("b", job.title), " "] if job.title else []
    if report := job.report:
        done = phrases.headline(report.operation, report.shape)
        parts.append(f"{done[0].upper()}{done[1:]} in {phrases.duration(report.seconds)}. ")
        absent = phrases.absentees(report).items()
        parts += [f"{outcome.title()}: {phrases.name_list(names)}. " for outcome, names in absent]
    if job.error:
        parts.append(tag("span", f"{job.error} ", class_="error"))
    if labels := ", ".join(dict.fromkeys(fault.label for fault in job.faults)):
        parts.append(tag("span", f"Faults: {shorten(labels, 90)}.", class_="aside"))
    return join(parts)


def _sections(job: JobView) -> Markup:
    report, sections = job.report, []
    if job.faults or (report and report.phases):
        sections.append(_section("Timeline", timeline(job), timeline_legend(job)))
    if report:
        sections.append(_columns(_assignment_section(report), _checks_section(report)))
    incidents = incidents_table(report, job.faults)
    settings = _section("Job", settings_table(report)) if report else ""
    return join([*sections, _columns(settings, incidents and _section("Incidents", incidents))])


def _assignment_section(report: Report) -> str:
    if grids := assignment(report):
        return _section(
            "Blocks given to each worker", tag("div", grids, class_="grids"), kind="fitted"
        )
    return ""


def _checks_section(report: Report) -> Markup:
    return _section("Checks", checks_table(report), kind="checks")


def _section(heading: str, *content: str, kind: str = "") -> Markup:
    return tag("section", tag("h2", heading), *content, class_=kind)


def _columns(*sections: str) -> Markup:
    return tag("div", *sections, class_="columns")

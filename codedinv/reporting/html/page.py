"""One self-contained HTML page about a job, or about all the jobs of a chaos run."""

from collections.abc import Sequence
from dataclasses import dataclass

from codedinv.reporting import phrases
from codedinv.reporting.html.assignment import assignment
from codedinv.reporting.html.figures import checks_table, incidents_table, settings_table
from codedinv.reporting.html.markup import Markup, join, table, tag
from codedinv.reporting.html.style import STYLE
from codedinv.reporting.html.timeline import timeline, timeline_legend
from codedinv.reporting.html.views import FaultMark, JobView

__all__ = ["FaultMark", "JobView", "Verdict", "render_page"]

_HEAD = """<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">
"""
_CHAOS_STYLE = """
.verdict { margin: 10px 0; padding: 8px 14px; border-left: 5px solid #2272b5; background: #eaf2fa }
.verdict.broken { border-color: #b3261e; background: #fbeceb }
.verdict b { font-size: 18px }
.verdict ul { margin: 4px 0 0; padding-left: 18px }
.faults, summary .error { display: block }
@media (max-width: 799px) { summary b { display: inline; margin-right: 4px } }
"""
_OPEN_MAX = 3


@dataclass(frozen=True)
class Verdict:
    word: str
    violations: Sequence[str]


def render_page(
    title: str,
    jobs: Sequence[JobView],
    facts: Sequence[tuple[str, str]] = (),
    verdict: Verdict | None = None,
) -> str:
    """`facts` are names and values to show under the title. Save the page as UTF-8."""
    parts = [tag("h1", title)]
    parts += [_verdict(verdict)] if verdict else []
    parts += [table((), facts)] if facts else []
    if len(jobs) == 1:
        parts += [tag("p", _summary(jobs[0])), _sections(jobs[0])]
    else:
        parts += _folded(jobs)
    style = STYLE + _CHAOS_STYLE if verdict else STYLE
    return f"{_HEAD}{tag('title', title)}\n<style>{style}</style>\n{tag('body', *parts)}\n</html>\n"


def _verdict(verdict: Verdict) -> Markup:
    violations = [tag("li", text) for text in verdict.violations]
    parts = [tag("b", f"Verdict: {verdict.word}"), tag("ul", *violations) if violations else ""]
    return tag("div", *parts, class_="verdict broken" if violations else "verdict")


def _folded(jobs: Sequence[JobView]) -> list[Markup]:
    """One fold for each job. The first few with an error, or else with faults, start open."""
    failed = sum(bool(job.error) for job in jobs)
    struck = sum(bool(job.faults) for job in jobs)
    tally = f"{len(jobs):,} jobs: {failed:,} ended in an error, {struck:,} met faults"
    ranked = sorted(range(len(jobs)), key=lambda i: (not jobs[i].error, not jobs[i].faults))
    parts = [tag("p", tally, class_="tally")]
    for index, job in enumerate(jobs):
        state = {"open": ""} if index in ranked[:_OPEN_MAX] else {}
        parts.append(tag("details", tag("summary", _summary(job)), _sections(job), **state))
    return parts


def _summary(job: JobView) -> Markup:
    parts: list[str] = [tag("b", job.title), " "] if job.title else []
    if report := job.report:
        done = phrases.headline(report.operation, report.shape)
        took = phrases.duration(report.seconds)
        ending = (
            f"failed after {took}" if report.error else f"in {took}, residual {report.residual:.1e}"
        )
        parts.append(f"{done[0].upper()}{done[1:]} {ending}. ")
        absent = phrases.absentees(report).items()
        parts += [f"{outcome.title()}: {phrases.name_list(names)}. " for outcome, names in absent]
    if error := job.error or (report and report.error and f"Error: {report.error}"):
        parts.append(tag("span", f"{error.rstrip('.')}. ", class_="error"))
    if job.faults:
        parts.append(tag("span", f"Faults: {_list_faults(job.faults)}.", class_="aside faults"))
    return join(parts)


def _list_faults(faults: Sequence[FaultMark]) -> str:
    targets: dict[str, list[str]] = {}
    for fault in faults:
        targets.setdefault(fault.label, []).append(fault.target)
    return "; ".join(f"{label} on {', '.join(names)}" for label, names in targets.items())


def _sections(job: JobView) -> Markup:
    report, sections = job.report, []
    if job.faults or (report and report.phases):
        sections.append(_section("Timeline", timeline(job), timeline_legend(job)))
    if report:
        if grids := assignment(report):
            heading = "Blocks given to each worker"
            sections.append(_section(heading, tag("div", grids, class_="grids")))
        if not report.error:
            sections.append(_section("Checks", checks_table(report), kind="checks"))
        sections.append(_section("Job", settings_table(report), kind="settings"))
    if incidents := incidents_table(report, job.faults):
        sections.append(_section("Incidents", incidents))
    return tag("div", *sections, class_="columns")


def _section(heading: str, *content: str, kind: str = "") -> Markup:
    return tag("section", tag("h2", heading), *content, class_=kind)

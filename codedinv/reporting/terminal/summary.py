"""The few lines that end a job."""

from codedinv.protocol.host.logs import printable
from codedinv.report import Report
from codedinv.reporting import phrases


def summary(report: Report) -> str:
    headline = phrases.headline(report.operation, report.shape)
    workers = f" on {phrases.counted(report.workers, 'worker')}" if report.workers else ""
    figures = {"residual": f"{report.residual:.1e}"}
    if report.backward_error is not None:
        figures["backward error"] = f"{report.backward_error:.1e}"
    if report.misfit is not None:
        figures["misfit |Ax - b|"] = f"{report.misfit:.6g}"
    if report.tasks:  # an empty or zero matrix needs no work, and has no condition to speak of
        figures["condition estimate"] = phrases.condition(report)
        figures["digits to trust"] = phrases.digits(report)
    if report.rank is not None:
        figures["rank"] = f"{report.rank:,} of {min(report.shape):,}"
    if report.operation == "pinv":
        figures["rounds"] = phrases.rounds(report)
    if report.scheme != "whole":
        figures["scheme"] = report.scheme
    if report.second_attempt:
        figures["second attempt"] = report.second_attempt
    if report.shortfall:
        figures["stragglers"] = report.shortfall
    if report.resubmissions:
        figures["resubmissions"] = str(report.resubmissions)
    for outcome, names in phrases.absentees(report).items():
        figures[outcome] = phrases.name_list(names)
    if report.relays:
        figures["relays"] = str(report.relays)
    if report.fed_by_master:
        figures["fed by the master"] = phrases.name_list(report.fed_by_master)
    if report.wrong_pieces:
        figures["relayed wrongly"] = phrases.name_list(report.wrong_pieces)
    lines = [f"{headline}: done in {phrases.duration(report.seconds)}{workers}"]
    lines += [f"  {name:<20}{value}" for name, value in figures.items()]
    return "\n".join(map(printable, lines))

"""Which of a job's rounds are held to the promise, and whether they kept it."""

from collections.abc import Iterator

from codedinv.chaos.judge.history import JobHistory
from codedinv.chaos.judge.waiting import split, whole
from codedinv.chaos.judge.waiting.rounds import PATIENCE_MIN_S, rounds_of
from codedinv.chaos.scenario.model import Scenario
from codedinv.report import Report


def check_waiting(history: JobHistory, scenario: Scenario) -> list[str] | None:
    """The violations, or None if nothing was promised: every round had more than s faults."""
    report, stragglers = history.report, scenario.stragglers
    # After a restart the workers come back one by one, so any number of them may be missing.
    if report is None or report.resubmissions:
        return None
    all_rounds = list(rounds_of(history, report))
    rounds = [r for r in all_rounds if r.most_victims_at_once <= stragglers]
    if not rounds:
        return None
    violations = list(_check_stragglers_granted(history, report, stragglers))
    for round_ in rounds:
        sign_of_waiting = split.sign_of_waiting if round_.steps else whole.sign_of_waiting
        if sign := sign_of_waiting(round_, report, stragglers):
            violations.append(
                f"round {round_.number} waited, with {round_.most_victims_at_once} of the "
                f"{stragglers} stragglers allowed: {sign}"
            )
    if len(rounds) == len(all_rounds):  # the report does not say in which round a relay waited
        violations += _check_relays(history, report)
    return violations


def _check_relays(history: JobHistory, report: Report) -> Iterator[str]:
    victims = {strike.cue.worker for strike in history.strikes}
    for name, waited_s in sorted(report.fed_by_master.items()):
        if name not in victims and waited_s >= PATIENCE_MIN_S:
            yield f"{name} waited {waited_s:g} s for other workers' pieces, then asked the master"


def _check_stragglers_granted(history: JobHistory, report: Report, asked: int) -> Iterator[str]:
    # Only a fault tied to a time can take a worker away before the master has sized the code.
    cluster_was_whole = all(strike.cue.fault.at is None for strike in history.strikes)
    if cluster_was_whole and (report.shortfall or report.stragglers < asked):
        yield (
            f"it ran with {report.stragglers} stragglers, though {asked} were asked for and every "
            "worker was there"
        )

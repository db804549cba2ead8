"""Judges a job from its matrix, its result and its history. It shares no check with the master."""

import math
import re
from collections.abc import Iterator

from codedinv.chaos.judge.history import JobHistory, Strike
from codedinv.chaos.judge.residuals import check_result
from codedinv.chaos.judge.waiting.promise import check_waiting
from codedinv.chaos.scenario.model import RELAY_FAULTS, Scenario
from codedinv.chaos.scenario.problems import Problem
from codedinv.chaos.scenario.schedule import RESULT_STAGE
from codedinv.protocol.arrays import Array

_SILENCING = ("kill", "freeze", "partition")
_KNOWN_ANSWERS_ERROR = 1e-14  # they carry some rounding of their own


def judge(problem: Problem, x: Array | None, history: JobHistory, scenario: Scenario) -> None:
    """Fill in the history's residual and violations."""
    history.matrix = problem.workload.matrix
    if x is not None:
        result = check_result(problem, x)
        history.residual, history.forward_error = result.residual, result.forward_error
        history.violations += [*result.violations, *_check_report(history, problem)]
    history.violations += _check_ending(history, scenario.expect)
    for strike in history.strikes:
        if complaint := _check_strike(strike, history):
            history.violations.append(f"{strike.cue.label} on {strike.cue.target} {complaint}")
    liars = {s.cue.worker for s in history.strikes if s.cue.fault.kind == "lie"}
    rejected = {step.worker for step in history.steps if step.state == "rejected"}
    history.violations += [f"honest {name} was rejected" for name in sorted(rejected - liars)]
    history.violations += _check_accusations(history)
    waits = check_waiting(history, scenario)
    history.waiting_judged = waits is not None
    history.violations += waits or []


def _check_report(history: JobHistory, problem: Problem) -> Iterator[str]:
    report, error = history.report, history.forward_error or 0.0
    if report and report.digits and error > _KNOWN_ANSWERS_ERROR + 10 ** (1 - report.digits):
        yield f"it claims {report.digits:.1f} digits, and its error is {error:.1e}"
    # The report names the scheme of the last round, and a hard matrix may need the other one.
    wanted, ran = problem.workload.scheme, history.was_split(len(history.submissions), 1)
    if wanted != "auto" and (wanted == "split") != ran:
        yield f"it did not run under the {wanted} scheme"


def _check_accusations(history: JobHistory) -> Iterator[str]:
    liars = {s.cue.worker for s in history.strikes if s.cue.fault.kind == "relay-lie"}
    for name in sorted(set(history.report.wrong_pieces if history.report else ()) - liars):
        yield f"honest {name} was accused of relaying a wrong piece"


def _check_ending(history: JobHistory, expect: str) -> Iterator[str]:
    if expect == "result":
        if history.report is None:
            yield f"no result: {history.error}"
    elif not history.error.startswith("timed out"):
        yield f"it should have timed out, and ended with {history.error or 'a result'}"
    else:
        named = re.findall(r"worker-\d+", history.error)
        for cue in (strike.cue for strike in history.strikes):
            if cue.fault.kind == "kill" and cue.worker not in named:
                yield f"the error does not say that {cue.worker} was lost: {history.error}"


def _check_strike(strike: Strike, history: JobHistory) -> str | None:
    if strike.start is None:
        return "never struck: its moment did not come"
    if strike.confirmed is None:
        return "never struck: it was in place, and touched nothing"
    accepted = history.submissions[0] if history.submissions else math.inf
    if not accepted <= strike.confirmed <= history.seconds:
        return "never struck while the job was in flight"
    if strike.cue.step and strike.step != strike.cue.step:
        return f"took effect in step {strike.step} instead"
    return _check_aftermath(strike, history)


def _check_aftermath(strike: Strike, history: JobHistory) -> str | None:
    """Compare what the injector says it did with the master's account of the same job."""
    cue, fault, report = strike.cue, strike.cue.fault, history.report
    outcomes = history.outcomes(strike)
    if fault.kind == "master-restart" and report and not report.resubmissions:
        return "never struck: the job was not submitted again"
    if fault.kind == "lie":
        if _was_used_meanwhile(strike, history) or "rejected" not in outcomes:
            return f"was not rejected: its task ended as {', '.join(outcomes) or 'nothing'}"
        # A restarted master knows nothing of a lie told to the one before it.
        if report and strike.attempt == len(history.submissions):
            return None if cue.worker in report.rejected else "is not named in the report"
    if fault.kind in RELAY_FAULTS and report and not report.relays:
        return "never struck: no panel was relayed"
    if fault.kind == "relay-lie" and report and cue.worker not in report.wrong_pieces:
        return "is not named in the report"
    if fault.kind == "memory" and report and strike.attempt == len(history.submissions):
        details = [
            t.detail for t in report.tasks if (t.worker, t.outcome) == (cue.worker, "failed")
        ]
        if not any(detail.startswith("out of memory") for detail in details):
            return f"was not reported as out of memory, but as: {'; '.join(details) or 'nothing'}"
        if cue.worker in report.lost:
            return "cost the worker its connection"
    if cue.awaits_replacement and not _was_replaced(strike, history):
        return "did not give the new worker a share"
    silenced = fault.kind in _SILENCING and fault.duration is None and cue.phase
    if silenced and fault.direction != "to_worker" and _was_used_meanwhile(strike, history):
        return "never struck: the master used a reply from that worker"
    return None


def _was_used_meanwhile(strike: Strike, history: JobHistory) -> bool:
    cue = strike.cue
    if not history.was_split(strike.attempt, cue.round):
        return "used" in history.outcomes(strike)
    last = cue.fault.until_step - 1 if cue.fault.until_step else RESULT_STAGE
    return any(cue.stage <= stage <= last for stage in history.stages_used(strike))


def _was_replaced(strike: Strike, history: JobHistory) -> bool:
    """A share that is dealt after the worker's death, while the round goes on."""
    cue, died = strike.cue, strike.confirmed or math.inf
    place = (strike.attempt, cue.round, cue.worker, "receiving")
    later = (event for event in history.steps if event.time > died)
    return any((e.attempt, e.round, e.worker, e.state) == place for e in later)

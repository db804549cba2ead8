"""Judges a job from its matrix, its result and its history. It shares no check with the master."""

import math
import re
from collections.abc import Iterator

from codedinv.chaos.judge.history import JobHistory, Strike
from codedinv.chaos.judge.residuals import check_result
from codedinv.chaos.judge.waiting import check_waiting
from codedinv.chaos.scenario.model import Scenario
from codedinv.chaos.scenario.problems import Problem
from codedinv.protocol.arrays import Array

_SILENCING = ("kill", "freeze", "partition")


def judge(problem: Problem, x: Array | None, history: JobHistory, scenario: Scenario) -> None:
    """Fill in the history's residual and violations."""
    if x is not None:
        result = check_result(problem, x)
        history.residual = result.residual
        history.violations += result.violations
    history.violations += _check_ending(history, scenario.expect)
    for strike in history.strikes:
        if complaint := _check_strike(strike, history):
            history.violations.append(f"{strike.cue.label} on {strike.cue.target} {complaint}")
    liars = {s.cue.worker for s in history.strikes if s.cue.fault.kind == "lie"}
    rejected = {step.worker for step in history.steps if step.state == "rejected"}
    history.violations += [f"honest {name} was rejected" for name in sorted(rejected - liars)]
    waits = check_waiting(history, scenario)
    history.waiting_judged = waits is not None
    history.violations += waits or []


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
    return _check_aftermath(strike, history)


def _check_aftermath(strike: Strike, history: JobHistory) -> str | None:
    """Compare what the injector says it did with the master's account of the same job."""
    cue, fault, report = strike.cue, strike.cue.fault, history.report
    outcomes = history.outcomes(strike)
    if fault.kind == "master-restart" and report and not report.resubmissions:
        return "never struck: the job was not submitted again"
    if fault.kind == "lie":
        if "used" in outcomes or "rejected" not in outcomes:
            return f"was not rejected: its task ended as {', '.join(outcomes) or 'nothing'}"
        # A restarted master knows nothing of a lie told to the one before it.
        if report and strike.attempt == len(history.submissions):
            return None if cue.worker in report.rejected else "is not named in the report"
    if fault.kind == "memory" and report and strike.attempt == len(history.submissions):
        details = [
            t.detail for t in report.tasks if (t.worker, t.outcome) == (cue.worker, "failed")
        ]
        if not any(detail.startswith("out of memory") for detail in details):
            return f"was not reported as out of memory, but as: {'; '.join(details) or 'nothing'}"
        if cue.worker in report.lost:
            return "cost the worker its connection"
    silenced = fault.kind in _SILENCING and fault.duration is None and cue.phase
    if silenced and fault.direction != "to_worker" and "used" in outcomes:
        return "never struck: the master used a reply from that worker"
    return None

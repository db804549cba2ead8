"""Judges a job from its matrix, its result and its history. It shares no check with the master."""

import math
import re
from collections.abc import Iterator

import numpy as np

from codedinv.chaos.judge.history import JobHistory, Strike
from codedinv.chaos.scenario.problems import Problem
from codedinv.protocol.arrays import Array

_UNIT_ROUNDOFF = 2.0**-53
_LAPACK_RATIO_MAX = 30
_ITERATIVE_RTOL = 1e-10
_PENROSE_DIRECT_MAX = 1e-11
_PENROSE_PER_RTOL = 30  # the normal equations square a condition number that is under 5
_SILENCING = ("kill", "freeze", "partition")


def judge(problem: Problem, x: Array | None, history: JobHistory, expect: str) -> None:
    """Fill in the history's residual and violations."""
    if x is not None:
        history.residual, wrongs = check_result(problem, x)
        history.violations += wrongs
    history.violations += _check_ending(history, expect)
    for strike in history.strikes:
        if complaint := _check_strike(strike, history):
            history.violations.append(f"{strike.cue.label} on {strike.cue.target} {complaint}")
    liars = {s.cue.worker for s in history.strikes if s.cue.fault.kind == "lie"}
    rejected = {step.worker for step in history.steps if step.state == "rejected"}
    history.violations += [f"honest {name} was rejected" for name in sorted(rejected - liars)]


def check_result(problem: Problem, x: Array) -> tuple[float, list[str]]:
    """The relative residual, multiplied out in full, and the promises that the result breaks."""
    a = problem.a.toarray() if problem.workload.sparse else problem.a
    b = np.eye(len(a)) if problem.b is None else problem.b
    if x.shape != (a.shape[1], b.shape[1]) or not np.isfinite(x).all():
        return math.inf, ["wrong result: it has the wrong shape, or entries that are not finite"]
    iterative, rtol = problem.workload.solver in ("cg", "sd"), problem.workload.rtol
    rtol = rtol or (_ITERATIVE_RTOL if iterative else math.inf)
    if problem.workload.operation == "pinv":
        residual = _penrose_residual(a, x)
        limit = _PENROSE_PER_RTOL * rtol if iterative else _PENROSE_DIRECT_MAX
        tests = [("Penrose residual", residual, limit)]
    else:
        error = a @ x - b
        residual = float(np.linalg.norm(error) / np.linalg.norm(b))
        tests = [("residual", residual, rtol)]
        if not iterative:
            tests.append(("LAPACK test ratio", _lapack_ratio(a, x, error), _LAPACK_RATIO_MAX))
    return residual, [
        f"wrong result: its {name} is {value:.3g}, over the limit of {limit:.3g}"
        for name, value, limit in tests
        if not value <= limit
    ]


def _lapack_ratio(a: Array, x: Array, error: Array) -> float:
    scale = len(a) * np.linalg.norm(a, 1) * np.linalg.norm(x, 1) * _UNIT_ROUNDOFF
    return float(np.linalg.norm(error, 1) / scale) if scale else math.inf


def _penrose_residual(a: Array, x: Array) -> float:
    """At full column rank, X A = I and a symmetric A X imply all four conditions."""
    projector, identity = a @ x, np.eye(len(x))
    errors = [np.linalg.norm(x @ a - identity), np.linalg.norm(projector - projector.T)]
    return float(np.max(errors) / np.linalg.norm(identity))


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
    """Hold the injector's word against the master's account of the same job."""
    cue, fault, report = strike.cue, strike.cue.fault, history.report
    outcomes = history.outcomes(strike)
    if fault.kind == "master-restart" and report and not report.resubmissions:
        return "never struck: the job was not submitted again"
    if fault.kind == "lie":
        if "used" in outcomes or "rejected" not in outcomes:
            return f"was not rejected: its task ended as {', '.join(outcomes) or 'nothing'}"
        # A new master reports only its own attempt.
        if report and strike.attempt == len(history.submissions):
            return None if cue.worker in report.rejected else "is not named in the report"
    silenced = fault.kind in _SILENCING and fault.duration is None and cue.phase
    if silenced and fault.direction != "to_worker" and "used" in outcomes:
        return "never struck: the master used a reply from that worker"
    return None

"""A run as plain text: a line for each job, a timeline for each worker, and the verdict."""

from itertools import groupby

from codedinv.chaos.judge.history import OUTCOMES, JobHistory, Strike, TaskEvent
from codedinv.chaos.judge.result import Result
from codedinv.protocol.host.logs import printable

LEGEND = "-  broadcast    =  solve    >  reply and its check    !  a fault strikes"

_WIDTH = 40
_MARKS = {"receiving": "-", "computing": "=", "replying": ">", "checking": ">"}


def headline(job: JobHistory) -> str:
    ending = f"residual {job.residual:.1e}" if job.residual is not None else job.error
    if job.forward_error is not None:
        ending = f"{job.matrix} matrix, error {job.forward_error:.1e}"
    if job.report:
        ending = f"{job.report.scheme} scheme, {ending}"
    state = "VIOLATION" if job.violations else "ok"
    return printable(f"job {job.number}: {state}, {job.seconds:.2f} s, {ending or 'not run'}")


def timeline(job: JobHistory, workers: list[str]) -> str:
    lines = ["", headline(job)]
    struck_master = any(strike.cue.target == "master" for strike in job.strikes)
    for name in ["master", *workers] if struck_master else workers:
        steps = [step for step in job.steps if step.worker == name]
        strikes = [strike for strike in job.strikes if strike.cue.target == name]
        notes = [_outcomes(steps), *(strike.cue.label for strike in strikes)]
        bar = _bar(job, steps, strikes)
        lines.append(f"  {name:<10} |{bar}| {'; '.join(filter(None, notes))}".rstrip())
    return "\n".join(lines)


def facts(result: Result) -> list[tuple[str, str]]:
    """What was run, as names and values."""
    strikes = [strike for job in result.jobs for strike in job.strikes]
    confirmed = sum(strike.confirmed is not None for strike in strikes)
    answered = sum(job.report is not None for job in result.jobs)
    judged = sum(job.waiting_judged for job in result.jobs)
    latency = ", ".join(f"{name} {seconds:.2f} s" for name, seconds in result.latency.items())
    name, job = result.scenario.name, result.scenario.job
    return [
        ("Scenario", f"{name}, seed {result.seed}, scheme {job.scheme}, code {job.code}"),
        ("Jobs", f"{answered} of {result.scenario.jobs} gave a result"),
        ("Faults", f"{confirmed} of {len(strikes)} confirmed"),
        ("Waiting", f"judged in {judged} of {len(result.jobs)} jobs, those within s faults"),
        ("Latency", latency or "no job gave a result"),
    ]


def verdict(result: Result) -> str:
    return "PASSED" if result.passed else "FAILED"


def describe_verdict(result: Result) -> str:
    violations = [("Violation", text) for text in result.violations]
    rows = [*facts(result), *violations, ("Verdict", verdict(result))]
    return "\n".join(printable(f"{name + ':':<11}{text}") for name, text in rows)


def _bar(job: JobHistory, steps: list[TaskEvent], strikes: list[Strike]) -> str:
    def column(time: float) -> int:
        return min(_WIDTH - 1, int(_WIDTH * time / job.seconds)) if job.seconds else 0

    cells = [" "] * _WIDTH
    for step, following in zip(steps, [*steps[1:], None], strict=False):
        if step.state in _MARKS:
            end = min(following.time if following else job.seconds, _master_death(job, step))
            for place in range(column(step.time), column(end) + 1):
                cells[place] = _MARKS[step.state]
    for strike in strikes:
        if strike.start is not None:
            cells[column(strike.start)] = "!"
    return "".join(cells)


def _master_death(job: JobHistory, step: TaskEvent) -> float:
    """When the master that gave this task died, which ends the task without any event."""
    restarts = (s for s in job.strikes if s.cue.target == "master" and s.attempt == step.attempt)
    return next((strike.confirmed for strike in restarts if strike.confirmed), job.seconds)


def _outcomes(steps: list[TaskEvent]) -> str:
    endings = (step.state for step in steps if step.state in OUTCOMES)
    runs = [(state, len(list(run))) for state, run in groupby(endings)]
    return ", ".join(state if count == 1 else f"{state} x{count}" for state, count in runs)

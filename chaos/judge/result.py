"""The outcome of a run."""

import math
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from codedinv.chaos.judge.history import JobHistory, Strike
from codedinv.chaos.scenario.model import Scenario

CHAOS_REPORT_FORMAT_VERSION = 1
_PERCENTILES = {"p50": 50, "p90": 90, "p99": 99, "max": 100}


@dataclass
class Result:
    scenario: Scenario = field(repr=False)
    seed: int
    jobs: list[JobHistory] = field(default_factory=list, repr=False)

    @property
    def violations(self) -> list[str]:
        return [f"job {job.number}: {text}" for job in self.jobs for text in job.violations]

    @property
    def passed(self) -> bool:
        return len(self.jobs) == self.scenario.jobs and not self.violations

    @property
    def latency(self) -> dict[str, float]:
        """Percentiles of the seconds from submission to result; none if no job had a result."""
        return percentiles([job.seconds for job in self.jobs if job.report])

    def to_dict(self) -> dict[str, Any]:
        return {
            "format_version": CHAOS_REPORT_FORMAT_VERSION,
            "scenario": asdict(self.scenario),
            "seed": self.seed,
            "passed": self.passed,
            "violations": self.violations,
            "latency_s": self.latency,
            "jobs": [_describe_job(job) for job in self.jobs],
        }


def percentiles(seconds: list[float]) -> dict[str, float]:
    if not seconds:
        return {}
    return {name: float(np.percentile(seconds, rank)) for name, rank in _PERCENTILES.items()}


def _describe_job(job: JobHistory) -> dict[str, Any]:
    return {
        "number": job.number,
        "seconds": job.seconds,
        "residual": job.residual if math.isfinite(job.residual or 0) else None,
        "matrix": job.matrix,
        "forward_error": job.forward_error if math.isfinite(job.forward_error or 0) else None,
        "error": job.error,
        "waiting_judged": job.waiting_judged,
        "violations": job.violations,
        "faults": [_describe_strike(strike) for strike in job.strikes],
        "timeline": [asdict(step) for step in job.steps],
        "slices_used": _slices_by_worker(job),
        "report": job.report.to_dict() if job.report else None,
    }


def _slices_by_worker(job: JobHistory) -> dict[str, list[int]]:
    numbers: dict[str, list[int]] = {}
    for used in job.slices:
        numbers.setdefault(used.worker, []).append(used.number)
    return numbers


def _describe_strike(strike: Strike) -> dict[str, Any]:
    cue = strike.cue
    names = ("start", "end", "confirmed", "evidence", "step")
    seen = {name: getattr(strike, name) for name in names}
    return {"kind": cue.fault.kind, "target": cue.target, "label": cue.label, **seen}

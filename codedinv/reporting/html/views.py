"""What a report page shows of one job."""

from collections.abc import Sequence
from dataclasses import dataclass

from codedinv.report import Report

MASTER = "master"


@dataclass(frozen=True)
class FaultMark:
    """A fault done to a worker or to "master". Times are seconds on the job's timeline."""

    target: str
    label: str
    start: float
    end: float | None
    """None marks only the moment it struck."""


@dataclass(frozen=True)
class JobView:
    title: str
    report: Report | None
    faults: Sequence[FaultMark] = ()
    error: str = ""

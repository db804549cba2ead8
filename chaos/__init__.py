"""Runs jobs on real daemons under a seeded schedule of faults, and judges what happened."""

from codedinv.chaos.judge.result import Result
from codedinv.chaos.runner import run

__all__ = ["Result", "run"]

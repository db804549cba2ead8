"""Chaos against a cluster that is already running, where signals are the only faults at hand."""

from codedinv.chaos.attached.workers import find_workers

__all__ = ["find_workers"]

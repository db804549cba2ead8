"""One inverse on a running cluster, with signals sent to its workers, and the judgement of it."""

import contextlib
import signal
import threading
import time
from dataclasses import dataclass

import numpy as np
import psutil

from codedinv.client.clients import Client
from codedinv.protocol.arrays import Array
from codedinv.protocol.errors import ClusterError
from codedinv.report import ProgressEvent, Report

STRAGGLERS = 2
_RATIO_MAX = 30.0
_JOB_TIMEOUT_S = 120.0
_SIGNAL_TAKES_S = 2.0
_POLL_S = 0.005


@dataclass(frozen=True)
class Trial:
    name: str
    killed: int = 0
    delayed: int = 0
    delay_s: float | None = None
    """None keeps the delayed workers frozen until the job is over."""


@dataclass(frozen=True)
class Outcome:
    trial: Trial
    correct: bool
    result: str
    struck: bool
    faults: str

    def __str__(self) -> str:
        return (
            f"{self.trial.name}\n"
            f"  faults {'confirmed' if self.struck else 'NOT CONFIRMED'}: {self.faults}\n"
            f"  result {'correct' if self.correct else 'WRONG OR MISSING'}: {self.result}"
        )


def run_trial(
    trial: Trial, client: Client, workers: list[psutil.Process], matrix: Array
) -> Outcome:
    """The victims are the first of `workers`, which must be all that the master has."""
    saboteur = _Saboteur(trial, workers)
    try:
        saboteur.freeze_all()
        inverse, report = client.inv(
            matrix,
            workers=len(workers),
            stragglers=STRAGGLERS,
            timeout=_JOB_TIMEOUT_S,
            progress=saboteur.on_progress,
            full_output=True,
        )
        struck, faults = saboteur.confirm(report)
    except (ClusterError, np.linalg.LinAlgError) as error:
        return Outcome(trial, False, str(error), False, "the job left no report")
    finally:
        saboteur.thaw_all()
    ratio = residual_ratio(matrix, inverse)
    result = f"|AX - I| / (N |A| |X| u) = {ratio:.2g}, limit {_RATIO_MAX:g}, {report.seconds:.2f} s"
    return Outcome(trial, ratio <= _RATIO_MAX, result, struck, faults)


def residual_ratio(matrix: Array, inverse: Array) -> float:
    """LAPACK's test of an inverse, multiplied out here and not taken from the master."""
    size, unit_roundoff = len(matrix), np.finfo(float).eps / 2
    residual, a, x = (
        np.linalg.norm(m, 1) for m in (matrix @ inverse - np.eye(size), matrix, inverse)
    )
    return float(residual / (size * a * x * unit_roundoff)) if x else np.inf


class _Saboteur:
    """Holds every worker still until each has a task, so that no fault can come too late."""

    def __init__(self, trial: Trial, workers: list[psutil.Process]) -> None:
        self._trial, self._workers = trial, workers
        self._killed = workers[: trial.killed]
        self._delayed = workers[trial.killed : trial.killed + trial.delayed]
        self._spared = workers[trial.killed + trial.delayed :]
        self._assigned: set[str] = set()
        self._lost: set[str] = set()
        self._held = True
        self._frozen_at_release = 0
        self._timer = threading.Timer(trial.delay_s or 0.0, _send, (signal.SIGCONT, self._delayed))

    def freeze_all(self) -> None:
        for worker in self._workers:
            worker.suspend()

    def thaw_all(self) -> None:
        self._timer.cancel()
        _send(signal.SIGCONT, self._workers)

    def on_progress(self, event: ProgressEvent) -> None:
        if event.state == "receiving":
            self._assigned.add(event.worker)
        elif event.state == "lost":
            self._lost.add(event.worker)
        if self._held and len(self._assigned) == len(self._workers):
            _send(signal.SIGKILL, self._killed)
            if len(self._lost) >= len(self._killed):
                self._held = False
                self._frozen_at_release = _count(self._delayed, psutil.STATUS_STOPPED)
                _send(signal.SIGCONT, self._spared)
                if self._trial.delay_s:
                    self._timer.start()

    def confirm(self, report: Report) -> tuple[bool, str]:
        """What the kernel says of the victims must agree with what the master saw."""
        trial = self._trial
        frozen = self._frozen_at_release
        if trial.delay_s is None:
            frozen = _count(self._delayed, psutil.STATUS_STOPPED)
        dead = _count(self._killed, psutil.STATUS_DEAD, psutil.STATUS_ZOMBIE)
        struck = (dead, len(report.lost), frozen) == (trial.killed, trial.killed, trial.delayed)
        notes = []
        if trial.killed:
            notes.append(f"{dead} killed, and the master lost {_names(report.lost)} in mid-task")
        if trial.delay_s:
            notes.append(f"{frozen} frozen for up to {trial.delay_s:g} s")
        elif trial.delayed:
            struck = struck and len(report.late) >= trial.delayed
            notes.append(f"{frozen} frozen, and the master did without {_names(report.late)}")
        return struck, "; ".join(notes)


def _send(number: signal.Signals, workers: list[psutil.Process]) -> None:
    for worker in workers:
        with contextlib.suppress(psutil.NoSuchProcess, psutil.AccessDenied):
            worker.send_signal(number)


def _count(workers: list[psutil.Process], *statuses: str) -> int:
    """How many are in one of these states, allowing a busy kernel time to deliver a signal."""
    deadline = time.monotonic() + _SIGNAL_TAKES_S
    while True:
        count = sum(_status(worker) in statuses for worker in workers)
        if count == len(workers) or time.monotonic() > deadline:
            return count
        time.sleep(_POLL_S)


def _status(worker: psutil.Process) -> str:
    try:
        return worker.status() if worker.is_running() else psutil.STATUS_DEAD
    except psutil.NoSuchProcess:
        return psutil.STATUS_DEAD


def _names(names: list[str]) -> str:
    return ", ".join(names) or "nobody"

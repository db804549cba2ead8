"""Progress as a few plain lines, for logs and pipes."""

import math
import time
from contextlib import suppress
from typing import TextIO

from codedinv.protocol.host.logs import printable
from codedinv.report import ProgressEvent
from codedinv.reporting.phrases import MASTERS_OWN_PHASES, counted, place_in_queue
from codedinv.reporting.terminal.display import (
    Display,
    describe_iteration,
    describe_steps,
    describe_transfer,
)

_BRIEF_PHASES = ("queued", "encoding", "downloading")
_MISHAPS = ("lost", "rejected", "failed")
_NEWS_EVERY_S = 5.0
_TRANSFER_BYTES_MIN = 10**6  # the rate of less says nothing


class PlainDisplay(Display):
    """A line for each lasting phase, each worker's first mishap of a kind, and what takes long."""

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream
        self._mishaps: set[tuple[str, str]] = set()
        self._news_shown_at = -math.inf

    def step(self, words: str) -> None:
        with suppress(OSError):  # a log that cannot be written is no reason to lose the job
            print(printable(words), file=self._stream, flush=True)

    def event(self, event: ProgressEvent) -> None:
        if event.bytes_total:
            self._transfer(event)
        elif event.place:
            self.step(f"{event.phase}: {place_in_queue(event.place, event.waiting_for)}")
        elif event.second_attempt:
            self.step(f"{event.phase}, {event.second_attempt}")
        elif event.iteration:
            self._now_and_then(describe_iteration(event))
        elif event.seconds_left is not None:
            self._now_and_then(describe_steps(event, event.seconds_left))
        elif event.worker:
            mishap = event.worker, event.state
            if event.state in _MISHAPS and mishap not in self._mishaps:
                self._mishaps.add(mishap)
                self.step(f"{event.worker}: task {event.state}")
        elif event.threshold and event.phase not in MASTERS_OWN_PHASES:
            self.step(f"{event.phase}: {counted(event.threshold, 'reply', 'replies')} needed")
        elif event.phase not in _BRIEF_PHASES:
            self.step(event.phase)

    def _transfer(self, event: ProgressEvent) -> None:
        words = f"{event.phase}: {describe_transfer(event)}"
        if event.bytes_total < _TRANSFER_BYTES_MIN:
            return
        if event.bytes_done >= event.bytes_total:
            self.step(words)
        else:
            self._now_and_then(words)

    def _now_and_then(self, words: str) -> None:
        if time.monotonic() - self._news_shown_at >= _NEWS_EVERY_S:
            self._news_shown_at = time.monotonic()
            self.step(words)

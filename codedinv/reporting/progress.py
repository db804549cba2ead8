"""Telling how a job goes: live on a terminal, in a few plain lines elsewhere, or not at all."""

import os
import sys
from contextlib import suppress
from typing import Self, TextIO

from codedinv.protocol.logs import printable
from codedinv.report import ProgressEvent
from codedinv.reporting.phrases import MASTERS_OWN_PHASES, counted

_BRIEF_PHASES = ("queued", "encoding", "downloading")
_MISHAPS = ("lost", "rejected", "failed")


class Display:
    """Shows nothing."""

    def step(self, words: str) -> None:
        """What this process does now, before or after the job."""

    def event(self, event: ProgressEvent) -> None:
        """Called on the client's network thread, so it must return at once."""

    def close(self) -> None:
        """Give the terminal back. May be called twice."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


class PlainDisplay(Display):
    """A line for each phase that can last, and for each worker's first mishap of a kind."""

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream
        self._mishaps: set[tuple[str, str]] = set()

    def step(self, words: str) -> None:
        with suppress(OSError):  # a log that cannot be written is no reason to lose the job
            print(printable(words), file=self._stream, flush=True)

    def event(self, event: ProgressEvent) -> None:
        if event.worker:
            mishap = event.worker, event.state
            if event.state in _MISHAPS and mishap not in self._mishaps:
                self._mishaps.add(mishap)
                self.step(f"{event.worker}: task {event.state}")
        elif event.threshold and event.phase not in MASTERS_OWN_PHASES:
            self.step(f"{event.phase}: {counted(event.threshold, 'reply', 'replies')} needed")
        elif event.phase not in _BRIEF_PHASES:
            self.step(event.phase)


def open_display(quiet: bool) -> Display:
    if quiet:
        return Display()
    if sys.stderr.isatty() and os.environ.get("TERM", "dumb") not in ("dumb", "unknown"):
        from codedinv.reporting.live import LiveDisplay  # rich takes a while to import

        return LiveDisplay(sys.stderr)
    return PlainDisplay(sys.stderr)

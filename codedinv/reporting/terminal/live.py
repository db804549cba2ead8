"""Progress redrawn in place on a terminal. All text goes in as `Text`, never as markup."""

import time
from collections import Counter, deque
from typing import TextIO

from rich.console import Console, ConsoleOptions, RenderResult
from rich.live import Live
from rich.spinner import Spinner
from rich.text import Text

from codedinv.protocol.host.logs import printable
from codedinv.report import ProgressEvent
from codedinv.reporting.phrases import in_natural_order, place_in_queue, shorten
from codedinv.reporting.terminal.display import (
    Display,
    describe_iteration,
    describe_steps,
    describe_transfer,
)

_STATES = {
    "receiving": ("-", "cyan"),
    "computing": ("*", "blue"),
    "replying": (">", "cyan"),
    "checking": ("?", "cyan"),
    "used": ("+", "green"),
    "late": (".", "dim"),
    "lost": ("x", "yellow"),
    "left": ("o", "dim"),
    "rejected": ("!", "red"),
    "failed": ("f", "red"),
}
_BAR_WIDTH, _STATE_WIDTH, _NAME_WIDTH_MAX, _WORKER_LINES_MAX = 24, 12, 24, 12
_OTHER_LINES = 5


class LiveDisplay(Display):
    def __init__(self, stream: TextIO) -> None:
        self._board = Board(spinner="dots" if stream.encoding.lower() == "utf-8" else "line")
        self._live = Live(
            self._board,
            console=Console(file=stream),
            refresh_per_second=8,
            transient=True,
            redirect_stdout=False,
            redirect_stderr=False,
        )

    def step(self, words: str) -> None:
        self._board.inbox.append(ProgressEvent("", words))
        self._live.start(refresh=True)

    def event(self, event: ProgressEvent) -> None:
        self._board.inbox.append(event)

    def close(self) -> None:
        self._live.stop()


class Board:
    """Events wait in `inbox` until the next drawing, so that sending one costs next to nothing."""

    def __init__(self, spinner: str = "dots") -> None:
        self.inbox: deque[ProgressEvent] = deque()
        self._latest = ProgressEvent("", "")
        self._states: dict[str, str] = {}
        self._iteration = self._second_attempt = ""
        self._seconds_left: float | None = None
        self._spinner, self._began = Spinner(spinner, style="blue"), time.monotonic()

    def __rich_console__(self, console: Console, options: ConsoleOptions) -> RenderResult:
        while self.inbox:
            self._take(self.inbox.popleft())
        elapsed = f"  {time.monotonic() - self._began:.1f} s"
        self._spinner.text = Text.assemble(
            (printable(self._latest.phase), "bold"), (elapsed, "dim")
        )
        yield self._spinner
        if self._latest.place:
            words = place_in_queue(self._latest.place, self._latest.waiting_for)
            yield Text(f"  {printable(words)}")
        elif self._latest.bytes_total:
            part = min(1, self._latest.bytes_done / self._latest.bytes_total)
            yield _bar(part, describe_transfer(self._latest))
        elif self._latest.steps:
            yield _bar(self._latest.done, describe_steps(self._latest, self._seconds_left))
        elif self._latest.threshold:
            yield self._replies()
        if self._second_attempt:
            yield Text(f"  second attempt, {printable(self._second_attempt)}")
        if self._iteration:
            yield Text(f"  {self._iteration}")
        if self._states:
            lines_max = min(_WORKER_LINES_MAX, console.height - _OTHER_LINES)
            lines = self._named_workers(options.max_width)
            yield from lines if len(lines) <= lines_max else self._workers_in_brief()

    def _take(self, event: ProgressEvent) -> None:
        self._latest, self._second_attempt = event, event.second_attempt or self._second_attempt
        if event.seconds_left is not None or not event.worker:
            self._seconds_left = event.seconds_left
        if event.iteration:
            self._iteration = describe_iteration(event)
        if event.worker:
            self._states[event.worker] = event.state if event.state in _STATES else "failed"
        elif not event.replies:  # a new round, a new attempt or the end of the job
            self._states.clear()
            self._iteration = ""

    def _replies(self) -> Text:
        replies, threshold = self._latest.replies, self._latest.threshold
        return _bar(min(replies, threshold) / threshold, f"{replies} of {threshold} replies")

    def _named_workers(self, width: int) -> list[Text]:
        names = {w: shorten(printable(w), _NAME_WIDTH_MAX) for w in in_natural_order(self._states)}
        name_width = max(map(len, names.values())) + 1
        cells = [
            Text.assemble(name.ljust(name_width), (state.ljust(_STATE_WIDTH), _STATES[state][1]))
            for name, state in ((name, self._states[worker]) for worker, name in names.items())
        ]
        columns = max(1, (width - 2) // (name_width + _STATE_WIDTH))
        starts = range(0, len(cells), columns)
        return [Text.assemble("  ", *cells[start : start + columns]) for start in starts]

    def _workers_in_brief(self) -> list[Text]:
        """One character for each worker, and a key that counts them."""
        marks = (_STATES[self._states[worker]] for worker in in_natural_order(self._states))
        counts = Counter(self._states.values())
        key = (
            (f"  {mark} {counts[state]} {state}", style)
            for state, (mark, style) in _STATES.items()
            if counts[state]
        )
        return [Text.assemble(*marks, overflow="fold"), Text.assemble(*key)]


def _bar(part: float, words: str) -> Text:
    filled = int(_BAR_WIDTH * part)
    bar = ("#" * filled, "green"), ("-" * (_BAR_WIDTH - filled), "dim")
    return Text.assemble("  ", *bar, f"  {words}")

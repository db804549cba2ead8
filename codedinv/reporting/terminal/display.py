"""What a command tells its progress to."""

from typing import Self

from codedinv.protocol.host.logs import printable
from codedinv.protocol.limits import format_bytes
from codedinv.report import ProgressEvent
from codedinv.reporting.phrases import duration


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


def describe_iteration(event: ProgressEvent) -> str:
    return (
        f"{printable(event.worker)}: iteration {event.iteration:,}, residual {event.residual:.1e}"
    )


def describe_transfer(event: ProgressEvent) -> str:
    done, rate = format_bytes(event.bytes_done), format_bytes(event.bytes_per_second)
    if event.bytes_done >= event.bytes_total:
        return f"{done} at {rate}/s"
    words = f"{done} of {format_bytes(event.bytes_total)} at {rate}/s"
    if not event.bytes_per_second:
        return words
    return _with_time_left(words, (event.bytes_total - event.bytes_done) / event.bytes_per_second)


def describe_steps(event: ProgressEvent, seconds_left: float | None) -> str:
    words = f"{event.done:.0%} done, step {event.step} of {event.steps}"
    if seconds_left is None or event.done == 1:
        return words
    return _with_time_left(words, seconds_left)


def _with_time_left(words: str, seconds_left: float) -> str:
    return f"{words}, about {duration(max(1, round(seconds_left)))} left"

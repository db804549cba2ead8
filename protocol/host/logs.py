"""Daemon logs: one line an event, as text or JSON. Matrix entries and secrets never go in."""

import json
import logging
import sys
import traceback
from datetime import UTC, datetime
from typing import Literal, TypeAlias

LogFormat: TypeAlias = Literal["text", "json"]

_logger = logging.getLogger("codedinv")
_logger.addHandler(logging.NullHandler())


def log(event: str, level: int = logging.INFO, **fields: object) -> None:
    _logger.log(level, event, extra={"fields": fields})


def log_internal_error(job: str, error: Exception) -> None:
    frames = "".join(traceback.format_tb(error.__traceback__))
    log("internal error", logging.ERROR, job=job, traceback=frames)


def printable(text: str) -> str:
    """Text from a peer or a file, with nothing left in it that a terminal would obey."""
    return "".join(char if char.isprintable() else repr(char)[1:-1] for char in text)


def log_to_stderr(log_format: LogFormat, level: str) -> None:
    handler = logging.StreamHandler(sys.stderr)
    handler.setFormatter(_Formatter(log_format))
    logging.basicConfig(handlers=[handler], level=logging.WARNING, force=True)
    _logger.setLevel(level.upper())


class _Formatter(logging.Formatter):
    def __init__(self, log_format: LogFormat) -> None:
        super().__init__()
        self._as_json = log_format == "json"

    def format(self, record: logging.LogRecord) -> str:
        time = datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds")
        level, event = record.levelname.lower(), record.getMessage()
        fields = dict(getattr(record, "fields", {}))
        if record.exc_info:
            fields["traceback"] = self.formatException(record.exc_info)
        if self._as_json:
            return json.dumps({"time": time, "level": level, "event": event, **fields}, default=str)
        pairs = (f"{name}={_quoted(str(value))}" for name, value in fields.items())
        return " ".join([time, level, printable(event), *pairs])


def _quoted(text: str) -> str:
    is_bare = text.isprintable() and text and not set(text) & set(' "=')
    return text if is_bare else json.dumps(text)

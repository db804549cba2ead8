"""The file a daemon rewrites while it is well, for health checks that hold no key."""

import logging
from pathlib import Path

from codedinv.protocol.errors import InputError
from codedinv.protocol.host.logs import log


class HealthFile:
    def __init__(self, path: str | None) -> None:
        self._path = Path(path) if path else None
        self._failing = False
        if self._path and not self._path.parent.is_dir():
            raise InputError(f"the folder of the health file {path} does not exist")

    def refresh(self, text: str) -> None:
        if self._path is None:
            return
        try:
            partial = self._path.with_name(f".{self._path.name}.partial")
            partial.write_text(text + "\n")
            partial.replace(self._path)
        except OSError as error:
            if not self._failing:
                log("health file not written", logging.WARNING, reason=error.strerror)
            self._failing = True

    def remove(self) -> None:
        if self._path and self._path.is_file():
            self._path.unlink(missing_ok=True)

"""Telling how a job goes: live on a terminal, in a few plain lines elsewhere, or not at all."""

import os
import sys

from codedinv.reporting.terminal.display import Display
from codedinv.reporting.terminal.plain import PlainDisplay


def open_display(quiet: bool) -> Display:
    if quiet:
        return Display()
    if sys.stderr.isatty() and os.environ.get("TERM", "dumb") not in ("dumb", "unknown"):
        from codedinv.reporting.terminal.live import LiveDisplay  # rich takes a while to import

        return LiveDisplay(sys.stderr)
    return PlainDisplay(sys.stderr)

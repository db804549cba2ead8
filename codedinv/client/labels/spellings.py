"""One label, with more and more of the way it happens to be written taken away."""

import math
import re
import unicodedata
from collections.abc import Hashable
from contextlib import suppress
from datetime import datetime
from decimal import Decimal
from typing import Any

import numpy as np

# Programs write an exponent with its sign, so 1E3 is a code.
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]\d{1,3})?", re.ASCII)
_PADDED = re.compile(r"[+-]?0\d+(\.\d*)?|[+-]?\d*\.\d*[1-9]0+", re.ASCII)
# Only with the year first, since 01/02/2020 is two different days.
_DATE = re.compile(r"\d{4}[-/]\d\d[-/]\d\d([t ]\d\d:\d\d(:\d\d(\.\d{1,6}0*)?)?(z|[+-][\d:]+)?)?")


def exact(label: Any) -> Hashable:
    """A dictionary finds NaN only by identity, so all become the same one."""
    if isinstance(label, float | np.floating) and math.isnan(label):
        return math.nan
    if hasattr(label, "calendar"):  # cftime's dates refuse to be compared across calendars
        return str(label)
    return label if isinstance(label, Hashable) else str(label)


def text(label: Any) -> str:
    """What a reader sees."""
    if isinstance(label, bytes):
        label = label.decode(errors="surrogateescape")
    elif isinstance(label, float | np.floating) and label.is_integer():
        label = int(label)
    return " ".join(unicodedata.normalize("NFC", str(label)).split())


def meaning(label: Any, *, zeros_count: bool = False) -> Hashable:
    """A number, a moment, or text without case and spaces."""
    folded = unicodedata.normalize("NFKC", text(label)).casefold()
    if _NUMBER.fullmatch(folded) and not (zeros_count and _PADDED.fullmatch(folded)):
        return Decimal(folded)
    if _DATE.fullmatch(folded):
        with suppress(ValueError):
            return datetime.fromisoformat(folded.upper().replace("/", "-"))
    return "".join(folded.split())


def is_padded(label: Any) -> bool:
    """Whether it has zeros that it would lose as a number, as 01 and 1.10 have."""
    return isinstance(label, str | bytes) and bool(_PADDED.fullmatch(text(label)))


def shown(label: Any) -> str:
    if isinstance(label, tuple):
        return f"({', '.join(map(shown, label))})"
    if isinstance(label, str):
        return repr(str(label))
    return repr(text(label)) if isinstance(label, bytes) else text(label)

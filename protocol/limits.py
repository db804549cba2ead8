"""Size limits that clients, the master and file readers share."""

WORKERS_MAX = 128
"""Rows in a fixed code. Further workers stand by as spares."""
PROBES = 16
"""Secret random vectors in a check. A norm estimated with 16 is under an eighth of the truth, or
over three times it, with probability below 1e-11."""


def format_bytes(count: float) -> str:
    for unit in ("B", "kB", "MB", "GB", "TB"):
        if count < 999.5:
            return f"{count:.3g} {unit}"
        count /= 1000
    return f"{count:.3g} PB"

"""Size limits that clients, the master and file readers share."""

WORKERS_MAX = 128
"""Rows in a fixed code. Further workers stand by as spares."""
PROBES = 16
"""Secret random vectors in a check. A norm estimated with 16 is under an eighth of the truth, or
over three times it, with probability below 1e-11."""

# SuperLU counts in 32 bits. Its work arrays take 180 bytes a row, or 336 if complex, and its first
# guess at the factors is 30 times the matrix's entries.
_SUPERLU_ROWS_MAX = {False: 11_900_000, True: 6_300_000}
_SUPERLU_ENTRIES_MAX = 71_000_000


def beyond_superlu(rows: int, entries: int, is_complex: bool) -> str:
    """Why a sparse square matrix of this size cannot be factored, or nothing if it can."""
    limits = (
        (rows, _SUPERLU_ROWS_MAX[is_complex], "rows"),
        (entries, _SUPERLU_ENTRIES_MAX, "entries"),
    )
    for count, limit, what in limits:
        if count > limit:
            return (
                f"the direct sparse solver (SuperLU) takes at most {limit:,} {what}, and this "
                f"problem needs {count:,}; try the solver cg"
            )
    return ""


def format_bytes(count: float) -> str:
    for unit in ("B", "kB", "MB", "GB", "TB"):
        if count < 999.5:
            return f"{count:.3g} {unit}"
        count /= 1000
    return f"{count:.3g} PB"

"""When relaying pays, and the memory that it takes on a worker."""

MATRIX_BYTES_MIN = 2 * 2**20  # below this, the handshakes take longer than the panels
_KEPT_BYTES = 32 * 2**20
_KEPT_PANELS_MAX = 4


def is_worth_relaying(holders: int, spare: int, matrix_bytes: int) -> bool:
    """If one piece had to rebuild a panel, each would be all of it."""
    return holders - spare >= 2 and matrix_bytes >= MATRIX_BYTES_MIN


def kept_bytes(panel_bytes: int) -> int:
    """Of its own pieces, which a worker keeps for others that are behind."""
    return min(_KEPT_PANELS_MAX * panel_bytes, max(panel_bytes, _KEPT_BYTES))


def relay_bytes(panel_bytes: int) -> int:
    """Beyond what a worker needs anyway: the pieces it keeps, and those of a panel it rebuilds."""
    return kept_bytes(panel_bytes) + panel_bytes

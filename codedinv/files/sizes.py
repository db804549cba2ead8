"""Refusing sizes that cannot fit, before anything is allocated for them."""

import math
import resource
from collections.abc import Sequence

from codedinv.protocol.errors import InputError
from codedinv.protocol.host.resources import memory_bytes
from codedinv.protocol.limits import format_bytes

EXPANSION_FREE_BYTES = 500_000_000
EXPANSION_RATIO_MAX = 100
LARGE_BYTES = 32_000_000
"""The command line moves a matrix over this size a panel at a time, if its format allows."""

_SPARSE_ENTRY_BYTES = 32  # a value and two indices, and their compressed copy
_SPARSE_LINE_BYTES = 64  # any use of the matrix needs a few vectors as long as its sides


class TooLargeError(InputError):
    """Too large to load, though another format could be read a panel at a time."""


def budget_bytes() -> int:
    """Half of the memory this process may use, since reading needs room for one copy."""
    caps = (resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA))
    return min([memory_bytes(), *(cap for cap in caps if cap != resource.RLIM_INFINITY)]) // 2


def format_shape(shape: Sequence[int]) -> str:
    return " x ".join(f"{side:,}" for side in shape)


def dense_bytes(shape: Sequence[int], is_complex: bool) -> int:
    return math.prod(int(side) for side in shape) * (16 if is_complex else 8)


def is_large(shape: Sequence[int], is_complex: bool) -> bool:
    return dense_bytes(shape, is_complex) > min(LARGE_BYTES, budget_bytes())


def check_fits(needed_bytes: int, what: str, advice: str | None = None) -> None:
    """Without `advice`, the error is one to which `read_matrix` adds advice for the format."""
    budget = budget_bytes()
    if needed_bytes > budget:
        problem = (
            f"{what} is too large: it needs {format_bytes(needed_bytes)}, and the limit is "
            f"{format_bytes(budget)}, half of the memory here"
        )
        raise InputError(f"{problem}; {advice}") if advice else TooLargeError(problem)


def check_dense_size(shape: Sequence[int], entry_bytes: int = 8) -> None:
    _check_not_negative(shape)
    entries = math.prod(int(side) for side in shape)
    check_fits(entries * max(8, entry_bytes), f"a {format_shape(shape)} matrix")


def check_sparse_size(shape: Sequence[int], entries: int) -> None:
    _check_not_negative([*shape, entries])
    check_fits(
        entries * _SPARSE_ENTRY_BYTES + sum(int(side) for side in shape) * _SPARSE_LINE_BYTES,
        f"a sparse {format_shape(shape)} matrix with {entries:,} entries",
        advice="a sparse matrix is always loaded whole, so use a machine with more memory",
    )


def check_expansion(packed_bytes: int, expanded_bytes: int, advice: str) -> None:
    """Matrices full of zeros compress very well, so the ratio counts only for large files."""
    limit = min(budget_bytes(), max(EXPANSION_FREE_BYTES, EXPANSION_RATIO_MAX * packed_bytes))
    if expanded_bytes > limit:
        raise InputError(
            f"it expands past {format_bytes(limit)}, the limit for a compressed file of "
            f"{format_bytes(packed_bytes)}; {advice}"
        )


def _check_not_negative(sizes: Sequence[int]) -> None:
    if any(size < 0 for size in sizes):
        raise InputError(f"its header gives a negative size, {min(sizes)}")

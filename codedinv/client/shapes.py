"""Refusing a right-hand side or a pattern by its shape, before its values or labels are read."""

from codedinv.protocol.errors import InputError

_SURPLUS_MAX = 1000  # a few rows too many are read, so that the error can name one by its label


def rhs_misfit(matrix: tuple[int, ...], rhs: tuple[int, ...]) -> str:
    return (
        f"the matrix is {matrix[0]} x {matrix[1]}, so the right-hand side needs {matrix[0]} rows, "
        f"and it is {rhs[0]} x {rhs[1]}"
    )


def pattern_misfit(size: int, pattern: tuple[int, ...]) -> str:
    return (
        f"the inverse is {size} x {size}, and so must the pattern be, with an entry in each "
        f"wanted place; it is {pattern[0]} x {pattern[1]}"
    )


def screen_rhs(matrix: tuple[int, ...], rhs: tuple[int, ...]) -> None:
    """Labels can make a shorter one fit, but not a longer one."""
    if rhs[0] > matrix[0] + _SURPLUS_MAX:
        raise InputError(rhs_misfit(matrix, rhs))


def screen_pattern(matrix: tuple[int, ...], pattern: tuple[int, ...]) -> None:
    if max(pattern) > max(matrix) + _SURPLUS_MAX:
        raise InputError(pattern_misfit(max(matrix), pattern))

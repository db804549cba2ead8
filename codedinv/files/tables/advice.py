"""Refusals whose advice is tried on the file before it is given."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, TypeAlias

from codedinv.files.options import DECIMAL_NAMES, DELIMITER_NAMES, ReadOptions
from codedinv.protocol.errors import InputError

_STEPS_MAX = 3  # advice may lead to more questions: which table, its layout, its diagonal
_MARK_NAMES = {mark: name for name, mark in (DELIMITER_NAMES | DECIMAL_NAMES).items()}

Attempt: TypeAlias = Callable[[ReadOptions], object]


class Remedy:
    """Options that would read the file, and the case in which they are the right ones."""

    def __init__(self, case: str, **changes: Any) -> None:
        self.case, self.changes = case, changes

    def __str__(self) -> str:
        flags = (
            f"--{name.replace('_', '-')} {_spelled(value)}" for name, value in self.changes.items()
        )
        return " ".join([*flags, self.case])


class Refusal(InputError):
    """`choices` are lists of remedies, the likeliest first. Only one list is offered."""

    def __init__(self, problem: str, *choices: Sequence[Remedy]) -> None:
        super().__init__(problem)
        self.choices = list(choices)


class Question(Refusal):
    """The file has no known fault, but could mean several matrices."""


def _spelled(value: Any) -> object:
    return ",".join(map(str, value)) if type(value) is tuple else _MARK_NAMES.get(value, value)


def advised(problem: str, remedies: Sequence[Remedy]) -> str:
    return f"{problem}; pass {', or '.join(map(str, remedies))}" if remedies else problem


def explain(refusal: Refusal, options: ReadOptions, attempt: Attempt) -> str:
    """The refusal's message, with the first of its choices that the file bears out."""
    remedies = _working(refusal, options, attempt, _STEPS_MAX)
    if not remedies and isinstance(refusal, Question):
        # No answer helps, so the file has a fault as well, which is of more use to know.
        try:
            attempt(replace(options, **refusal.choices[-1][-1].changes))
        except InputError as fault:
            return str(fault)
    return advised(str(refusal), remedies)


def _working(refusal: Refusal, options: ReadOptions, attempt: Attempt, steps: int) -> list[Remedy]:
    def works(remedy: Remedy) -> bool:
        changed = replace(options, **remedy.changes)
        if changed == options:
            return False
        try:
            attempt(changed)
        except InputError as error:
            # After a guess at a fault's cause, another fault shows that the guess was wrong.
            may_go_on = isinstance(error, Question) or isinstance(refusal, Question)
            return (
                may_go_on
                and steps > 1
                and isinstance(error, Refusal)
                and bool(_working(error, changed, attempt, steps - 1))
            )
        return True

    return next(filter(None, (list(filter(works, choice)) for choice in refusal.choices)), [])

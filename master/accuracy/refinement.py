"""The one loop that improves columns: measure, pick, correct. `policy` has its rules."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Generic, TypeAlias, TypeVar

import numpy as np

from codedinv.master.accuracy.scaling.columns import clear_zero_columns, scale_rhs
from codedinv.master.accuracy.scaling.powers import scale
from codedinv.master.accuracy.solution import Solution
from codedinv.master.rounds.contract import Steps
from codedinv.protocol.arrays import Array, spans

_COPIES = 6  # of the columns in hand: values, right-hand sides, residuals, and their sizes

Solve: TypeAlias = Callable[[Array], Steps[Array]]
_Solution = TypeVar("_Solution", bound=Solution, contravariant=True)


class Resolver(ABC):
    """What refinement needs: factors that are at hand."""

    def columns_at_once(self, wanted: int, copies: int) -> int:
        """How many columns `solve_again` may get, if its caller holds this many copies of them."""
        return max(1, wanted)

    @abstractmethod
    def solve_again(self, rhs: Array, *, mixed: bool, tolerance: float = 0.0) -> Steps[Array]:
        """More columns with the same factors. Unless `mixed`, they should not share rounding.

        An iterative solver need only reduce each residual by the factor `tolerance`.
        """


@dataclass(frozen=True)
class Rule(Generic[_Solution]):
    columns: Callable[[_Solution], Array]
    residual: Callable[[_Solution, Array], Array] | None
    """What is solved for and added. With None, the columns are solved afresh."""
    method: Callable[[_Solution, Resolver], Solve]
    steps: int = 1


def refine(
    solution: _Solution, resolver: Resolver, rules: Iterable[Rule[_Solution]]
) -> Steps[None]:
    for rule in rules:
        solution.gaining[:] = True  # each rule gets a first step
        for _ in range(rule.steps):
            if not len(columns := rule.columns(solution)):
                break
            solve = rule.method(solution, resolver)
            for span in spans(len(columns), resolver.columns_at_once(len(columns), _COPIES)):
                batch = columns[span]
                if rule.residual:
                    values = yield from correction(solve, rule.residual(solution, batch))
                    values += solution.values[:, batch]
                else:
                    values = yield from solve(solution.equations.rhs_columns(batch))
                solution.store(batch, values)


def correction(solve: Solve, residual: Array) -> Steps[Array]:
    """Overwrites `residual`. Its columns are levelled first, since the code mixes them."""
    zeros = np.zeros(len(residual), dtype=np.int64)
    exponents = scale_rhs(residual, zeros)
    values = yield from solve(residual)
    clear_zero_columns(values, residual)
    scale(values, zeros, -exponents)
    return values


def mixed(solution: Solution, resolver: Resolver, tolerance: float = 0.0) -> Solve:
    return _counted(solution, resolver, True, tolerance)


def unmixed(solution: Solution, resolver: Resolver) -> Solve:
    return _counted(solution, resolver, False, 0.0)


def _counted(solution: Solution, resolver: Resolver, is_mixed: bool, tolerance: float) -> Solve:
    def solve(rhs: Array) -> Steps[Array]:
        solution.corrections += 1
        return resolver.solve_again(rhs, mixed=is_mixed, tolerance=tolerance)

    return solve

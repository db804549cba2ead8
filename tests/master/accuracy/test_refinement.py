"""When refinement goes on and when it gives up, with factors whose errors are scripted."""

import itertools

import numpy as np
import pytest

from codedinv.master.accuracy import policy, refinement
from codedinv.master.accuracy.checks.entrywise import rounding_level
from codedinv.master.accuracy.checks.system import Equations, System
from codedinv.master.accuracy.refinement import Resolver
from codedinv.master.accuracy.solution import Solution

from support.matrices import U

RHS = np.array([[1.0], [1e-60]])


class NoisyIdentity(Resolver):
    """Each correction leaves the next of `errors` in the solution."""

    def __init__(self, solution, errors):
        self.solution, self.errors = solution, iter(errors)

    def solve_again(self, rhs, *, mixed, tolerance=0.0):
        yield from ()
        factor = rhs[1] / (RHS - self.solution)[1]  # the residual comes scaled
        return factor * (RHS - self.solution + np.array(next(self.errors, (0, 0)))[:, None])


def refine(rng, errors):
    zeros = np.zeros(2, dtype=np.int64)
    equations = Equations(System(np.eye(2), rng), RHS, zeros, zeros, zeros[:1])
    solution = RHS + 1e-12
    state = Solution(equations, solution)
    state.held[:] = True
    state.measure(np.arange(1))
    assert not list(refinement.refine(state, NoisyIdentity(solution, errors), policy.ENTRYWISE))
    return solution, state


def test_a_large_equation_that_nearly_fails_does_not_hide_the_progress_of_a_small_one(rng):
    assert 6 * U < rounding_level(np.eye(2)) < 8 * U  # of terms that sum to 2, so half the limit
    solution, state = refine(rng, [(6 * U, 1e-17), (8 * U, 1e-30), (0, 1e-43), (0, 1e-56)])
    assert state.backward_errors[0] <= state.level
    np.testing.assert_allclose(solution, RHS, rtol=1e-15)


@pytest.mark.parametrize("large", [0, 8 * U, 1e-12])
def test_corrections_that_gain_nothing_end_at_once(rng, large):
    _, state = refine(rng, itertools.repeat((large, 1e-17)))
    assert state.backward_errors[0] > 10 * state.level and state.corrections <= 3

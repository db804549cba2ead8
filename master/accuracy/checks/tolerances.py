"""How far an honest result may be off, and why. u is the unit roundoff, 1.1e-16.

`python -m benchmarks.accuracy margins` measures how near honest work comes to each limit, and
docs/accuracy.md has the figures.
"""

import math

import numpy as np

from codedinv.protocol.arrays import EPS, UNIT_ROUNDOFF, Array
from codedinv.protocol.errors import AccuracyError

PROBE_OVERSHOOT = 3
"""A norm estimated with 16 Gaussian probes is the truth times sqrt(chi2(16) / 16). That exceeds 3
with probability 2e-22, so a check that allows this factor rejects no honest reply."""

PROBE_UNDERSHOOT = 8
"""The same ratio is under 1/8 with probability 1.3e-12, so 8 times an estimate is a bound."""

RATIO_MAX = 30.0
"""The threshold of LAPACK's own test suite for |AX - B|_1 / (N |A|_1 |X|_1 u)."""

RATIO_TO_REFINE = RATIO_MAX / 3
"""A user who multiplies the ratio out again sees other roundings, worth about 1 in these units.
Refining well below the limit keeps the promise true for them as well."""

LEVEL_TO_POLISH = 1e-11
"""Rounding is luck: where one direction dominates the error, one stable method has two digits more
than another in about one draw of 150, the chance that a ratio of two Gaussians is under 0.01. So a
small problem whose rounding level is above this gets a step in extra precision."""


class CheckFailedError(AccuracyError):
    """Another scaling, scheme or method may still pass."""


def exceeds(errors: Array | float, bounds: Array | float) -> bool:
    """True also for NaN, and for a bound that a huge reply has pushed to infinity."""
    return not bool(np.all((errors <= bounds) & np.isfinite(bounds)))


def is_ill_conditioned(rcond: float, order: int) -> bool:
    """More so than a Gaussian matrix, but for a rare one."""
    return rcond * order**2 < 1e-2


def rounding_allowance(length: int) -> float:
    """The normwise backward error of a stable solver or product, for sums of this length.

    Roundings of random sign add up to about sqrt(length) u. The constant covers short sums, where
    a few roundings may all point one way. Both terms include PROBE_OVERSHOOT.
    """
    return UNIT_ROUNDOFF * (100 + 10 * math.sqrt(length))


def null_vector_allowance(length: int) -> float:
    """How small |A v| / (|A| |v|) must be for v to prove that A is singular.

    A worker calls a matrix singular when it finds v with that ratio under RCOND_MIN, 2 eps. Its
    solve and our product each add about sqrt(length) u, and a few u however short the sums are.
    """
    return (8 + math.sqrt(length)) * EPS


def entrywise_rounding(terms: float) -> float:
    """The componentwise backward error that counts as rounding, for rows of this many nonzeros.

    Rounding x gives u, computing its residual up to sqrt(terms) u more, and complex products
    2.3 times that. Below this level a refinement could not tell whether it had helped.
    """
    return UNIT_ROUNDOFF * (4 + 2.3 * math.sqrt(terms))


def excess_to_refine(length: int, typical: float, amplification: float) -> float:
    """How many times its rounding level a column's error may be, before it is solved again.

    Elimination's own error falls on all columns alike, and shows in their `typical` excess. In
    numpy's inverse of a Gaussian matrix that is length / 80 to length / 30, so no more is put down
    to it than length / 10. Decoding multiplies it by up to the amplification. The constants cover
    the scatter of two estimates over many columns, so that a Gaussian matrix is not refined.
    """
    return (10 + min(2 * typical, length / 10)) * max(3.0, amplification)

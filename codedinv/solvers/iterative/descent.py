"""The recurrences of CG and steepest descent, plain and least-squares, on a block of columns."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np

from codedinv.protocol.arrays import EPS, UNIT_ROUNDOFF, Array
from codedinv.solvers.iterative.monitors import Forecast, extreme_ritz_values
from codedinv.solvers.iterative.operator import BlockOperator

Measure = Literal["residual", "gradient", "step"]

# The exact line search locks steepest descent into a zigzag between two directions. Stopping
# short of it still descends at every step, and breaks the pattern.
_SD_RELAXATION = 0.9
# Below this fraction of |A|_F |r|, A^H r is rounding noise, and following it ruins the answer.
_GRADIENT_NOISE = 4 * UNIT_ROUNDOFF
_FORECAST_INTERVAL = 32


class NotDefiniteError(Exception):
    """The plain form met a direction that a positive definite matrix cannot have."""


@dataclass(frozen=True)
class Recipe:
    conjugate: bool  # CG, or else steepest descent
    plain: bool  # minimise x^H A x / 2 - Re(b^H x), or else |Ax - b|^2
    measure: Measure  # a column stops on |r|, |A^H r| or the length of its last step


class Descent:
    """Solves A x = residual from x = 0, for right-hand sides scaled to about unit size or less.

    Each column has its own step, and leaves the block once its measure is within its target or
    rounding leaves it nothing to gain. The array `residual` is overwritten.
    """

    def __init__(
        self, operator: BlockOperator, recipe: Recipe, residual: Array, targets: Array
    ) -> None:
        width = residual.shape[1]
        self._operator = operator
        self._recipe = recipe
        self._gradient_noise = (_GRADIENT_NOISE * operator.frobenius_norm) ** 2
        self._curvature_noise = UNIT_ROUNDOFF * operator.frobenius_norm / operator.rows**0.5
        self.solution = np.zeros((operator.columns, width), residual.dtype, operator.order)
        self.iterations = np.zeros(width, np.int64)

        # The columns still in the block. Every size is kept as a squared norm.
        self._active = np.arange(width)
        self._targets = targets**2
        self._iterate = np.zeros_like(self.solution)
        self._residual = residual
        self._step_sizes = np.full(width, np.inf)
        self._direction = self._downhill().copy(order=operator.order)
        # CG's residual grows by at most the square root of the condition number.
        self._divergence = float(self._residual_sizes.max()) / EPS

        self._first_quotients: Array = np.empty(0)
        self._lead_steps: list[float] = []
        self._lead_momenta: list[float] = []

    def run(self, budget: int, patience: int, tell: Callable[[int, float], None]) -> bool:
        """Iterate at most `budget` times, and say whether every column came to a stop.

        `tell` gets each iteration's number, and the largest residual among the columns.
        """
        forecast = Forecast(patience, budget)
        iteration = 0
        while True:
            measures = self._measures()
            finished = self._finished(measures)
            if iteration % _FORECAST_INTERVAL == 0 or iteration == budget:
                gap = self._gap(measures[~finished], self._targets[~finished])
                if not finished.all() and (
                    iteration == budget or self._diverged() or forecast.is_hopeless(iteration, gap)
                ):
                    self._retire(np.ones_like(finished), iteration)
                    return False
            if np.count_nonzero(finished):
                self._retire(finished, iteration)
                if not self._active.size:
                    return True
            self._advance(first=iteration == 0)
            iteration += 1
            normal = self._recipe.measure == "gradient" and not self._recipe.plain
            tell(iteration, float((self._slopes if normal else self._residual_sizes).max()) ** 0.5)

    def singular_value_estimates(self) -> Array:
        """From the first step of every column, and from all the steps of the leading one."""
        values = self._first_quotients
        if self._lead_steps:
            values = np.append(values, extreme_ritz_values(self._lead_steps, self._lead_momenta))
        return values if self._recipe.plain else np.sqrt(values)

    def _advance(self, *, first: bool) -> None:
        direction, slopes = self._direction, self._slopes
        image = self._operator.times(direction)
        steps = slopes / self._curvatures(image)
        leading = self._active[0] == 0
        if first:
            self._first_quotients = 1 / steps
        if leading:
            self._lead_steps.append(steps[0])
        if not self._recipe.conjugate:
            steps *= _SD_RELAXATION

        image *= steps
        self._residual -= image
        move = np.multiply(direction, steps, out=image if image.shape == direction.shape else None)
        self._iterate += move
        if self._recipe.measure == "step":
            self._step_sizes = self._operator.dots(move, move)

        downhill = self._downhill()
        if self._recipe.conjugate:
            momenta = self._slopes / slopes
            direction *= momenta
            direction += downhill
            if leading:
                self._lead_momenta.append(momenta[0])
        elif self._recipe.plain:
            direction[...] = downhill  # the residual itself, which the next step overwrites
        else:
            self._direction = downhill

    def _downhill(self) -> Array:
        """The direction of steepest descent. Also records its size and the residual's."""
        operator, residual = self._operator, self._residual
        self._residual_sizes = self._slopes = operator.dots(residual, residual)
        if self._recipe.plain:
            return residual
        downhill = operator.adjoint_times(residual)
        self._slopes = operator.dots(downhill, downhill)
        return downhill

    def _curvatures(self, image: Array) -> Array:
        if not self._recipe.plain:
            return self._operator.dots(image, image)
        curvatures = self._operator.dots(self._direction, image)
        if np.count_nonzero(curvatures <= self._curvature_noise * self._slopes) or self._diverged():
            raise NotDefiniteError
        return curvatures

    def _measures(self) -> Array:
        if self._recipe.measure == "residual":
            return self._residual_sizes
        if self._recipe.measure == "step":
            return self._step_sizes
        if not self._recipe.plain:
            return self._slopes
        gradient = self._operator.adjoint_times(self._residual)
        return self._operator.dots(gradient, gradient)

    def _finished(self, measures: Array) -> Array:
        finished = measures <= self._targets
        if self._recipe.measure != "residual":
            finished |= self._residual_sizes <= (UNIT_ROUNDOFF / 2) ** 2
        if not self._recipe.plain:
            finished |= self._slopes <= self._gradient_noise * self._residual_sizes
        return finished

    def _diverged(self) -> bool:
        return not self._residual_sizes.max() <= self._divergence

    @staticmethod
    def _gap(measures: Array, targets: Array) -> float:
        """The logarithm of the factor by which the worst column misses its target."""
        return float((np.log(measures) - np.log(targets)).max(initial=0)) / 2

    def _retire(self, finished: Array, iteration: int) -> None:
        select, staying = self._operator.select, ~finished
        self.solution[:, self._active[finished]] = select(self._iterate, finished)
        self.iterations[self._active[finished]] = iteration
        self._active = self._active[staying]
        self._targets = self._targets[staying]
        self._slopes = self._slopes[staying]
        self._iterate = select(self._iterate, staying)
        self._residual = select(self._residual, staying)
        self._direction = select(self._direction, staying)

"""What the master follows while a kernel factors: the next slice's probes, and signs of trouble.

Trouble has to show here first. In the shares it would overflow, and look like the workers' fault.
"""

import numpy as np

from codedinv.master.accuracy.checks.system import System
from codedinv.master.rounds.contract import UnstableError
from codedinv.protocol.arrays import EPS, Array, column_norms, weighted_column_norms
from codedinv.protocol.errors import IndefiniteError
from codedinv.protocol.split.cholesky import CholeskyPanel
from codedinv.protocol.split.layout import Kernel
from codedinv.protocol.split.panels import Panel
from codedinv.protocol.stopping import stoppable

GROWTH_MAX = 2.0**20
"""Of the lengths of U's rows, where A's entries are about 1. A Gaussian matrix stays under N. Up to
here refinement makes good what growth costs; matrices that pass it go on to 2^N."""
_GROWTH_PROBES = 4
_CLEARLY_NEGATIVE = -(EPS**0.5)  # for a diagonal entry that began at about 1


class Watch:
    def __init__(self, system: System) -> None:
        self._probed, self._lengths = system.probed, column_norms(np.asarray(system.matrix))

    def probed(self, span: slice) -> tuple[Array, Array]:
        """What the probes of the next panel's columns must come to, and their terms' lengths."""
        return self._probed[:, span], self._lengths[span]

    def take_panel(self, panel: Panel) -> None:
        return


class GrowthWatch(Watch):
    def __init__(self, system: System) -> None:
        super().__init__(system)
        shape = (len(self._lengths), _GROWTH_PROBES)
        mixture = system.rng.uniform(0.5, 1, shape) * system.rng.choice((-1, 1), shape)
        self._eliminated = np.asfortranarray(system.matrix @ mixture)
        """Mixtures of all columns, as the panels so far have left them."""

    def take_panel(self, panel: Panel) -> None:
        panel.forward(self._eliminated)
        if not np.abs(self._eliminated).max() <= GROWTH_MAX:
            raise UnstableError("the entries of its LU factors grew over a million times")


class DefinitenessWatch(Watch):
    """A slice for Cholesky is A - L L^H in the rows from its own pivots down, and has no others.

    So its probes take in R^T L over those rows alone, which shrink by a panel at each step.
    """

    def __init__(self, system: System) -> None:
        self._probes, self._matrix = system.probes, np.asarray(system.matrix)
        self._panels: list[CholeskyPanel] = []
        self._of_rows_left = np.zeros(self._probes.T.shape, self._matrix.dtype)
        self._lower_lengths = np.zeros(len(self._matrix))
        self._diagonal = self._matrix.diagonal().real.copy()

    def probed(self, span: slice) -> tuple[Array, Array]:
        columns = self._matrix[span.start :, span]
        probed, squares = self._probes[span.start :].T @ columns, column_norms(columns) ** 2
        for panel in stoppable(self._panels):
            rows = panel.rows(span)
            probed -= self._of_rows_left[:, panel.span] @ rows.conj().T
            squares += weighted_column_norms(rows.T, self._lower_lengths[panel.span]) ** 2
            self._of_rows_left[:, panel.span] -= self._probes[span].T @ rows
        return probed, np.sqrt(squares)

    def take_panel(self, panel: Panel) -> None:
        assert isinstance(panel, CholeskyPanel)
        self._panels.append(panel)
        rest = slice(panel.span.stop, len(self._matrix))
        below = panel.rows(rest)
        self._of_rows_left[:, panel.span] = self._probes[rest].T @ below
        self._lower_lengths[panel.span] = column_norms(below)
        self._diagonal[rest] -= column_norms(below.T) ** 2
        if not (is_sound := self._diagonal > _CLEARLY_NEGATIVE).all():
            raise IndefiniteError.at(int(np.argmin(is_sound)))


WATCHES: dict[Kernel, type[Watch]] = {
    "lu": GrowthWatch,
    "qr": Watch,
    "cholesky": DefinitenessWatch,
}

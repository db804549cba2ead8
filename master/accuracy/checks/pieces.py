"""The check of a reply that holds only some rows of its solution W.

The worker fixes those rows first. Their hash gives random weights R, and it returns W R as a
witness. The master puts the rows times R into the witness itself, so the witness solves its
equations only if the rows belong to a solution of theirs.
"""

from dataclasses import dataclass

import numpy as np

from codedinv.master.accuracy.checks.system import System
from codedinv.master.accuracy.checks.tolerances import exceeds, rounding_allowance
from codedinv.protocol.arrays import Array, frobenius_norm
from codedinv.protocol.codes.blocks import challenge
from codedinv.protocol.pieces import WITNESS_COLUMNS, Piece

_UNIT_SCALE = (3 / WITNESS_COLUMNS) ** 0.5  # a challenge is uniform, and has the variance 1/3


@dataclass(frozen=True)
class Witness:
    """A solution = the identity's `columns` times `weights`, for weights of random sign.

    Each column that was solved for goes in with weights of length about 1.
    """

    columns: Array
    weights: Array
    solution: Array

    @classmethod
    def of_reply(cls, piece: Piece, coefficients: Array, rows: Array, claimed: Array) -> "Witness":
        """`rows` and `claimed` are what a worker sent for this piece."""
        combination, solution = challenge(rows, WITNESS_COLUMNS), np.array(claimed)
        solution[piece.rows] = rows @ combination
        weights = np.kron(combination, coefficients[:, None])[: len(piece.columns)]
        return cls(piece.columns, _UNIT_SCALE * weights, _UNIT_SCALE * solution)

    def fault(self, system: System, growth: float = 1.0) -> str | None:
        """The columns are judged together: any one of them may be short by chance."""
        size = frobenius_norm(self.solution)
        if not np.isfinite(size):
            return "it holds NaN, infinite or absurdly large numbers"
        residual = system.probed @ self.solution - system.probes[self.columns].T @ self.weights
        scale = growth * (system.norm * size + frobenius_norm(self.weights))
        wrong = exceeds(frobenius_norm(residual), rounding_allowance(len(self.solution)) * scale)
        return "it does not solve its equations" if wrong else None

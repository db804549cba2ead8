import numpy as np

from codedinv.master.accuracy.checks.pieces import Witness
from codedinv.master.accuracy.checks.system import System
from codedinv.protocol.codes.blocks import challenge
from codedinv.protocol.pieces import WITNESS_COLUMNS, Piece

from support.matrices import gaussian


def test_wrong_rows_fail_even_with_a_true_witness_for_their_own_hash(rng):
    a, piece = gaussian(rng, 30), Piece(rows=np.arange(4, 9), columns=np.arange(10, 16))
    solution = np.linalg.solve(a, np.eye(30)[:, piece.columns])

    def fault(rows):
        claimed = solution @ challenge(rows, WITNESS_COLUMNS)
        return Witness.of_reply(piece, np.ones(1), rows, claimed).fault(System(a, rng))

    assert fault(solution[piece.rows]) is None
    assert fault(solution[piece.rows] * (1 + 1e-8)) == "it does not solve its equations"

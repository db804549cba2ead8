"""Rounds that multiply by the workers' polynomial-coded shares of a tall matrix."""

from dataclasses import replace

import numpy as np
from scipy.sparse import csc_array

from codedinv.master.accuracy.checks.replies import ProductCheck
from codedinv.master.rounds.codes import FixedCode, Row
from codedinv.master.rounds.contract import Round
from codedinv.master.schemes.context import Context
from codedinv.master.schemes.whole.coded_matrix import CodedMatrix
from codedinv.master.schemes.whole.rounds import SolveRound
from codedinv.protocol.arrays import Array, Operator
from codedinv.protocol.codes.blocks import block_width, combine, combined_identity
from codedinv.protocol.codes.polynomial import PolynomialCode
from codedinv.protocol.wire.messages import Reply
from codedinv.protocol.work import Work


class Shares:
    """A(t_i) for every worker. They keep one name all job long, so each is sent once."""

    def __init__(self, context: Context, matrix: Operator) -> None:
        self.code = PolynomialCode.fit(context.workers, context.threshold, matrix.shape)
        self._matrices = [_share(matrix, row) for row in self.code.left()]
        self._operands = [context.plain_operand(share) for share in self._matrices]
        self.operands = {operand.name: operand for operand in self._operands}
        self.height, self.width = self._matrices[0].shape
        self._check = ProductCheck((self.height, self.width), context.rng)

    def name(self, row: Row) -> str:
        return self._operands[_index(row)].name

    def fault_in_gram(self, row: Row, values: Array) -> str | None:
        return self._check.fault_in_gram(self._matrices[_index(row)], values)

    def fault_in_product(self, row: Row, right: Array, values: Array) -> str | None:
        return self._check.fault_in_product(self._matrices[_index(row)], right, values)


class GramRound(Round):
    name = "Gram matrix"

    def __init__(self, context: Context, shares: Shares) -> None:
        self._shares = shares
        self.is_complex = context.spec.is_complex
        self.code = FixedCode(shares.code.gram_generator(), plain_spares=False)
        self.operands = dict(shares.operands)
        self.reply_shapes = {"values": (shares.width, shares.width)}

    def work(self, row: Row) -> Work:
        return Work("gram", left=self._shares.name(row))

    def fault_in(self, row: Row, reply: Reply) -> str | None:
        return self._shares.fault_in_gram(row, reply.arrays["values"])


class ProductRound(Round):
    name = "product"

    def __init__(self, context: Context, shares: Shares, right: Array) -> None:
        self._shares = shares
        self.is_complex = context.spec.is_complex
        self.code = FixedCode(shares.code.product_generator(), plain_spares=False)
        self._rights = [context.plain_operand(combine(right, row)) for row in shares.code.right()]
        self.operands = shares.operands | {operand.name: operand for operand in self._rights}
        self.reply_shapes = {"values": (shares.height, self._rights[0].columns)}

    def work(self, row: Row) -> Work:
        return Work("product", left=self._shares.name(row), right=self._rights[_index(row)].name)

    def fault_in(self, row: Row, reply: Reply) -> str | None:
        right = self._rights[_index(row)].arrays["values"]
        return self._shares.fault_in_product(row, right, reply.arrays["values"])


class SolveAndMultiplyRound(SolveRound):
    """Each worker solves for its own encoding of the Gram matrix's inverse, and multiplies by it.

    It returns that encoding as the witness, so that both halves can be checked.
    """

    def __init__(self, context: Context, shares: Shares, gram: CodedMatrix) -> None:
        super().__init__("solve and product", gram, None)
        self._shares = shares
        self.has_fallback = False
        self._right_rows = shares.code.right()
        self.code = FixedCode(shares.code.product_generator(), plain_spares=False)
        self.operands |= shares.operands
        width = block_width(shares.width, shares.code.column_blocks)
        self.reply_shapes = {"values": (shares.height, width), "witness": (shares.width, width)}

    def work(self, row: Row) -> Work:
        return replace(self._work, left=self._shares.name(row))

    def coefficients(self, row: Row) -> Array:
        return np.asarray(self._right_rows[_index(row)])

    def fault_in(self, row: Row, reply: Reply) -> str | None:
        witness = reply.arrays["witness"]
        fault = self._check.fault_in_solution(self.coefficients(row), witness)
        return fault or self._shares.fault_in_product(row, witness, reply.arrays["values"])


def _share(matrix: Operator, coefficients: Array) -> Operator:
    share = combined_identity(matrix.shape[0], coefficients).T @ matrix
    return share if isinstance(share, np.ndarray) else csc_array(share)


def _index(row: Row) -> int:
    assert row.index is not None, "these rounds deal only the generator's own rows"
    return row.index

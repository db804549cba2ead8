"""The matrices that jobs are given: seeded, and such that any error shows."""

from dataclasses import dataclass, replace
from typing import Any, Self, get_args

import numpy as np
from scipy import sparse

from codedinv.chaos.scenario.hard_matrices import hard_matrix
from codedinv.chaos.scenario.model import HardMatrix, Workload
from codedinv.client.clients import AsyncClient
from codedinv.client.factorization import AsyncFactorization
from codedinv.client.options import Options
from codedinv.protocol.arrays import Array
from codedinv.protocol.errors import AccuracyError, ClusterError, SingularError
from codedinv.report import Report

JOB_ERRORS = (ClusterError, SingularError, AccuracyError)
"""How a job with valid input can fail."""

_ENTRIES_PER_SPARSE_ROW = 6


@dataclass(frozen=True)
class Problem:
    workload: Workload
    a: Any
    b: Array | None
    answer: Array | None = None
    """Known for a hard matrix, whose residual says little. Others are well conditioned."""

    @classmethod
    def draw(
        cls,
        workload: Workload,
        rng: np.random.Generator,
        rhs_rng: np.random.Generator | None = None,
    ) -> Self:
        rhs_rng = rhs_rng or rng
        if workload.matrix != "random":
            return cls._draw_hard(workload, rng, rhs_rng)
        rows, columns = workload.size, workload.columns
        a: Any
        if workload.sparse:
            density = _ENTRIES_PER_SPARSE_ROW / rows
            a = sparse.random_array((rows, columns), density=density, rng=rng)
            a = sparse.csc_array(a / _ENTRIES_PER_SPARSE_ROW + 3 * sparse.eye_array(rows, columns))
        else:
            a = rng.standard_normal((rows, columns)) / rows**0.5 + 3 * np.eye(rows, columns)
        a = (a + a.T) / 2 if workload.definite else a  # its eigenvalues are then 1.5 to 4.5
        b = rhs_rng.standard_normal((rows, rows // 2)) if workload.operation == "solve" else None
        return cls(workload, a, b)

    @classmethod
    def _draw_hard(
        cls, workload: Workload, rng: np.random.Generator, rhs_rng: np.random.Generator
    ) -> Self:
        families = [name for name in get_args(HardMatrix) if workload.matrix in (name, "hard")]
        family = families[rng.integers(len(families))]
        a, answer = hard_matrix(family, workload.size, rng)
        b = None
        if workload.operation == "solve":
            # With one sign, so that nothing cancels in the answer, and in each row's own units.
            b = (
                rhs_rng.random((workload.size, workload.size // 2))
                / np.abs(answer).max(axis=0)[:, None]
            )
            answer = answer @ b
        matrix = sparse.csc_array(a) if workload.sparse else a
        return cls(replace(workload, matrix=family), matrix, b, answer)

    async def submit(self, client: AsyncClient, options: Options) -> tuple[Array, Report]:
        options = options | self._method | {"rounds": self.workload.rounds}
        return await self._call(client, options, self.a)

    async def factor(self, client: AsyncClient, options: Options) -> AsyncFactorization:
        options = options | self._method | {"timeout": self.workload.timeout}
        kept: AsyncFactorization = await client.factor(self.a, **options)
        return kept

    async def ask(self, kept: AsyncFactorization, options: Options) -> tuple[Array, Report]:
        return await self._call(kept, options)

    @property
    def _method(self) -> Options:
        job = self.workload
        assert job.scheme != "both", "Scenario.workload picks one for each job"
        return {
            "code": job.code,
            "solver": job.solver,
            "combine": job.combine,
            "scheme": job.scheme,
        }

    async def _call(self, owner: object, options: Options, *matrix: Any) -> tuple[Array, Report]:
        job, operands = self.workload, matrix if self.b is None else (*matrix, self.b)
        options = options | {"rtol": job.rtol, "timeout": job.timeout, "full_output": True}
        answer: tuple[Array, Report] = await getattr(owner, job.operation)(*operands, **options)
        return answer

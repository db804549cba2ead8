"""The matrices that jobs are given: seeded, and so well conditioned that any error shows."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy import sparse

from codedinv.chaos.scenario.model import Workload
from codedinv.client.clients import AsyncClient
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

    @classmethod
    def draw(cls, workload: Workload, rng: np.random.Generator) -> Self:
        rows = workload.size
        columns = rows // 2 if workload.operation == "pinv" else rows
        a: Any
        if workload.sparse:
            density = _ENTRIES_PER_SPARSE_ROW / rows
            a = sparse.random_array((rows, columns), density=density, rng=rng)
            a = sparse.csc_array(a / _ENTRIES_PER_SPARSE_ROW + 3 * sparse.eye_array(rows, columns))
        else:
            a = rng.standard_normal((rows, columns)) / rows**0.5 + 3 * np.eye(rows, columns)
        b = rng.standard_normal((rows, rows // 2)) if workload.operation == "solve" else None
        return cls(workload, a, b)

    async def submit(self, client: AsyncClient, options: Options) -> tuple[Array, Report]:
        job = self.workload
        options = options | {"code": job.code, "solver": job.solver, "combine": job.combine}
        options |= {"rtol": job.rtol, "rounds": job.rounds, "timeout": job.timeout}
        options |= {"full_output": True}
        operands = (self.a,) if self.b is None else (self.a, self.b)
        answer: tuple[Array, Report] = await getattr(client, job.operation)(*operands, **options)
        return answer

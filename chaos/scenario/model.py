"""What a scenario file can say. docs/chaos.md explains each key."""

import math
from dataclasses import dataclass, replace
from random import Random
from typing import Annotated, Literal, TypeAlias, get_args

from codedinv.master.schemes.split.sizing import first_layout
from codedinv.protocol.job import Code, Combine, JobSpec, Solver
from codedinv.protocol.limits import WORKERS_MAX
from codedinv.protocol.operations import Operation
from codedinv.protocol.split.layout import Layout
from codedinv.protocol.validation import Between

SCENARIO_FORMAT_VERSION = 1

Phase: TypeAlias = Literal["broadcast", "solve", "reply"]
Directions: TypeAlias = Literal["to_master", "to_worker", "both"]
HardMatrix: TypeAlias = Literal["mixed-units", "penalty", "graded", "saddle-point"]
Lie: TypeAlias = Literal[
    "noise", "nan", "shape", "one-in-a-million", "singular", "fake-proof", "old-task", "old-numbers"
]
Kind: TypeAlias = Literal[
    "delay",
    "slow-cpu",
    "freeze",
    "kill",
    "restart",
    "partition",
    "bandwidth",
    "damage",
    "lie",
    "master-restart",
    "memory",
    "relay-delay",
    "relay-partition",
    "relay-damage",
    "relay-lie",
]

RELAY_FAULTS: tuple[Kind, ...] = ("relay-delay", "relay-partition", "relay-damage", "relay-lie")
"""These touch only the pieces that their victim passes to other workers."""
FAULTS_IN_THE_ANSWER: tuple[Kind, ...] = ("lie", "memory", "relay-lie")
"""These must be in place before the task arrives, and show only in the answer to it."""

_Count: TypeAlias = Annotated[int, Between(1, 1_000_000)]
_Workers: TypeAlias = Annotated[int, Between(1, WORKERS_MAX)]
_Rows: TypeAlias = Annotated[int, Between(32, 100_000)]
_Seconds: TypeAlias = Annotated[float, Between(0, 86_400)]


@dataclass(frozen=True)
class Fault:
    kind: Kind
    every: _Count = 1
    first: _Count = 1
    count: _Workers = 1
    among: tuple[_Workers, ...] = ()
    phase: Phase | None = None
    at: _Seconds | None = None
    round: _Count | None = None
    step: _Count | None = None
    until_step: _Count | None = None
    duration: _Seconds | None = None
    direction: Directions = "both"
    distribution: Literal["fixed", "exponential", "pareto"] = "fixed"
    seconds: Annotated[float, Between(0.001, 86_400)] = 0.1
    mean: Annotated[float, Between(0.001, 86_400)] = 0.1
    alpha: Annotated[float, Between(0.1, 100)] = 1.5
    share: Annotated[float, Between(0.01, 0.99)] = 0.1
    bytes_per_second: Annotated[float, Between(1, 1e12)] = 100_000
    flips: _Count = 1
    lies: tuple[Lie, ...] = get_args(Lie)
    size: _Rows = 2100
    """35 MB. A matrix under 32 MiB comes from the heap, where the last job's may have left room."""

    def strikes_in(self, job: int) -> bool:
        return job >= self.first and (job - self.first) % self.every == 0


@dataclass(frozen=True)
class Workload:
    operation: Operation = "inv"
    size: _Rows = 200
    sparse: bool = False
    code: Code = "brs"
    solver: Solver = "auto"
    rtol: Annotated[float, Between(1e-14, 0.1)] | None = None
    combine: Combine = "before"
    rounds: Literal["auto", 1, 2, 3] = "auto"
    timeout: Annotated[float, Between(0.1, 86_400)] = 60.0
    scheme: Literal["whole", "split", "both", "auto"] = "whole"
    matrix: Literal["random", "hard", HardMatrix] = "random"
    kept: bool = False
    definite: bool = False

    @property
    def columns(self) -> int:
        return self.size // 2 if self.operation == "pinv" else self.size

    @property
    def spec(self) -> JobSpec:
        """As far as it decides whether the split scheme can run the job, and in how many steps."""
        return JobSpec(
            self.operation,
            self.size,
            self.columns,
            rhs_columns=self.size // 2 if self.operation == "solve" else None,
            stored=self.size if self.sparse else None,
            solver=self.solver,
            code=self.code,
            combine=self.combine,
            rounds=None if self.rounds == "auto" else self.rounds,
        )


@dataclass(frozen=True)
class Scenario:
    format_version: int
    name: str = "scenario"
    description: str = ""
    workers: _Workers = 6
    stragglers: Annotated[int, Between(0, WORKERS_MAX - 1)] = 2
    jobs: _Count = 6
    expect: Literal["result", "timeout"] = "result"
    job: Workload = Workload()
    fault: tuple[Fault, ...] = ()
    relay: bool = False

    @property
    def worker_names(self) -> list[str]:
        return [f"worker-{number}" for number in range(1, self.workers + 1)]

    @property
    def threshold(self) -> int:
        return self.workers - self.stragglers

    def workload(self, job: int) -> Workload:
        """A memory fault enlarges its job: a small matrix fits in what a worker already has."""
        scheme = self.job.scheme
        if scheme == "both":
            # Plain alternation would give a fault with an even `every` only one of the schemes.
            spec = self.job.spec
            splits = Random(job).random() < 0.5 and not (spec.beyond_split or spec.least_squares)
            scheme = "split" if splits else "whole"
        faults = (f for f in self.fault if f.kind == "memory" and f.strikes_in(job))
        sizes = (self.rows_to_fill(fault, split=scheme != "whole") for fault in faults)
        return replace(self.job, scheme=scheme, size=max([self.job.size, *sizes]))

    def rows_to_fill(self, memory_fault: Fault, *, split: bool) -> int:
        """Of a matrix of which a worker holds `size` squared numbers."""
        return math.ceil(memory_fault.size * math.sqrt(self.threshold if split else 1))

    def layout(self, workload: Workload) -> Layout:
        return first_layout(workload.spec, self.workers, self.threshold)

    def candidates(self, fault: Fault) -> list[str]:
        """The workers that this fault may strike."""
        names = self.worker_names
        return [names[number - 1] for number in sorted(set(fault.among))] or names

"""What all parts of one operation share: its options, its code and its randomness."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import count
from random import Random

import numpy as np

from codedinv.master.rounds.codes import Code, FixedCode, RatelessCode
from codedinv.master.storage import Storage
from codedinv.protocol.arrays import Array, Operator
from codedinv.protocol.codes import generators
from codedinv.protocol.job import JobSpec, Scheme
from codedinv.protocol.wire.matrices import to_arrays
from codedinv.protocol.wire.messages import Operand


@dataclass(frozen=True)
class Room:
    panel_columns: int
    """The widest panel that the master's memory allows."""
    worker_bytes: int
    """The memory of the job's smallest worker."""


@dataclass
class Context:
    job: str
    """The name under which workers hold its data."""
    spec: JobSpec
    workers: int
    threshold: int
    random: Random
    storage: Storage
    lasting_storage: Storage
    """For the factors, which may outlive the operation."""
    room: Room
    schemes: tuple[Scheme, ...] = ("whole",)
    """For a square job: the one to run, then any other to fall back on."""
    has_spare_fallback: bool = False
    """Whether so many workers have room for that one that no straggler could hold it up."""
    generator: Array | None = None
    """The user's own, with rows of unit length."""
    operand_numbers: Iterator[int] = field(default_factory=lambda: count(1))
    rng: np.random.Generator = field(init=False)

    def __post_init__(self) -> None:
        self.rng = np.random.default_rng(self.random.getrandbits(128))

    @property
    def code_name(self) -> str:
        return generators.default_code(self.workers) if self.spec.code == "auto" else self.spec.code

    def code(self, columns: int, *, mixed: bool = True) -> Code:
        """Unless `mixed`, every worker solves every column, and the first good reply will do."""
        if not mixed:
            return FixedCode(np.ones((self.workers, 1)), plain_spares=True)
        if self.code_name == "rateless":
            # Dense factors are read anew for every block, and making them is most of the work.
            dense_factors = self.spec.stored is None and not self.spec.iterative
            return RatelessCode(columns, self.workers, 3 if dense_factors else 8, self.rng)
        return FixedCode(self.fixed_generator(min(self.threshold, columns)), plain_spares=True)

    def fixed_generator(self, blocks: int) -> Array:
        """The user's own keeps its number of blocks."""
        if self.generator is not None:
            return self.generator
        return generators.BUILT_IN[self.code_name](self.workers, blocks)

    def operand_name(self) -> str:
        return f"m{next(self.operand_numbers):05}"

    def plain_operand(self, matrix: Operator) -> Operand:
        rows, columns = matrix.shape
        name, is_complex = self.operand_name(), self.spec.is_complex
        return Operand(self.job, name, rows, columns, is_complex, arrays=to_arrays(matrix))

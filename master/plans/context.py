"""What every plan of one job shares: its options, its code and its randomness."""

from dataclasses import dataclass, field
from random import Random

import numpy as np

from codedinv.master.rounds.dealers import Dealer, FixedDealer, RatelessDealer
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
    spec: JobSpec
    workers: int
    threshold: int
    random: Random
    storage: Storage
    room: Room
    schemes: tuple[Scheme, ...] = ("whole",)
    """For a square job: the one to run, then any other to fall back on."""
    generator: Array | None = None
    """The user's own, with rows of unit length."""
    rng: np.random.Generator = field(init=False)

    def __post_init__(self) -> None:
        self.rng = np.random.default_rng(self.random.getrandbits(128))
        self._operand_count = 0

    @property
    def code(self) -> str:
        return generators.default_code(self.workers) if self.spec.code == "auto" else self.spec.code

    def dealer(self, columns: int, *, mixed: bool = True) -> Dealer:
        """Unless `mixed`, every worker solves every column, and the first good reply will do."""
        if not mixed:
            return FixedDealer(np.ones((self.workers, 1)), plain_spares=True)
        if self.code == "rateless":
            # Dense factors are read anew for every block, and making them is most of the work.
            dense_factors = self.spec.stored is None and not self.spec.iterative
            return RatelessDealer(columns, self.workers, 3 if dense_factors else 8, self.rng)
        return FixedDealer(self.fixed_generator(min(self.threshold, columns)), plain_spares=True)

    def fixed_generator(self, blocks: int) -> Array:
        """The user's own keeps its number of blocks."""
        if self.generator is not None:
            return self.generator
        return generators.BUILT_IN[self.code](self.workers, blocks)

    def operand_name(self) -> str:
        self._operand_count += 1
        return f"m{self._operand_count:05}"

    def plain_operand(self, matrix: Operator) -> Operand:
        rows, columns = matrix.shape
        name, is_complex = self.operand_name(), self.spec.is_complex
        return Operand(self.job, name, rows, columns, is_complex, arrays=to_arrays(matrix))

"""What a client asks for, validated the same way at both ends."""

import math
from dataclasses import dataclass, replace
from typing import Literal, TypeAlias

from codedinv.protocol.errors import InputError
from codedinv.protocol.limits import PROBES, WORKERS_MAX, beyond_superlu, format_bytes
from codedinv.protocol.operations import OPERATIONS, JobKind

Solver: TypeAlias = Literal["auto", "direct", "cg", "sd"]
StopRule: TypeAlias = Literal["residual", "gradient", "step"]
Code: TypeAlias = Literal["brs", "cyclic", "rateless", "orthonormal", "auto"]
Combine: TypeAlias = Literal["before", "after"]
Scheme: TypeAlias = Literal["whole", "split"]
Assumption: TypeAlias = Literal["pos", "positive definite", "gen", "general"]
Trans: TypeAlias = Literal["N", "T", "H"]
SchemeChoice: TypeAlias = Literal["auto", "whole", "split"]

_DIMENSION_MAX = 2**31 - 1  # LAPACK and SuperLU index with 32 bits
_OF_A_QUESTION = (
    *("operation", "rhs_columns", "wanted_entries", "wanted_columns"),
    *("factors", "trans", "rtol", "timeout", "progress"),
)
_NARROW_COLUMNS_MAX = 256
_REDUCED_BYTES_MIN = 256 * 10**6  # a smaller matrix is stored, which lets its solution be refined
_DEFAULT_RTOL = 1e-10
_DEFAULT_RTOL_FOR_PAPER_RULES = 1e-3


@dataclass(frozen=True)
class JobSpec:
    operation: JobKind
    rows: int
    columns: int
    rhs_columns: int | None = None
    stored: int | None = None
    """The number of stored entries of a sparse matrix."""
    is_complex: bool = False
    workers: int | None = None
    stragglers: int = 1
    solver: Solver = "auto"
    rtol: float | None = None
    rcond: float | None = None
    stop: StopRule = "residual"
    epsilon: float | None = None
    max_iterations: int | None = None
    code: Code | Literal["custom"] = "auto"
    combine: Combine = "before"
    rounds: int | None = None
    timeout: float | None = None
    progress: bool = False
    scheme: SchemeChoice = "auto"
    wanted_entries: int = 0
    wanted_columns: int = 0
    """For some entries of the inverse: how many, and in how many columns."""
    factors: str = ""
    """For a question to a kept factorization: the job that made it."""
    trans: Trans = "N"
    assume_a: Assumption | None = None
    reduced_from: int = 0
    """On the master: the rows that the matrix had before it was reduced."""

    @property
    def is_reduced_on_arrival(self) -> bool:
        """With C columns, QR takes C / 4 operations a byte, which is less than sending it on."""
        is_plain = self.stored is None and not (self.iterative or self.factors)
        is_narrow = self.columns + (self.rhs_columns or 0) <= _NARROW_COLUMNS_MAX
        is_free = self.scheme == "auto" and self.code != "custom"
        is_large = self.matrix_bytes > _REDUCED_BYTES_MIN
        return self.operation == "solve" and is_plain and is_narrow and is_free and is_large

    def reduced(self) -> "JobSpec":
        return replace(self, rows=self.columns + (self.rhs_columns or 0), reduced_from=self.rows)

    def question(self, asked: "JobSpec") -> "JobSpec":
        """What the master works on, when the factors of this job are asked something."""
        columns, has_parts = asked.rhs_columns, asked.is_complex and not self.is_complex
        spec = replace(self, **{name: getattr(asked, name) for name in _OF_A_QUESTION})
        if asked != replace(spec, is_complex=self.is_complex or (has_parts and bool(columns))):
            raise InputError("the question does not fit the factorization")
        if spec.operation in ("pinv", "factor"):
            raise InputError(f"a factorization has no {spec.operation}")
        return replace(spec, rhs_columns=2 * columns) if columns and has_parts else spec

    @property
    def must_be_definite(self) -> bool:
        return self.assume_a in ("pos", "positive definite")

    @property
    def is_empty(self) -> bool:
        return 0 in (self.rows, self.columns, *self.result_shape)

    @property
    def is_kept(self) -> bool:
        return self.operation == "factor" or bool(self.factors)

    @property
    def is_partial(self) -> bool:
        return self.operation in ("inv_diagonal", "inv_entries")

    @property
    def iterative(self) -> bool:
        return self.solver in ("cg", "sd")

    @property
    def least_squares(self) -> bool:
        return self.operation == "pinv" or self.rows != self.columns or self.rcond is not None

    @property
    def beyond_split(self) -> str:
        """What keeps the split scheme from this job, if anything does."""
        obstacles = {
            "rounds 2 and 3": self.rounds in (2, 3),
            "a sparse matrix": self.stored is not None,
            f"the solver {self.solver}": self.iterative,
            "the rateless code": self.code == "rateless",
            "combine=after": self.combine == "after",
        }
        return next((name for name, applies in obstacles.items() if applies), "")

    @property
    def residual_bound(self) -> float | None:
        if self.rtol is not None or not self.iterative:
            return self.rtol
        return _DEFAULT_RTOL if self.stop == "residual" else _DEFAULT_RTOL_FOR_PAPER_RULES

    @property
    def rtol_could_mean_cutoff(self) -> bool:
        """numpy's pinv has an `rtol` too, which is our `rcond`."""
        return self.operation == "pinv" and self.rtol is not None and self.rcond is None

    @property
    def result_shape(self) -> tuple[int, int]:
        """Entries come as one column, and so do a determinant's sign and logarithm.

        `factor` has no result, and sends two zeros.
        """
        if self.operation in ("covariance", "leverages"):
            return (self.rows, 1) if self.operation == "leverages" else (self.columns,) * 2
        if self.is_partial or self.operation in ("slogdet", "factor"):
            return (self.wanted_entries if self.is_partial else 2), 1
        return self.columns, self.solved_columns

    @property
    def solved_columns(self) -> int:
        if self.is_partial or self.operation in ("slogdet", "factor", "covariance", "leverages"):
            return self.wanted_columns if self.is_partial else min(self.rows, PROBES)
        return self.rows if self.rhs_columns is None else self.rhs_columns

    @property
    def is_inverting(self) -> bool:
        """Whether every column of the identity is solved for."""
        return self.operation == "inv" or (self.is_partial and self.wanted_columns == self.rows)

    @property
    def item_bytes(self) -> int:
        return 16 if self.is_complex else 8

    @property
    def matrix_bytes(self) -> int:
        if self.stored is None:
            return self.rows * self.columns * self.item_bytes
        return self.stored * (self.item_bytes + 4) + 8 * self.columns

    @property
    def rhs_bytes(self) -> int:
        return self.rows * (self.rhs_columns or 0) * self.item_bytes

    @property
    def result_bytes(self) -> int:
        return math.prod(self.result_shape) * self.item_bytes

    @property
    def probes_bytes(self) -> int:
        return max(self.rows, self.columns) * PROBES * self.item_bytes

    def require_fit(self, bytes_max: int, limit_name: str) -> None:
        sizes = {
            "dense result": self.result_bytes,
            "matrix": self.matrix_bytes,
            "right-hand side": self.rhs_bytes,
            "check": 0 if self.is_reduced_on_arrival else self.probes_bytes,
        }
        for name, size in sizes.items():
            if size > bytes_max:
                hint = "; solve for the columns you need" if name == "dense result" else ""
                raise InputError(
                    f"the {name} needs {format_bytes(size)}, more than {limit_name} "
                    f"({format_bytes(bytes_max)}){hint}"
                )

    def validate(self) -> None:
        self._validate_shape()
        self._require_factorable()
        self._validate_rcond()
        self._validate_parts()
        validate_cluster_size(self.workers, self.stragglers)
        for name in ("rtol", "epsilon", "timeout", "max_iterations"):
            value = getattr(self, name)
            if value is not None and not 0 < value < 2**63:
                raise InputError(f"{name} must be positive and finite, not {value}")
        if self.rtol is not None and self.rtol >= 1:
            raise InputError(f"rtol must be below 1, not {self.rtol}: zeros would meet it")
        if self.scheme == "split" and self.beyond_split:
            raise InputError(
                f"the split scheme does not cover {self.beyond_split}: it is for the direct solver "
                "and a dense matrix, with a fixed code; use the scheme auto"
            )
        if self.rounds is not None and self.operation != "pinv":
            raise InputError("rounds applies only to pinv")
        if self.rounds not in (None, 1, 2, 3):
            raise InputError(f"rounds must be auto, 1, 2 or 3, not {self.rounds}")
        if not self.iterative and (self.stop != "residual" or self.max_iterations):
            raise InputError("a stopping rule or iteration limit needs the solver cg or sd")
        if (self.stop == "residual") != (self.epsilon is None):
            raise InputError("epsilon goes with the stopping rules gradient and step: give both")

    def require_square_factors(self) -> None:
        if self.least_squares:
            raise InputError("factors for least squares give solve, covariance and leverages")

    def _validate_kept_least_squares(self) -> None:
        if not (self.is_kept and self.least_squares):
            if self.operation in ("covariance", "leverages"):
                raise InputError(f"{self.operation} needs the factors of a tall matrix")
        elif self.rows < self.columns or self.beyond_split or self.scheme == "whole":
            obstacle = f", with {self.beyond_split}" if self.beyond_split else ""
            raise InputError(
                "factor takes a square matrix, or for least squares a dense tall one in the split "
                f"scheme; this one is {self.rows} x {self.columns}{obstacle}"
            )
        elif self.operation == "root" or self.trans != "N":
            self.require_square_factors()

    def _validate_rcond(self) -> None:
        if self.rcond is None:
            return
        if not 0 <= self.rcond < 1:
            raise InputError(f"rcond must be at least 0 and below 1, not {self.rcond}")
        if not OPERATIONS[self.operation].takes_any_shape:
            raise InputError(
                "rcond applies only to pinv and solve, and to factor for least squares"
            )
        if self.iterative or self.rounds in (2, 3):
            raise InputError(
                "rcond needs the singular values, which only the direct solver in one round finds"
            )

    def _validate_parts(self) -> None:
        entries, columns = self.wanted_entries, self.wanted_columns
        if self.operation == "inv_diagonal":
            fits = entries == columns == self.rows
        else:
            most = self.rows if self.is_partial else 0
            fits = 0 <= columns <= min(most, entries) and entries <= columns * self.rows
        if not fits:
            raise InputError("the numbers of wanted entries and columns do not fit the matrix")
        if self.operation in ("slogdet", "factor") and (self.iterative or self.rtol is not None):
            raise InputError(
                f"{self.operation} needs the factors of the solver direct, and takes no rtol"
            )
        if self.assume_a and (self.least_squares or self.iterative):
            raise InputError("assume_a is for a square matrix, with the solver direct and no rcond")
        if self.operation in ("root", "covariance", "leverages"):
            if not self.factors:
                raise InputError(f"{self.operation} is an operation of a factorization")
            if self.rtol is not None:
                raise InputError(f"{self.operation} takes no rtol; see the digits in its report")
        self._validate_kept_least_squares()
        if self.trans != "N" and not (self.factors and self.operation == "solve"):
            raise InputError("trans is for the solve of a factorization")

    def _require_factorable(self) -> None:
        if self.stored is None or self.iterative or self.rounds in (2, 3):
            return
        # Least squares factors another matrix, whose entries only a worker can count.
        entries = 0 if self.least_squares else self.stored
        if reason := beyond_superlu(min(self.rows, self.columns), entries, self.is_complex):
            raise InputError(reason)

    def _validate_shape(self) -> None:
        sizes = (
            self.rows,
            self.columns,
            self.rhs_columns or 0,
            self.stored or 0,
            self.wanted_entries,
        )
        if not all(0 <= size <= _DIMENSION_MAX for size in sizes):
            raise InputError(f"sizes and entry counts must not exceed {_DIMENSION_MAX:,}")
        if (self.operation in ("solve", "root")) != (self.rhs_columns is not None):
            raise InputError("solve, and only solve, takes a right-hand side")
        if not OPERATIONS[self.operation].takes_any_shape and self.rows != self.columns:
            hint = "" if self.operation == "slogdet" else "; try pinv for the pseudoinverse"
            raise InputError(
                f"{self.operation} needs a square matrix, and this one is {self.rows} x "
                f"{self.columns}{hint}"
            )


def validate_cluster_size(workers: int | None, stragglers: int) -> None:
    if workers is not None and not 1 <= workers <= WORKERS_MAX:
        raise InputError(f"workers must be from 1 to {WORKERS_MAX}, not {workers}")
    if not 0 <= stragglers < (workers or WORKERS_MAX):
        raise InputError(
            f"stragglers must be at least 0 and fewer than the {workers or WORKERS_MAX} workers"
            f"{'' if workers else ' a job can have'}, not {stragglers}"
        )

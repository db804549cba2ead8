"""The memory that a job takes, on the master and on a worker, known from its shape alone.

`python -m benchmarks.speed needs` compares these figures with the peaks of real jobs.
"""

from dataclasses import dataclass

from codedinv.master.storage import WORKING_PANELS, page_table_bytes
from codedinv.protocol.codes.blocks import block_width
from codedinv.protocol.codes.polynomial import PolynomialCode
from codedinv.protocol.job import JobSpec, Scheme
from codedinv.protocol.limits import PROBES
from codedinv.protocol.wire.tiles import TILE_BYTES, UNREDUCED_TILES_MAX

PANEL_COLUMNS_MAX = 256  # matrix products are at full speed from about here
PANEL_COLUMNS_MIN = PROBES

_PROBE_COPIES = 6  # the probes and their products, in our scaling and in the user's
_PROBE_COPIES_LIGHT = 3  # a least-squares or iterative solve was measured to hold 1.2 to 2.8
_REDUCING_BYTES = (UNREDUCED_TILES_MAX + 4) * TILE_BYTES  # with two threads' copies, and triangles
_SPARSE_COPIES = 6  # the matrix, f(x), and the entries' exponents while they are scaled
_SUPERLU_NUMBERS = 55  # for each row: its work arrays, and the factors of a narrow band
_DENSE_VECTORS = 13  # beside dense factors: four probes, two influences of each, and the pivots
_BYTES_FOR_AN_ENTRY = 150  # of a partial inverse: its place, value and error, and copies of those
_REPLY_COPIES = 3  # on a worker: its right-hand side, the reply, and the daemon's copy of that
_ITERATION_COPIES = 7  # the same, with an iteration's directions and residuals


@dataclass(frozen=True)
class MasterNeeds:
    working: int
    """Bytes that must be in memory."""
    spoolable: int
    panel_columns: int

    @property
    def when_spooled(self) -> int:
        """The memory that it takes with all that is spoolable in files."""
        return self.working + page_table_bytes(self.spoolable)


def master_needs(
    spec: JobSpec, workers: int, threshold: int, budget: int, scheme: Scheme = "whole"
) -> MasterNeeds:
    """Panels get narrower where they would take more than three quarters of the budget.

    A question to a kept factorization finds the matrix and the factors there already.
    """
    is_light = spec.operation == "solve" and (spec.least_squares or spec.iterative)
    copies = _PROBE_COPIES_LIGHT if is_light else _PROBE_COPIES
    fixed = copies * max(spec.probes_bytes, PROBES * (spec.rhs_columns or 0) * spec.item_bytes)
    fixed += _REDUCING_BYTES * bool(spec.reduced_from)
    stored = spec.rhs_bytes
    dense_bytes = spec.matrix_bytes * (spec.stored is None and not spec.factors)
    stored += dense_bytes
    fixed += _SPARSE_COPIES * spec.matrix_bytes * (spec.stored is not None)
    if spec.least_squares and scheme == "whole":
        fixed += (
            gram_master_bytes(spec, workers, threshold)
            if spec.rounds in (2, 3)
            else _least_squares_master_bytes(spec, workers, threshold)
        )
        return MasterNeeds(fixed, stored, PANEL_COLUMNS_MAX)
    # The factors or f(x), the result, and what it takes to undo making an inverse symmetric.
    stored += dense_bytes + spec.result_bytes
    stored += spec.result_bytes // 2 * (spec.operation == "inv")
    fixed += _BYTES_FOR_AN_ENTRY * spec.wanted_entries
    short, long = sorted((spec.rows, spec.columns))
    if spec.least_squares:
        # R, and a wide matrix turned round. The result is made in memory, beside its Q^H b.
        stored += (short**2 * spec.item_bytes + dense_bytes * (spec.rows < long)) * bool(
            dense_bytes
        )
        stored -= spec.result_bytes
        fixed += 3 * (spec.result_bytes + spec.rhs_bytes)
    column_bytes = WORKING_PANELS * long * spec.item_bytes
    affordable = (budget * 3 // 4 - fixed - page_table_bytes(stored)) // column_bytes
    columns = max(PANEL_COLUMNS_MIN, min(PANEL_COLUMNS_MAX, affordable))
    widest = spec.solved_columns if spec.beyond_split else short
    return MasterNeeds(fixed + min(columns, widest) * column_bytes, stored, columns)


def least_for_whole_rounds(spec: JobSpec, workers: int, threshold: int) -> int:
    """What a worker needs to be of use outside the split scheme."""
    if spec.rounds in (2, 3):
        return gram_worker_bytes(spec, workers, threshold)
    return whole_worker_bytes(spec, threshold)


def gram_master_bytes(spec: JobSpec, workers: int, threshold: int) -> int:
    """Beside the matrix: every worker's share and reply, and the result in three arrangements."""
    share, gram, reply = _gram_sizes(spec, workers, threshold)
    return workers * (share + gram + reply) + 4 * gram + 3 * spec.result_bytes


def gram_worker_bytes(spec: JobSpec, workers: int, threshold: int) -> int:
    share, gram, reply = _gram_sizes(spec, workers, threshold)
    return share + 3 * gram + _REPLY_COPIES * reply


def whole_worker_bytes(spec: JobSpec, threshold: int, columns: int | None = None) -> int:
    """For a round of this many columns, or the fewest that the job can be cut to.

    The fill of sparse factors cannot be known in advance, and is left out.
    """
    width = spec.solved_columns
    if columns is None:
        columns = width if spec.least_squares else min(width, PANEL_COLUMNS_MIN * threshold)
    short, long = sorted((spec.rows, spec.columns))
    held = spec.matrix_bytes
    if spec.stored is not None:
        held += (
            spec.matrix_bytes + (not spec.iterative) * short * _SUPERLU_NUMBERS * spec.item_bytes
        )
    elif not spec.iterative:
        held += _DENSE_VECTORS * long * spec.item_bytes
        if spec.least_squares:
            held += 2 * spec.matrix_bytes + short**2 * spec.item_bytes  # the factors, Q and R
    copies = _ITERATION_COPIES if spec.iterative else _REPLY_COPIES
    if spec.operation == "pinv":  # a wide matrix is transposed first
        entries = copies * block_width(long, threshold) * short
    else:
        entries = copies * block_width(columns, threshold) * long
    if spec.operation not in ("inv", "pinv"):
        entries += 2 * columns * spec.rows  # the daemon keeps what a busy process cannot yet take
    return held + entries * spec.item_bytes


def _least_squares_master_bytes(spec: JobSpec, workers: int, threshold: int) -> int:
    """Beside the upload: f(x) or a transposed copy, every reply, the result, and its residual."""
    blocks = min(threshold, spec.result_shape[1])
    replies = workers * spec.result_bytes // blocks
    return spec.matrix_bytes + replies + spec.result_bytes + 2 * spec.rhs_bytes


def _gram_sizes(spec: JobSpec, workers: int, threshold: int) -> tuple[int, int, int]:
    """Of one worker's share, the Gram matrix, and one reply to the product."""
    long, short = max(spec.rows, spec.columns), min(spec.rows, spec.columns)
    code = PolynomialCode.fit(workers, threshold, (long, short))
    dense_share = block_width(long, code.row_blocks) * short * spec.item_bytes
    share = dense_share if spec.stored is None else spec.matrix_bytes
    return share, short**2 * spec.item_bytes, dense_share // code.column_blocks

"""How long a dense job should take under each scheme. docs/performance.md has the fit."""

from dataclasses import dataclass

from codedinv.master.schemes.split.sizing import first_layout
from codedinv.protocol.job import JobSpec
from codedinv.protocol.relay.budget import is_worth_relaying

# Measured by `python -m benchmarks.speed model`.
CORE_FLOPS = 36e9
CHANNEL_S_PER_BYTE = 1.6e-9
STEP_S = 2.7e-3  # for each worker
_WORKER_HOPS = 2  # a worker's bytes pass its daemon, and then the pipe to its compute process


@dataclass(frozen=True)
class Cluster:
    workers: int
    threshold: int
    cores: float
    """Of each worker."""
    link_s_per_byte: float = 0.0
    listening: int = 0

    @property
    def byte_s(self) -> float:
        """The link or the encryption, whichever is slower."""
        return max(CHANNEL_S_PER_BYTE, self.link_s_per_byte)

    def work_s(self, flops: float, byte_count: float) -> float:
        return (flops / CORE_FLOPS + _WORKER_HOPS * byte_count * CHANNEL_S_PER_BYTE) / self.cores


def predict_seconds(spec: JobSpec, scheme: str, cluster: Cluster) -> float:
    """Without what the schemes share: the client's transfers, scaling and checks."""
    if spec.least_squares:
        return _least_squares_seconds(spec, scheme, cluster)
    size, weight = spec.rows, 4 if spec.is_complex else 1
    factoring = weight * 2 / 3 * size**3
    solving = weight * (4 / 3 * size**3 if spec.is_inverting else 2 * size**2 * spec.solved_columns)
    if spec.must_be_definite:  # a triangle is factored, and only a triangle of the inverse is found
        factoring, solving = (
            factoring / 2,
            solving / (2 if spec.is_inverting and scheme == "split" else 1),
        )
    if scheme == "split":
        return _split_seconds(spec, factoring + solving, cluster)
    operands, threshold = spec.matrix_bytes + spec.rhs_bytes, cluster.threshold
    link_s = (cluster.workers * operands + spec.result_bytes) * cluster.byte_s
    flops = factoring + solving / threshold
    return link_s + cluster.work_s(flops, operands + spec.result_bytes / threshold)


def _least_squares_seconds(spec: JobSpec, scheme: str, cluster: Cluster) -> float:
    """A worker with all of A multiplies out Q. In the split scheme the master applies it."""
    short, long = sorted((spec.rows, spec.columns))
    weight = 4 if spec.is_complex else 1
    factoring = weight * 2 * short**2 * (long - short / 3)
    solving = weight * 4 * short * long * spec.solved_columns
    if scheme == "split":
        return _split_seconds(spec, factoring, cluster) + solving / CORE_FLOPS
    operands = spec.matrix_bytes + spec.rhs_bytes
    flops = 2 * factoring + solving / 2 / cluster.threshold
    return cluster.workers * operands * cluster.byte_s + cluster.work_s(flops, operands)


def _split_seconds(spec: JobSpec, flops: float, cluster: Cluster) -> float:
    workers, threshold = cluster.workers, cluster.threshold
    layout = first_layout(spec, workers, threshold)
    passes = 2 if layout.inverting or layout.rhs_columns else 1
    # The result comes back a slice at a time, and a wide one has more slices than steps.
    steps = passes * layout.steps + max(0, layout.positions - layout.first_read - layout.steps)
    panels = passes * spec.matrix_bytes * (1 - layout.size / layout.height / 2)
    from_master, through_worker = workers * panels, panels
    relays, spare = cluster.listening, workers - threshold
    if is_worth_relaying(relays, spare, spec.matrix_bytes):
        pieces = panels * relays / (relays - spare)
        from_master, through_worker = pieces + (workers - relays) * panels, 2 * pieces
    # Panels travel while the workers compute, but loading and reading the shares overlaps nothing.
    elimination_s = max(
        cluster.work_s(flops / threshold, through_worker + (passes + 1) * layout.share_bytes),
        from_master * cluster.byte_s,
        through_worker * CHANNEL_S_PER_BYTE,
    )
    shares_s = passes * workers * layout.share_bytes * cluster.byte_s
    return elimination_s + shares_s + steps * workers * STEP_S

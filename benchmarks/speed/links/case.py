"""The `links` case. It needs root, for its network namespaces.

Nine daemons on a few cores are short of CPU long before a link of 1 Gbit/s is full. So the jobs
also run in slow motion: each daemon gets a part of a core and the same part of such a link. Their
seconds times that part are those of hosts that have one core each, and the whole link.
"""

from benchmarks.speed.links import timing, traffic
from benchmarks.speed.links.timing import Run, Setup
from benchmarks.speed.measuring import CORES, Settings, table
from benchmarks.speed.model import total_seconds
from codedinv.master.schemes.costs import Cluster
from codedinv.protocol.job import JobSpec

GIGABIT_BYTES_PER_S = 125e6
_WORKERS, _FEW_WORKERS, _STRAGGLERS = 8, 3, 1
_CLUSTERS = ((_WORKERS, False), (_WORKERS, True), (5, True), (_FEW_WORKERS, True))
_SHARE = min(1.0, CORES / _WORKERS)


def links(_: Settings) -> None:
    _show_traffic()
    _race("Links of 1 Gbit/s", float(CORES), GIGABIT_BYTES_PER_S)
    if _SHARE < 1:
        title = f"Everything at {_SHARE:.3g} of its speed"
        _race(title, _SHARE, _SHARE * GIGABIT_BYTES_PER_S)


def _show_traffic() -> None:
    rows = [
        ("no relay", traffic.matrices_sent(relay=False)),
        ("relay", traffic.matrices_sent(relay=True)),
        ("relay, two workers frozen", traffic.matrices_sent(relay=True, frozen=2)),
    ]
    title = f"N = {traffic.SIZE:,}, {traffic.WORKERS} workers, s = {traffic.STRAGGLERS}"
    table([title, "Sent by the master, S"], rows)


def _race(title: str, master_share: float, link_bytes_per_s: float) -> None:
    runs = [
        timing.measure(Setup(workers, _STRAGGLERS, relay, _SHARE, master_share, link_bytes_per_s))
        for workers, relay in _CLUSTERS
    ]
    print(
        f"{title}: N = {timing.SIZE:,}, s = {_STRAGGLERS}, {link_bytes_per_s / 1e6:.3g} MB/s a "
        f"link, {_SHARE:.3g} cores a worker, {master_share:.3g} for the master\n"
    )
    seconds = {(run.setup.workers, run.setup.relay): run.seconds for run in runs}
    header = [
        "Workers",
        "Relay",
        "Seconds",
        "Predicted",
        "Sent, S",
        "CPU s: a worker",
        "The master",
    ]
    table(header, map(_row, runs))
    relayed = seconds[_WORKERS, True]
    print(
        f"{_WORKERS} workers that relay are {seconds[_WORKERS, False] / relayed:.2f} times as fast "
        f"as without, and {seconds[_FEW_WORKERS, True] / relayed:.2f} times as fast as "
        f"{_FEW_WORKERS}.\n",
        flush=True,
    )


def predicted_seconds(setup: Setup) -> float:
    """The model's master has a core at least, so a slower one is taken as slow motion."""
    pace, workers = min(1.0, setup.master_share), setup.workers
    speeds = (setup.worker_share / pace, pace / setup.link_bytes_per_s)
    cluster = Cluster(workers, workers - setup.stragglers, *speeds, workers * setup.relay)
    spec = JobSpec("inv", timing.SIZE, timing.SIZE)
    return total_seconds(spec, "split", cluster, setup.master_share / pace) / pace


def _row(run: Run) -> tuple[object, ...]:
    figures = (
        run.seconds,
        predicted_seconds(run.setup),
        run.sent,
        run.worker_cpu_s,
        run.master_cpu_s,
    )
    return (run.setup.workers, "yes" if run.setup.relay else "no", *figures)

"""A master and workers on this machine: real daemons and the real channel, on loopback."""

from codedinv.client.blocking import BlockingSession
from codedinv.client.clients import BlockingClient
from codedinv.client.options import Options, default_stragglers, whole_number
from codedinv.clusters.local.keys import TemporaryKeys
from codedinv.clusters.local.launcher import Launcher
from codedinv.clusters.local.memory import divide_memory
from codedinv.protocol.host.disks import temporary_disk_folder
from codedinv.protocol.job import validate_cluster_size

DEFAULT_WORKERS = 4
_RECONNECT_S = 2.0  # nothing restarts a local master


class LocalCluster(BlockingClient):
    """Starts at once, and serves any number of jobs until it is closed or its program ends.

    >>> with LocalCluster(workers=6, stragglers=2) as cluster:
    ...     x, report = cluster.inv([[4.0]], full_output=True)
    >>> round(float(x[0, 0]), 12), report.workers, report.threshold
    (0.25, 6, 4)
    """

    def __init__(self, workers: int = DEFAULT_WORKERS, stragglers: int | None = None) -> None:
        self.workers = whole_number("workers", workers)
        self.stragglers = (
            default_stragglers(workers)
            if stragglers is None
            else whole_number("stragglers", stragglers)
        )
        validate_cluster_size(self.workers, self.stragglers)
        self._launcher = Launcher(self.workers)
        self._blocking: BlockingSession | None = None
        try:
            self._start()
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        if self._blocking:
            self._blocking.close()
        self._launcher.close()

    def __repr__(self) -> str:
        return f"LocalCluster(workers={self.workers}, stragglers={self.stragglers})"

    def _start(self) -> None:
        launcher = self._launcher
        keys = TemporaryKeys(launcher.directory)
        master_key = keys.issue("master", "master")
        spool = temporary_disk_folder()
        master_memory, worker_memory = divide_memory(self.workers, spools=bool(spool))
        self.master_pid, self.address = launcher.start_master(
            master_key, "tcp://127.0.0.1:0", memory=master_memory, spool=spool
        )
        settings = {"master": self.address, "memory": worker_memory}
        names = [f"worker-{number}" for number in range(1, self.workers + 1)]
        self.worker_pids = [
            launcher.start("worker", name, key=keys.issue(name, "worker"), **settings)
            for name in names
        ]
        """The process ids of worker-1, worker-2 and so on."""
        self.key = keys.issue("client", "client")
        """A client's key file, for further clients of this cluster."""
        self._blocking = BlockingSession(self.address, self.key, _RECONNECT_S)
        self._blocking.close_with(self)
        daemons = dict(zip(names, self.worker_pids, strict=True))
        launcher.wait_for(lambda: len(self.status()["workers"]) >= self.workers, daemons)

    def _connection(self) -> BlockingSession:
        assert self._blocking
        return self._blocking

    def _defaults(self) -> Options:
        return {"workers": self.workers, "stragglers": self.stragglers}

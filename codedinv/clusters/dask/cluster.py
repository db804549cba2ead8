"""A cluster on top of Dask: the master runs here, and a worker daemon beside each Dask worker."""

import atexit
import os
import time
import warnings
from contextlib import ExitStack
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING
from urllib.parse import urlsplit

from codedinv.client.blocking import BlockingSession
from codedinv.client.clients import BlockingClient
from codedinv.client.options import Options, whole_number
from codedinv.clusters.dask.routes import host_towards
from codedinv.clusters.local.launcher import Launcher
from codedinv.clusters.local.memory import masters_part, room_for_daemons
from codedinv.protocol.errors import ClusterError, InputError
from codedinv.protocol.host.disks import temporary_disk_folder
from codedinv.protocol.host.resources import less_program, memory_bytes
from codedinv.protocol.keys.authority import Authority, new_rsa_key, write_secret
from codedinv.protocol.keys.identity import Role
from codedinv.protocol.wire.transport import Address

if TYPE_CHECKING:
    import distributed

    from codedinv.clusters.dask.follower import Follower

_JOIN_S = 60.0
_POLL_S = 0.05
_RECONNECT_S = 2.0  # nothing restarts this master
_LOOPBACK_OF_WILDCARD = {"0.0.0.0": "127.0.0.1", "::": "::1"}


class DaskCluster(BlockingClient):
    """Serves jobs on a Dask cluster's machines, following its workers as they come and go.

    The master listens on `bind`: by default a free port of the interface that leads to Dask's
    scheduler, which is loopback for a Dask cluster on loopback. `contact` is the address at
    which workers reach it, where that differs. Closing leaves Dask running.
    """

    def __init__(
        self,
        dask_client: "distributed.Client",
        stragglers: int | None = None,
        *,
        bind: str | None = None,
        contact: str | None = None,
    ) -> None:
        _require_running(dask_client)
        self.stragglers = None if stragglers is None else whole_number("stragglers", stragglers)
        if self.stragglers is not None and self.stragglers < 0:
            raise InputError(f"stragglers must be 0 or more, not {stragglers}")
        listen_on = Address.parse(bind) if bind else Address(_host_towards(dask_client), 0)
        reach_at = Address.parse(contact) if contact else None
        self._owner = os.getpid()
        with ExitStack() as cleanup:
            self._start(dask_client, listen_on, reach_at, cleanup)
            self._cleanup = cleanup.pop_all()
        atexit.register(self.close)  # while Dask can still carry the word to its workers

    def close(self) -> None:
        atexit.unregister(self.close)
        if os.getpid() == self._owner:
            self._cleanup.close()
        else:  # a forked child closes only its own connection
            self._blocking.close()

    def __repr__(self) -> str:
        return f"DaskCluster(address={self.address!r}, stragglers={self.stragglers})"

    def _start(
        self, dask: "distributed.Client", bind: Address, contact: Address | None, cleanup: ExitStack
    ) -> None:
        from codedinv.clusters.dask.follower import Follower

        launcher = self._launcher = Launcher(workers=1)
        cleanup.callback(launcher.close)
        authority = Authority.create(new_rsa_key())
        master_key = _issue(authority, launcher.directory, "master")
        room, spool = room_for_daemons(), temporary_disk_folder()
        workers_are_here = bind.host in _LOOPBACK_OF_WILDCARD.values() and contact is None
        own = masters_part(room, spools=bool(spool)) if workers_are_here else memory_bytes() // 2
        self.master_pid, listening = launcher.start_master(
            master_key, str(bind), memory=less_program(own), spool=spool
        )
        bound = Address.parse(listening)
        nearby = Address(_LOOPBACK_OF_WILDCARD.get(bound.host, bound.host), bound.port)
        if contact is None:
            contact = bound if nearby == bound else Address(_host_towards(dask), bound.port)
        self.address = str(contact)
        """Where workers, and further clients, reach the master."""
        self.key = _issue(authority, launcher.directory, "client")
        """A client's key file, for further clients of this cluster."""
        self._blocking = BlockingSession(str(nearby), self.key, _RECONNECT_S)
        follower = Follower(dask, authority, self.address, self.status, room - own)
        cleanup.callback(follower.close)
        cleanup.callback(self._blocking.close)  # first, to end the follower's wait for a status
        self._wait_for_daemons(follower)

    def _wait_for_daemons(self, follower: "Follower") -> None:
        """For the Dask workers there are now. A cluster that scales from zero has none yet."""
        deadline, missing = time.monotonic() + _JOIN_S, follower.unserved()
        while missing - follower.failures.keys() and time.monotonic() < deadline:
            time.sleep(_POLL_S)
            missing &= follower.unserved()
        if not missing:
            return
        unreachable = f"it cannot reach the master at {self.address}; set bind and contact"
        example = min(missing)
        problem = f"{example} has no worker daemon: {follower.failures.get(example, unreachable)}"
        if not self.status()["workers"]:
            raise ClusterError(f"the Dask worker {problem}")
        warnings.warn(f"{len(missing)} of Dask's workers are not in use; {problem}", stacklevel=4)

    def _connection(self) -> BlockingSession:
        return self._blocking

    def _defaults(self) -> Options:
        return {"stragglers": self.stragglers}


def _require_running(dask_client: "distributed.Client") -> None:
    if find_spec("distributed") is None:
        raise InputError(
            "DaskCluster needs distributed: run `pip install distributed`, "
            "or install the `dask` extra"
        )
    import distributed

    if not isinstance(dask_client, distributed.Client):
        raise InputError(f"DaskCluster takes a distributed.Client, not {dask_client!r}")
    if dask_client.asynchronous:
        raise InputError("DaskCluster takes a blocking Dask client, not an asynchronous one")
    if dask_client.status != "running":
        raise ClusterError(f"the Dask client is {dask_client.status}")


def _issue(authority: Authority, directory: Path, role: Role) -> Path:
    path = directory / f"{role}.pem"
    write_secret(path, authority.key_file(role, role, new_rsa_key()))
    return path


def _host_towards(dask: "distributed.Client") -> str:
    """This machine's address as Dask's scheduler sees it."""
    assert dask.scheduler
    scheduler = urlsplit(str(dask.scheduler.address))
    if scheduler.scheme == "inproc":
        return "127.0.0.1"
    try:
        return host_towards(Address(scheduler.hostname or "", scheduler.port or 443))
    except OSError as error:
        raise ClusterError(
            f"no route leads to Dask's scheduler ({error.strerror}); set bind and contact"
        ) from error

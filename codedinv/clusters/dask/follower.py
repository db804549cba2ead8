"""Follows a Dask cluster's workers, and enrols a daemon beside each one that has none."""

import contextlib
import logging
import re
import secrets
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor, wait
from typing import Any

import distributed
from cryptography.hazmat.primitives.asymmetric import rsa
from cryptography.hazmat.primitives.serialization import Encoding, load_der_public_key

from codedinv.clusters.dask import sidecar
from codedinv.protocol.errors import ClusterError
from codedinv.protocol.host.logs import log
from codedinv.protocol.keys.authority import Authority

ABANDON_AFTER_S = 20.0
"""How long a daemon outlives its master, when nobody could tell it to stop."""

_POLL_S = 0.25
_RETRY_S = 3.0
_CALL_TIMEOUT_S = 30.0
_STOP_TIMEOUT_S = 10.0
_ENROLMENTS_AT_ONCE = 32


def daemon_name(dask_address: str) -> str:
    """tcp://10.0.0.5:40123 is served by dask-10.0.0.5-40123."""
    words = re.findall(r"[A-Za-z0-9.]+", dask_address.partition("://")[2])
    return "dask-" + "-".join(words)[-58:]


class Follower:
    def __init__(
        self,
        dask: distributed.Client,
        authority: Authority,
        master: str,
        status: Callable[[], dict[str, Any]],
        memory_left: int,
    ) -> None:
        self.failures: dict[str, str] = {}
        """Why the last enrolment failed, for each Dask worker where it did."""
        self._dask: Any = dask
        self._authority, self._master, self._status = authority, master, status
        self._memory_left = sidecar.MemoryLeft(memory_left)
        self._cluster = f"codedinv-{secrets.token_hex(4)}"
        self._attempts: dict[str, tuple[float, Future[None]]] = {}
        self._pool = ThreadPoolExecutor(_ENROLMENTS_AT_ONCE, "codedinv-enrol")
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._follow, name="codedinv-dask", daemon=True)
        self._thread.start()

    def unserved(self) -> set[str]:
        """The Dask workers whose daemon is not connected to the master."""
        workers = self._status()["workers"]
        connected = {w["name"] for w in workers if w["state"] not in ("lost", "left")}
        addresses = self._call(self._dask.nthreads)
        return {address for address in addresses if daemon_name(address) not in connected}

    def close(self) -> None:
        if self._closing.is_set():
            return
        self._closing.set()
        self._thread.join(_STOP_TIMEOUT_S)
        self._pool.shutdown(wait=False, cancel_futures=True)
        under_way = [attempt for _, attempt in list(self._attempts.values()) if attempt.running()]
        wait(under_way, _STOP_TIMEOUT_S)
        # A daemon that this cannot reach leaves by itself, since its master is about to go.
        with contextlib.suppress(ClusterError):
            stop = (sidecar.stop_daemon, self._cluster)
            self._call(self._dask.run, *stop, on_error="ignore", limit_s=_STOP_TIMEOUT_S)

    def _follow(self) -> None:
        while not self._closing.is_set() and self._dask.status != "closed":
            # Dask or the master may be away for a moment, and jobs report that themselves.
            with contextlib.suppress(ClusterError):
                unserved = self.unserved()
                if not self._closing.is_set():
                    self._enrol_all(unserved)
            self._closing.wait(_POLL_S)

    def _enrol_all(self, unserved: set[str]) -> None:
        now = time.monotonic()
        for address, (began, attempt) in list(self._attempts.items()):
            if attempt.done() and now - began > _RETRY_S:
                del self._attempts[address]
        for address in self.failures.keys() - unserved:
            self.failures.pop(address, None)
        for address in unserved - self._attempts.keys():
            self._attempts[address] = (now, self._pool.submit(self._enrol, address))

    def _enrol(self, address: str) -> None:
        try:
            if public_key := self._run_on(address, sidecar.offer_key):
                invitation = self._invite(daemon_name(address), public_key)
                self._run_on(address, sidecar.start_daemon, invitation)
        except ClusterError as error:
            if address not in self.failures:
                log("no daemon beside a Dask worker", logging.WARNING, worker=address, reason=error)
            self.failures[address] = str(error)

    def _invite(self, name: str, public_key: bytes) -> sidecar.Invitation:
        key, authority = load_der_public_key(public_key), self._authority
        assert isinstance(key, rsa.RSAPublicKey)
        return sidecar.Invitation(
            self._master,
            authority.certify(name, "worker", key).public_bytes(Encoding.DER),
            authority.certificate.public_bytes(Encoding.DER),
            authority.door_token,
            ABANDON_AFTER_S,
            self._memory_left,
        )

    def _run_on(self, address: str, function: Callable[..., Any], *arguments: object) -> Any:
        answers = self._call(self._dask.run, function, self._cluster, *arguments, workers=[address])
        return answers.get(address)

    def _call(
        self, method: Any, *arguments: object, limit_s: float = _CALL_TIMEOUT_S, **options: object
    ) -> Any:
        """Call the Dask client with a time limit, since a frozen worker would never answer."""

        async def call() -> Any:
            return await method(*arguments, **options)

        if self._dask.status != "running":
            raise ClusterError(f"the Dask client is {self._dask.status}")
        try:
            return self._dask.sync(call, callback_timeout=limit_s)
        except Exception as error:  # Dask passes on whatever a worker raised, some of it as text
            if "ModuleNotFoundError" in repr(error):
                raise ClusterError(f"install codedinv on Dask's workers ({error})") from error
            raise ClusterError(f"Dask reports {type(error).__name__}: {error}") from error

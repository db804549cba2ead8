"""The master's status as Prometheus metrics, served over plain HTTP."""

import logging
import sys
from collections import Counter
from collections.abc import Iterator
from typing import Any

from codedinv.protocol.errors import ClusterError, InputError
from codedinv.protocol.host.logs import log
from codedinv.protocol.host.refusals import describe_refusal
from codedinv.protocol.wire.transport import Address

try:
    from prometheus_client import CollectorRegistry, Metric, ProcessCollector, start_http_server
    from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily
    from prometheus_client.registry import Collector
except ImportError as missing:
    raise InputError(
        "--metrics needs prometheus-client: run `pip install prometheus-client`, "
        "or install the `metrics` extra"
    ) from missing

# Every series exists from the start, or a rate over it would miss its first event.
_WORKER_STATES = ("idle", "busy", "quiet", "draining", "left", "lost")
_JOB_ENDINGS = ("done", "cancelled", "abandoned", "input", "singular", "accuracy", "cluster")
_REPLY_OUTCOMES = ("used", "late", "rejected")


class MetricsServer(Collector):
    """Answers on its own threads from the last `status` it was given, so a scrape costs no job."""

    def __init__(self, address: str, status: dict[str, Any]) -> None:
        self.status = status
        wanted = _parse(address)
        registry = CollectorRegistry()
        registry.register(self)
        ProcessCollector(registry=registry)
        try:
            numeric = wanted.resolve()[0]
            self._server, _ = start_http_server(numeric.port, numeric.host, registry)
        except (OSError, RuntimeError) as error:
            reason = describe_refusal(error)
            raise ClusterError(f"cannot serve metrics on {address}: {reason}") from error
        self._server.handle_error = _log_failed_scrape  # type: ignore[method-assign]
        served = str(Address(numeric.host, self._server.server_port)).removeprefix("tcp://")
        log("serving metrics", url=f"http://{served}/metrics")

    def close(self) -> None:
        self._server.shutdown()
        self._server.server_close()

    def collect(self) -> Iterator[Metric]:
        status = self.status
        info = GaugeMetricFamily("codedinv_info", "The master's release.", labels=["version"])
        info.add_metric([status["version"]], 1)
        yield info
        yield from _worker_metrics(status["workers"])
        yield from _job_metrics(status)


def _log_failed_scrape(request: object, client_address: object) -> None:
    """In place of the server's traceback. Each scrape takes a thread, which may be refused."""
    error = sys.exception()
    reason = describe_refusal(error) if isinstance(error, OSError | RuntimeError) else repr(error)
    log("scrape failed", logging.WARNING, reason=reason)


def _parse(text: str) -> Address:
    host, _, port = text.removeprefix("http://").rpartition(":")
    try:
        if port.isdecimal():
            return Address.parse(f"{host or '127.0.0.1'}:{port}")
    except InputError:
        pass
    raise InputError(f"{text!r} is not an address for metrics: write PORT or HOST:PORT")


def _worker_metrics(workers: list[dict[str, Any]]) -> Iterator[Metric]:
    states = GaugeMetricFamily("codedinv_workers", "Workers in each state.", labels=["state"])
    counts = Counter(worker["state"] for worker in workers)
    for state in dict.fromkeys([*_WORKER_STATES, *counts]):
        states.add_metric([state], counts[state])
    silence = GaugeMetricFamily(
        "codedinv_worker_last_heard_seconds", "Time since a worker spoke.", labels=["worker"]
    )
    replies = CounterMetricFamily(
        "codedinv_replies", "What became of a worker's tasks.", labels=["worker", "outcome"]
    )
    for worker in workers:
        silence.add_metric([worker["name"]], worker["last_heard_s"])
        for outcome in _REPLY_OUTCOMES:
            replies.add_metric([worker["name"], outcome], worker[f"replies_{outcome}"])
    yield from (states, silence, replies)


def _job_metrics(status: dict[str, Any]) -> Iterator[Metric]:
    ages = [job["seconds"] for job in status["jobs"]]
    yield GaugeMetricFamily("codedinv_jobs", "Jobs queued or running.", len(ages))
    oldest = max(ages, default=0)
    yield GaugeMetricFamily("codedinv_oldest_job_seconds", "Age of the oldest job.", oldest)
    ended = CounterMetricFamily("codedinv_jobs_ended", "Jobs that are over.", labels=["ending"])
    for ending, count in (dict.fromkeys(_JOB_ENDINGS, 0) | status["jobs_ended"]).items():
        ended.add_metric([ending], count)
    traffic = CounterMetricFamily(
        "codedinv_worker_bytes", "Bytes exchanged with workers.", labels=["direction"]
    )
    traffic.add_metric(["sent"], status["bytes_to_workers"])
    traffic.add_metric(["received"], status["bytes_from_workers"])
    yield from (ended, traffic)
